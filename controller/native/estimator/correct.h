/* What a sample's readings say of the set. */
#ifndef ETMPC_ESTIMATOR_CORRECT_H
#define ETMPC_ESTIMATOR_CORRECT_H

#include "estimator/estimator.h"

enum { TURN_UNKNOWN = -2 };

/* Cuts the set by each reading. It stops at one that the set cannot explain, and returns its output; or at an angle
 * whose turn the set cannot tell, and returns TURN_UNKNOWN. */
int correct_set(Estimator *estimator, const EstimatorSample *sample);

/* Moves the centre toward where the readings put it, by least steps in the restart box's norm. It proves nothing. */
void correct_guess(Estimator *estimator, const EstimatorSample *sample);

/* Output j's reading less a value, on the nearest turn. */
double correct_offset(const EstimatorSample *sample, int j, double value);

/* Where estimated parameter i is declared to be. */
static inline double declared_range(const EstimatorBounds *bounds, int i)
{
    return estimator_range(bounds, i - NX, iv_point(bounds->start[i]));
}

#endif
