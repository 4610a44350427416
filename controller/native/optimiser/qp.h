/* The solver of the NLP's local model. acados/ implements it. */
#ifndef ETMPC_OPTIMISER_QP_H
#define ETMPC_OPTIMISER_QP_H

#include "optimiser/nlp.h"

typedef struct Backend Backend;

/* A mesh takes a stage for each segment, and one for each node at which inputs may jump. Memory for over
 * `usual_stages` is taken when a mesh first needs it. Returns NULL if memory runs out. */
Backend *backend_create(int usual_stages, int most_stages);
void backend_destroy(Backend *backend);

typedef enum { QP_SOLVED, QP_FAILED, QP_OUT_OF_MEMORY } QpOutcome;

/* Sweeps are of the Riccati recursion, counted by the stage. They measure work with no clock, so alike on any machine.
 */
typedef struct {
    int interior_point_solves;
    double sweeps;
} QpEffort;

/* Sets each stage's step and each segment's multipliers. Only a convex model may go to the interior-point method. */
QpOutcome backend_step(Backend *backend, Nlp *nlp, bool convex, QpEffort *effort);

#endif
