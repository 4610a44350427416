/* What the sensor side needs of an estimator. It is compiled for one scenario, which the rest is not. */
#ifndef ETMPC_TRIGGER_ESTIMATING_H
#define ETMPC_TRIGGER_ESTIMATING_H

#include "trigger/actuator.h"

typedef struct {
    const double *state, *radius;
    bool is_allowed;  /* plans allow for its error */
    bool unexplained; /* a reading has proved the declared bounds false */
} Estimated;

struct EtmpcEstimator {
    int readings;
    int64_t identity; /* as in the controller's `ready` */
    bool has_outputs;
    bool has_moving_drift; /* a parameter that it estimates may change */
    void (*begin)(void);
    void (*forget)(void);
    bool (*estimates)(int parameter);

    /* From t, under a piece of the input; with NULL, under any input within the loop's bounds. */
    void (*predict)(const Loop *loop, const Live *live, double t, double duration, double (*input)[INPUT_POWERS]);

    /* It gives the drifting parameters their next values. */
    Estimated (*correct)(Live *live, double t, const double *y);
};

#endif
