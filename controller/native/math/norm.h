/* The trigger's weighted p-norm, its dual, and what it induces on matrices. */
#ifndef ETMPC_MATH_NORM_H
#define ETMPC_MATH_NORM_H

#include "math/interval.h"
#include "math/matrix.h"

typedef struct {
    double p, q; /* 1/p + 1/q = 1 */
    double scale[NX], inverse[NX];
    double gain; /* c: the largest scale */
} Norm;

void norm_init(Norm *norm, double p, const double *scales);

double length_general(const double *x, double p);

/* The unweighted p-norm of NX values. */
static inline double length(const double *x, double p)
{
    double size = 0;
    if (p == 2)
        return sqrt(dot(x, x, NX));
    if (p != 1 && p != INFINITY)
        return length_general(x, p);
    for (int i = 0; i < NX; i++)
        size = p == 1 ? size + fabs(x[i]) : greater(size, fabs(x[i]));
    return size;
}

double norm_of(const Norm *norm, const double *x);

/* The most that a . x can be, for x of unit norm. */
double norm_dual(const Norm *norm, const double *a);

/* The weighted 1-norm. Of a vector of integrals of |x_i|, it bounds the integral of the norm of x. */
double norm_sum(const Norm *norm, const double *x);

/* An upper bound on the norm of a v, for v of unit unweighted norm. */
double norm_reach(const Norm *norm, const Matrix *a);

/* Upper bounds, over an interval matrix, on the induced norm and on the logarithmic norm. */
void norm_bounds(const Norm *norm, const Interval (*a)[NX], double *induced, double *logarithmic);

/* The induced norm: exact for p = 1 and infinity, and otherwise a power iteration's value, from below. */
double norm_induced(const Norm *norm, const Matrix *a);

#endif
