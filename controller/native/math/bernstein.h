/* Polynomials on [0, 1] by their n Bernstein coefficients, in whose range the polynomial lies. */
#ifndef ETMPC_MATH_BERNSTEIN_H
#define ETMPC_MATH_BERNSTEIN_H

#include "math/interval.h"

enum { MOST_COEFFICIENTS = 8 };

/* Leaves in b the polynomial's part on [s, 1], stretched to [0, 1]. b[0] is then its value at s. */
static inline void hull_keep_right(double *b, int n, double s)
{
    for (int level = n - 1; level > 0; level--)
        for (int j = 0; j < level; j++)
            b[j] = lerp(b[j], b[j + 1], s);
}

static inline void hull_keep_left(double *b, int n, double s)
{
    for (int level = 1; level < n; level++)
        for (int j = n - 1; j >= level; j--)
            b[j] = lerp(b[j - 1], b[j], s);
}

static inline void hull_restrict(double *b, int n, double from, double to)
{
    if (to != 1)
        hull_keep_left(b, n, to);
    if (from != 0)
        hull_keep_right(b, n, from / to);
}

static inline Interval hull_range(const double *b, int n)
{
    Interval range = iv_point(b[0]);
    for (int j = 1; j < n; j++)
        range = iv_join(range, iv_point(b[j]));
    return range;
}

double hull_value(const double *b, int n, double s);

/* An upper bound on the polynomial, within `tolerance` of its maximum, and about where that is. */
double hull_peak(const double *b, int n, double tolerance, double *where);

/* An upper bound on the integral of its absolute value, within 0.1% or so. */
double hull_area(const double *b, int n);

void hull_to_powers(const double *b, int n, double *powers);
void hull_from_powers(const double *powers, int n, double *b);

#endif
