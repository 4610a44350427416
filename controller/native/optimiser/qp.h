/* The solver of the NLP's local model. acados/ implements it. */
#ifndef ETMPC_OPTIMISER_QP_H
#define ETMPC_OPTIMISER_QP_H

#include "optimiser/nlp.h"

typedef struct Backend Backend;

/* Memory for meshes of over `usual_segments` is taken when one first needs it. Returns NULL if memory runs out. */
Backend *backend_create(int usual_segments, int max_segments);
void backend_destroy(Backend *backend);

typedef enum { QP_SOLVED, QP_FAILED, QP_OUT_OF_MEMORY } QpOutcome;

/* Sets each stage's step and each segment's multipliers. Only a convex model may go to the interior-point method;
 * `interior_point_solves` counts those that do. */
QpOutcome backend_step(Backend *backend, Nlp *nlp, bool convex, int *interior_point_solves);

#endif
