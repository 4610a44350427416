/* Short vectors. */
#ifndef ETMPC_MATH_VECTOR_H
#define ETMPC_MATH_VECTOR_H

#include "math/scalar.h"

/* Left to itself, GCC vectorises the loop around these short ones, which is twice as slow. */
typedef double Four __attribute__((vector_size(4 * sizeof(double)), aligned(sizeof(double)), may_alias));
typedef double Eight __attribute__((vector_size(8 * sizeof(double)), aligned(sizeof(double)), may_alias));
#ifdef __AVX512F__
#define EIGHTS(n) ((n) / 8)
#else
#define EIGHTS(n) 0
#endif

static inline double dot(const double *a, const double *b, int n)
{
    Four sums = {0};
    for (int i = 0; i < n / 4; i++)
        sums += ((const Four *)a)[i] * ((const Four *)b)[i];
    double sum = n < 4 ? 0 : (sums[0] + sums[2]) + (sums[1] + sums[3]);
    for (int i = n - n % 4; i < n; i++)
        sum += a[i] * b[i];
    return sum;
}

/* The most that a . x can be, for x in the box of half-widths `box`. */
static inline double magnitude_dot(const double *a, const double *box, int n)
{
    double sum = 0;
    for (int i = 0; i < n; i++)
        sum += fabs(a[i]) * box[i];
    return sum;
}

static inline void add_scaled(double *restrict y, double factor, const double *restrict x, int n)
{
    for (int i = 0; i < EIGHTS(n); i++)
        ((Eight *)y)[i] += factor * ((const Eight *)x)[i];
    for (int i = 2 * EIGHTS(n); i < n / 4; i++)
        ((Four *)y)[i] += factor * ((const Four *)x)[i];
    for (int i = n - n % 4; i < n; i++)
        y[i] += factor * x[i];
}

static inline bool all_finite(const double *x, int n)
{
    int finite = 1;
    for (int i = 0; i < n; i++)
        finite &= fabs(x[i]) < INFINITY;
    return finite;
}

#endif
