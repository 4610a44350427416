/* A column is a multiple of another plus a rest. So it may go, if the other grows by that multiple and a box takes the
 * rest. Successive samples leave nearly parallel columns, whose rests are small.
 *
 * Angles and the box are taken in coordinates that whiten G G', so that neither units nor a thin set mislead them. */
#include "estimator/zonotope.h"

#include <string.h>

enum { N = NESTIMATED, KEPT = 2 * MOST_COLUMNS / 3 - N, BOXED = -1, STALE = -2 };

/* Tuning: added to the diagonal of G G', as a share of it, so that a flat set has a factor too. */
static const double RIDGE = 1e-10;

/* Cholesky's factor of G G'. Any lower triangle with a positive diagonal would be sound. */
static void factorise(const Zonotope *set, Square *factor)
{
    memset(factor, 0, sizeof *factor);
    for (int i = 0; i < N; i++)
        for (int j = 0; j <= i; j++) {
            const double entry = zonotope_product(set->g[i], set->g[j], set->count);
            const double rest = entry - zonotope_product(factor->at[i], factor->at[j], j);
            factor->at[i][j] = j < i ? rest / factor->at[j][j] : sqrt(greater(rest, 0) + RIDGE * entry + DBL_MIN);
        }
}

/* Each column becomes factor * unit * length. */
static void whiten(Zonotope *set, const Square *factor)
{
    const int count = set->count;
    memset(set->length, 0, sizeof set->length);
    for (int i = 0; i < N; i++) {
        double *restrict row = set->row;
        memcpy(row, set->g[i], sizeof set->row);
        for (int j = 0; j < i; j++)
            for (int k = 0; k < count; k++)
                row[k] -= factor->at[i][j] * set->unit[j][k];
        for (int k = 0; k < count; k++) {
            set->unit[i][k] = row[k] / factor->at[i][i];
            set->length[k] += set->unit[i][k] * set->unit[i][k];
        }
    }
    for (int k = 0; k < count; k++) {
        set->length[k] = sqrt(set->length[k] + DBL_MIN);
        set->scale[k] = 1;
    }
    for (int i = 0; i < N; i++)
        for (int k = 0; k < count; k++)
            set->unit[i][k] /= set->length[k];
}

static double cosine_of(const Zonotope *set, int j, int k)
{
    double sum = 0;
    for (int i = 0; i < N; i++)
        sum += set->unit[i][j] * set->unit[i][k];
    return sum;
}

static int nearest_in_angle(Zonotope *set, int j)
{
    const int count = set->count;
    double own[N], best = 0;
    int nearest = BOXED;
    for (int i = 0; i < N; i++)
        own[i] = set->unit[i][j];
    for (int k = 0; k < count; k++) {
        double sum = 0;
        for (int i = 0; i < N; i++)
            sum += own[i] * set->unit[i][k];
        set->row[k] = fabs(sum);
    }
    set->row[j] = 0;
    for (int k = 0; k < count; k++)
        if (set->row[k] > best)
            best = set->row[nearest = k];
    return nearest;
}

/* The cost of losing column j is what that adds to the columns' summed lengths, and so to the set's mean width. */
static void price(Zonotope *set, int j)
{
    const int k = nearest_in_angle(set, j);
    const double cosine = k == BOXED ? 0 : cosine_of(set, j, k);
    double boxed = 0, merged = fabs(cosine);
    for (int i = 0; i < N; i++) {
        boxed += fabs(set->unit[i][j]);
        merged += fabs(set->unit[i][j] - (k == BOXED ? 0 : cosine * set->unit[i][k]));
    }
    set->partner[j] = merged < boxed ? k : BOXED;
    set->cost[j] = (lesser(merged, boxed) - 1) * set->length[j] * set->scale[j];
}

static int cheapest(const Zonotope *set)
{
    int found = 0;
    double least = INFINITY;
    while (set->scale[found] == 0)
        found++;
    for (int k = found; k < set->count; k++)
        if (set->cost[k] < least)
            least = set->cost[found = k];
    return found;
}

/* Returns the column's length. One that is gone has no direction, so nothing takes it as a partner. */
static double dissolve(Zonotope *set, int j, double *box)
{
    const int k = set->partner[j];
    const double length = set->length[j] * set->scale[j], cosine = k == BOXED ? 0 : cosine_of(set, j, k);
    for (int i = 0; i < N; i++) {
        box[i] += length * fabs(set->unit[i][j] - (k == BOXED ? 0 : cosine * set->unit[i][k]));
        set->unit[i][j] = 0;
    }
    if (k != BOXED) {
        set->scale[k] += length * fabs(cosine) / set->length[k];
        set->partner[k] = STALE;
    }
    set->scale[j] = 0;
    set->cost[j] = INFINITY;
    return length;
}

static void close_up(Zonotope *set)
{
    int kept = 0;
    for (int k = 0; k < set->count; k++)
        if (set->scale[k] != 0) {
            for (int i = 0; i < N; i++)
                set->g[i][kept] = set->g[i][k] * set->scale[k];
            kept++;
        }
    set->count = kept;
}

void zonotope_reduce(Zonotope *set)
{
    Square factor;
    double box[N] = {0}, moved = 0, radius[N];
    zonotope_radius(set, radius);
    factorise(set, &factor);
    whiten(set, &factor);
    for (int j = 0; j < set->count; j++)
        price(set, j);
    for (int left = set->count; left > KEPT; left--) {
        int j = cheapest(set);
        while (set->partner[j] == STALE || (set->partner[j] != BOXED && set->scale[set->partner[j]] == 0)) {
            price(set, j);
            j = cheapest(set);
        }
        moved += dissolve(set, j, box);
    }
    close_up(set);

    /* A triangular solve is exact for a factor whose entries are off by their rounding, however ill it is posed. */
    for (int i = 0; i < N; i++) {
        set->slack[i] += SET_ROUNDING * radius[i];
        for (int j = 0; j < N; j++) {
            set->g[i][set->count + j] = factor.at[i][j] * box[j];
            set->slack[i] += SET_ROUNDING * fabs(factor.at[i][j]) * moved;
        }
    }
    set->count += N;
}
