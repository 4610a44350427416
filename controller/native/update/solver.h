/* The solver: the parts that an update joins, and what it keeps for the next. Only update/ sees it. */
#ifndef ETMPC_UPDATE_SOLVER_H
#define ETMPC_UPDATE_SOLVER_H

#include "certificate/certificate.h"
#include "optimiser/mesh.h"
#include "optimiser/tighten.h"
#include "update/clock.h"
#include "update/feedback.h"
#include "update/review.h"

enum { MOST_BLOCKS = 48 };

struct EtmpcSolver {
    bool all_bounds, refine_for_interval;
    int delay_capacity; /* of the pieces that cross the delay */

    /* The certificate's side. */
    Problem problem;
    Uncertainty uncertainty;
    Trajectory trajectory;
    Claim claim; /* of those three */
    Certificate certificate;
    Tube ideal_tube;

    /* The optimiser's. */
    Mesh mesh;
    Nlp nlp;
    Sqp sqp;
    Tightening tightening;
    Budget budget;
    Plan simulated; /* a first guess */
    Plan halved;    /* the plan in hand, on a finer mesh */
    Plan kept;      /* the plan that was last returned; it has no segments before the first update */
    bool kept_certified;
    Review review;
    Feedback feedback;

    /* The update in hand. */
    Clock clock;
    double turns[NX]; /* the whole periods that were added to the measurement */
    double input_steps[NU];
    int times_full; /* of the mesh */
    bool is_first, out_of_memory;
    double badness; /* of the result */
    EtmpcResult result;

    int blocks;
    void *block[MOST_BLOCKS]; /* all that was allocated, but for the backend */
};

/* result.c: makes the plan in hand the result. */
void result_write(EtmpcSolver *solver, const Judgement *judgement, double cost, bool converged);

#endif
