/* The SQP loop around the backend's step: a line search, damping, and the test for convergence. */
#ifndef ETMPC_OPTIMISER_SQP_H
#define ETMPC_OPTIMISER_SQP_H

#include "optimiser/budget.h"
#include "optimiser/qp.h"

/* The caller's clock. A lap charges the time since the last one to a phase. */
typedef struct {
    void *clock;
    void (*lap)(void *clock, EtmpcPhase phase);
    bool (*is_late)(void *clock);
} Timer;

typedef struct {
    Backend *backend;
    Segment *base; /* room for the iterate that a line search starts from */
    Timer timer;
    double penalty; /* multiplies the price of breaking a constraint */

    /* Counts, which the caller resets. The very first iteration is made however late it is. */
    int solves, iterations;
    QpEffort effort;
    double most_sweeps;  /* once they are spent, a solve only closes its defects */
    double next_damping; /* that the next solve alone starts with */
} Sqp;

static inline bool sqp_is_spent(const Sqp *sqp) { return sqp->effort.sweeps > sqp->most_sweeps; }

typedef struct {
    bool precise;
    int most_iterations;
    Budget budget;    /* the defects must be small beside it */
    bool is_optional; /* there is a good plan already, so it gives up at the first failure */
} SqpGoal;

/* A solve that is FEASIBLE has not converged, but its plan follows the model. */
typedef enum { SQP_CONVERGED, SQP_FEASIBLE, SQP_STOPPED, SQP_NOT_FINITE, SQP_OUT_OF_MEMORY } SqpOutcome;
SqpOutcome sqp_solve(Sqp *sqp, Nlp *nlp, const SqpGoal *goal);

/* At a solution: whether the Lagrangian curves down along some direction that the active constraints leave free. */
bool sqp_is_saddle(Sqp *sqp, Nlp *nlp);

#endif
