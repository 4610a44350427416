/* Rounds a plan's inputs to a grid, so that they take few bytes. The certificate then sees the rounded ones. */
#ifndef ETMPC_UPDATE_ROUNDING_H
#define ETMPC_UPDATE_ROUNDING_H

#include "optimiser/nlp.h"

/* As segment_trace, with each Bernstein coefficient of input u at a multiple of step[u] inside its bounds. A step of 0
 * leaves that input alone. */
void rounding_trace(const Segment *segment, const Variables *variables, const double *step, Curve *curve);

#endif
