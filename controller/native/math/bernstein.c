#include "math/bernstein.h"

#include <string.h>

static const double NARROWEST = 1e-6;   /* the search for a peak splits no narrower span */
static const double RESOLUTION = 1e-14; /* of the coefficients' size: a peak is not sought more finely */
static const double AREA_SLACK = 6e-4;  /* of the coefficients' magnitudes: what each span may overstate an area by */

double hull_value(const double *b, int n, double s)
{
    double work[MOST_COEFFICIENTS] = {0};
    memcpy(work, b, n * sizeof *b);
    hull_keep_right(work, n, s);
    return work[0];
}

static inline void bisect(const double *b, int n, double *left, double *right)
{
    memcpy(right, b, n * sizeof *b);
    for (int level = 0; level < n; level++) {
        left[level] = right[0];
        for (int j = 0; j < n - 1 - level; j++)
            right[j] = (right[j] + right[j + 1]) / 2;
    }
}

typedef struct {
    double tolerance, best, where;
} Search;

static double peak_within(const double *b, int n, double from, double to, Search *search)
{
    if (greater(b[0], b[n - 1]) > search->best) {
        search->best = greater(b[0], b[n - 1]);
        search->where = b[0] > b[n - 1] ? from : to;
    }
    const double bound = hull_range(b, n).hi;
    if (!(bound > search->best + search->tolerance) || to - from < NARROWEST)
        return bound;
    double left[MOST_COEFFICIENTS], right[MOST_COEFFICIENTS];
    bisect(b, n, left, right);
    const double first = peak_within(left, n, from, (from + to) / 2, search);
    return greater(first, peak_within(right, n, (from + to) / 2, to, search));
}

double hull_peak(const double *b, int n, double tolerance, double *where)
{
    Search search = {greater(tolerance, RESOLUTION * iv_magnitude(hull_range(b, n))), -INFINITY, 0};
    const double bound = peak_within(b, n, 0, 1, &search);
    *where = search.where;
    return bound;
}

/* The mean of |b| bounds the area, and equals it when no two coefficients differ in sign. */
static double area_within(const double *b, int n, double slack)
{
    double sum = 0, absolute = 0;
    for (int j = 0; j < n; j++) {
        sum += b[j];
        absolute += fabs(b[j]);
    }
    if (slack < 0)
        slack = AREA_SLACK * absolute;
    if (!(absolute - fabs(sum) > slack))
        return absolute / n;
    double left[MOST_COEFFICIENTS], right[MOST_COEFFICIENTS];
    bisect(b, n, left, right);
    return (area_within(left, n, 2 * slack) + area_within(right, n, 2 * slack)) / 2;
}

double hull_area(const double *b, int n) { return area_within(b, n, -1); }

/* Power j is the j-th forward difference of b, times the binomial coefficient. */
void hull_to_powers(const double *b, int n, double *powers)
{
    memcpy(powers, b, n * sizeof *b);
    double binomial = 1;
    for (int level = 1; level < n; level++) {
        for (int j = n - 1; j >= level; j--)
            powers[j] -= powers[j - 1];
        powers[level - 1] *= binomial;
        binomial = binomial * (n - level) / level;
    }
}

void hull_from_powers(const double *powers, int n, double *b)
{
    double binomial = 1;
    for (int j = 0; j < n; j++) {
        b[j] = powers[j] / binomial;
        binomial = binomial * (n - 1 - j) / (j + 1);
    }
    for (int level = n - 1; level > 0; level--)
        for (int j = level; j < n; j++)
            b[j] += b[j - 1];
}
