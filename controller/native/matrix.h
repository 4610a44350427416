/* Dense algebra at the model's sizes. They are small and known at compile time, so the compiler unrolls it. */
#ifndef ETMPC_MATRIX_H
#define ETMPC_MATRIX_H

#include "scheme.h"

typedef struct {
    double at[NX][NX];
} Matrix;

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

static inline void matrix_apply(const Matrix *a, const double *restrict x, double *restrict y)
{
    for (int i = 0; i < NX; i++)
        y[i] = dot(a->at[i], x, NX);
}

void matrix_identity(Matrix *a);
void matrix_product(const Matrix *restrict a, const Matrix *restrict b, Matrix *restrict product);

/* e^(a t) and its integral from 0 to t. */
void matrix_exponential(const Matrix *a, double t, Matrix *exponential, Matrix *integral);

/* The Newton system of a segment's implicit slopes. */
enum { NIMPLICIT = (NS - EXPLICIT) * NX };
typedef struct {
    double lu[SOME(NIMPLICIT)][SOME(NIMPLICIT)];
    int pivot[SOME(NIMPLICIT)];
} Factor;

/* In place, with partial pivoting. Returns false if the matrix is singular. */
bool factor_lu(Factor *factor);
void factor_solve(const Factor *factor, double *x);
void factor_solve_rows(const Factor *factor, double (*x)[NW]);

/* Drops the negative eigenvalues of a symmetric n by n matrix, n <= NZ, judged with each variable over `scale`. */
void make_convex(double *hessian, int n, const double *scale);

#endif
