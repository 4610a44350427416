#include "estimator/zonotope.h"

#include <string.h>

enum { N = NESTIMATED };

static void add_box(Zonotope *set, const double *box, double weight)
{
    for (int i = 0; i < N; i++) {
        double column[N] = {0};
        column[i] = box[i];
        zonotope_add(set, column, weight);
    }
}

void zonotope_reset(Zonotope *set, const double *box, const double *guess)
{
    set->count = 0;
    memset(set->slack, 0, sizeof set->slack);
    memset(&set->guess, 0, sizeof set->guess);
    for (int i = 0; i < N; i++)
        set->guess.at[i][i] = guess[i];
    memset(&set->covariance, 0, sizeof set->covariance);
    add_box(set, box, 1);
}

/* In four sums, which the compiler may keep in one register. */
static double magnitudes(const double *x, int n)
{
    double sums[4] = {0};
    int k = 0;
    for (; k + 4 <= n; k += 4)
        for (int lane = 0; lane < 4; lane++)
            sums[lane] += fabs(x[k + lane]);
    for (; k < n; k++)
        sums[0] += fabs(x[k]);
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

void zonotope_radius(const Zonotope *set, double *radius)
{
    for (int i = 0; i < N; i++)
        radius[i] = (magnitudes(set->g[i], set->count) + set->slack[i]) * (1 + SET_ROUNDING);
}

/* weights' G */
static void combine(const Zonotope *set, const double *weights, double *restrict row)
{
    const int count = set->count;
    memset(row, 0, (unsigned)count * sizeof *row);
    for (int i = 0; i < N; i++) {
        const double weight = weights[i];
        for (int k = 0; k < count && weight != 0; k++)
            row[k] += weight * set->g[i][k];
    }
}

static Square multiplied(const Square *left, const Square *right)
{
    Square product = {{{0}}};
    for (int i = 0; i < N; i++)
        for (int j = 0; j < N; j++)
            for (int k = 0; k < N; k++)
                product.at[i][k] += left->at[i][j] * right->at[j][k];
    return product;
}

/* What stands apart from the columns moves as they do. */
static void map_companions(Zonotope *set, const Square *map)
{
    const Square half = multiplied(map, &set->covariance);
    for (int i = 0; i < N; i++)
        for (int j = 0; j <= i; j++)
            set->covariance.at[i][j] = set->covariance.at[j][i] = zonotope_product(half.at[i], map->at[j], N);
    set->guess = multiplied(map, &set->guess);
}

void zonotope_map(Zonotope *set, const Square *map, const double *box, double weight)
{
    double radius[N], added[N];
    zonotope_radius(set, radius);
    for (int i = 0; i < N; i++) {
        combine(set, map->at[i], set->unit[i]);
        added[i] = box[i];
        for (int j = 0; j < N; j++)
            added[i] += fabs(map->at[i][j]) * (set->slack[j] + SET_ROUNDING * radius[j]);
    }
    memcpy(set->g, set->unit, sizeof set->g);
    memset(set->slack, 0, sizeof set->slack);
    map_companions(set, map);
    add_box(set, added, weight);
}

void zonotope_add(Zonotope *set, const double *column, double weight)
{
    if (magnitudes(column, N) == 0)
        return;
    if (set->count == MOST_COLUMNS)
        zonotope_reduce(set);
    for (int i = 0; i < N; i++) {
        set->g[i][set->count] = column[i];
        for (int j = 0; j < N && column[i] != 0; j++)
            set->covariance.at[i][j] += weight * (column[i] * column[j]);
    }
    set->count++;
}

static double slack_along(const Zonotope *set, const double *normal)
{
    double sum = 0;
    for (int i = 0; i < N; i++)
        sum += fabs(normal[i]) * set->slack[i];
    return sum;
}

double zonotope_extent(Zonotope *set, const double *normal)
{
    combine(set, normal, set->row);
    return magnitudes(set->row, set->count) + slack_along(set, normal);
}

double zonotope_product(const double *a, const double *b, int n)
{
    double sums[4] = {0};
    int k = 0;
    for (; k + 4 <= n; k += 4)
        for (int lane = 0; lane < 4; lane++)
            sums[lane] += a[k + lane] * b[k + lane];
    for (; k < n; k++)
        sums[0] += a[k] * b[k];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

/* With a = normal' G, a point of that part has a z = offset + width v, for z and v in [-1, 1]. So for any gain K,
 *
 *     G z = K offset + (G - K a) z + K width v.
 *
 * Kalman's gain makes the sum of the unreduced columns' squares least. */
void zonotope_cut(Zonotope *set, const double *normal, double offset, double width)
{
    const int count = set->count;
    const double *restrict a = set->row;
    double radius[N], column[N], lever[N];
    Square kept;
    zonotope_radius(set, radius);
    combine(set, normal, set->row);
    width += slack_along(set, normal);
    for (int i = 0; i < N; i++)
        lever[i] = zonotope_product(set->covariance.at[i], normal, N);
    const double variance = greater(zonotope_product(lever, normal, N), 0) + width * width;
    if (!(variance > 0 && variance < INFINITY))
        return;
    double magnitude = fabs(offset) + width;
    for (int i = 0; i < N; i++)
        magnitude += fabs(normal[i]) * radius[i];
    for (int i = 0; i < N; i++) {
        const double gain = lever[i] / variance;
        for (int k = 0; k < count; k++)
            set->g[i][k] -= gain * a[k];
        for (int k = 0; k < N; k++)
            kept.at[i][k] = (i == k) - gain * normal[k];
        set->centre[i] += gain * offset;
        set->slack[i] += SET_ROUNDING * (fabs(set->centre[i]) + radius[i] + fabs(gain) * magnitude);
        column[i] = gain * width;
    }
    map_companions(set, &kept);
    zonotope_add(set, column, 1);
}
