/* Dense algebra at the model's sizes. They are small and known at compile time, so the compiler unrolls it. */
#ifndef ETMPC_MATH_MATRIX_H
#define ETMPC_MATH_MATRIX_H

#include "math/sizes.h"
#include "math/vector.h"

typedef struct {
    double at[NX][NX];
} Matrix;

static inline void matrix_apply(const Matrix *a, const double *restrict x, double *restrict y)
{
    for (int i = 0; i < NX; i++)
        y[i] = dot(a->at[i], x, NX);
}

void matrix_identity(Matrix *a);
void matrix_product(const Matrix *restrict a, const Matrix *restrict b, Matrix *restrict product);

/* e^(a t) and its integral from 0 to t, to about 1e-10 of their size. */
void matrix_exponential(const Matrix *a, double t, Matrix *exponential, Matrix *integral);

#endif
