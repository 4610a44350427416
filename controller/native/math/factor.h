/* Factorisations at the model's sizes: LU, and the eigenvectors of a symmetric matrix. */
#ifndef ETMPC_MATH_FACTOR_H
#define ETMPC_MATH_FACTOR_H

#include "math/sizes.h"
#include "math/vector.h"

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

/* Drops the negative eigenvalues of a symmetric n by n matrix, n <= NCOSTED, judged with each variable over `scale`. */
void make_convex(double *hessian, int n, const double *scale);

#endif
