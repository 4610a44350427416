/* The estimator of one scenario, for the sensor side. `etmpc export` generates SENSING. */
#ifndef ETMPC_ESTIMATOR_SENSING_H
#define ETMPC_ESTIMATOR_SENSING_H

#include "estimator/estimator.h"
#include "trigger/estimating.h"

typedef struct {
    EstimatorBounds bounds;
    int64_t identity;
    bool has_outputs;
    double allowed[NESTIMATED];           /* the error that plans allow for */
    double overrun[AT_LEAST_ONE(NDRIFT)]; /* how far each drifting parameter may move before the next sample, */
    double range[AT_LEAST_ONE(NDRIFT)];   /* and in all */
    int signal_start[NP + 1];             /* parameter i has the points from signal_start[i] to signal_start[i + 1] */
    const double (*signal_points)[2];     /* of time and value */
} Sensing;

extern const Sensing SENSING;

/* There is one, in static memory. */
EtmpcEstimator *sensing_estimator(void);

#endif
