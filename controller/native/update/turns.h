/* States with a period. The controller counts their turns, so that the cost and the warm start see no jump where the
 * sensor wraps. The dynamics and the constraints repeat with the period, so the guarantee does not rest on the count.
 */
#ifndef ETMPC_UPDATE_TURNS_H
#define ETMPC_UPDATE_TURNS_H

#include "optimiser/plan.h"

/* Sets the whole periods that bring the measurement nearest to what the old plan foretold for `time`, if there is
 * one. */
void turns_count(const Plan *old, double time, const double *measurement, double *offset);

#endif
