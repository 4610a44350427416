/* Inputs that join at nodes. A segment's first coefficient of one is no free control: it is the last of the segment
 * before. The QP therefore carries it as a state, and a rate limit is a row on each pair of neighbouring coefficients.
 *
 * An input that only the scheme joins may still jump where the optimum is likely to: at the takeover, and at breaks. */
#ifndef ETMPC_OPTIMISER_CONTINUITY_H
#define ETMPC_OPTIMISER_CONTINUITY_H

#include "certificate/model.h"
#include "optimiser/nlp.h"

static inline bool continuity_is_stated(int u) { return NCONTINUOUS > 0 && MAX_RATE[u] > 0; }

/* Makes the iterate's inputs join, and the continuous ones start at `nlp->applied` and keep their rate limits. */
void continuity_impose(Nlp *nlp);

/* Of a stage's rate rows, which are linear: their values, their derivatives and their bounds. */
void continuity_rows(const Segment *segment, double *row);
void continuity_linearise(Stage *stage);
void continuity_bound(const Nlp *nlp, const Segment *segment, Stage *stage);

#endif
