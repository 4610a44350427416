/* Continuous inputs. A segment's first coefficient of one is no free control: it is the last of the segment before. The
 * QP therefore carries it as a state, and a rate limit is a row on each pair of neighbouring coefficients. */
#ifndef ETMPC_OPTIMISER_CONTINUITY_H
#define ETMPC_OPTIMISER_CONTINUITY_H

#include "optimiser/nlp.h"

/* Makes the iterate's continuous inputs start at `nlp->applied`, join at each node and keep their rate limits. */
void continuity_impose(Nlp *nlp);

/* Of a stage's rate rows, which are linear: their values, their derivatives and their bounds. */
void continuity_rows(const Segment *segment, double *row);
void continuity_linearise(Stage *stage);
void continuity_bound(const Nlp *nlp, const Segment *segment, Stage *stage);

#endif
