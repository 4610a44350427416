/* The collocation step, for any tableau: slope i = f(x + h * sum of a_ij * slope j, u_i). */
#ifndef ETMPC_OPTIMISER_COLLOCATION_H
#define ETMPC_OPTIMISER_COLLOCATION_H

#include "certificate/problem.h"
#include "optimiser/plan.h"

typedef struct {
    double defect[NS][NX];     /* the model's rate less the slope, at each collocation point */
    double correction[NS][NX]; /* Newton's step on the slopes */
    double by_w[NS][NX][NW];
} Collocation;

/* sqrt has a value at 0 but no derivative. Any finite one lets the iteration leave such a point. */
static inline void zero_unless_finite(double *x, int n)
{
    for (int i = 0; i < n; i++)
        x[i] = fabs(x[i]) < INFINITY ? x[i] : 0;
}

void collocation_defect(const Problem *problem, const Segment *segment, Collocation *collocation);

/* It needs the defect. Returns false if Newton's matrix is singular. */
bool collocation_linearise(const Problem *problem, const Segment *segment, Collocation *collocation);

/* Newton's method on the segment's slopes, until the defects are small beside the problem's `fine`, or it gives up. */
void collocation_solve(const Problem *problem, Segment *segment);

#endif
