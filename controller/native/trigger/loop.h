/* What the controller's `ready` says of the loop. */
#ifndef ETMPC_TRIGGER_LOOP_H
#define ETMPC_TRIGGER_LOOP_H

#include "trigger/spline.h"

enum { VERSION = 1, COMPACT_VERSION = 2, MODEL_BYTES = 33 };

/* The trigger's norm, and its sizes in that norm. */
typedef struct {
    double threshold, p, noise;
    double *weights;
} Trigger;

typedef struct {
    int states, inputs;
    bool is_etc, is_compact, has_feedback;
    int64_t period, budget, retry, config, estimator;
    char model[MODEL_BYTES];
    Trigger trigger; /* if it is compact */
    double *lower, *upper, *fallback, *periods;
} Loop;

/* Gives a loop its arrays, by `pool_take` or `pool_keep`. Returns whether there was room. */
bool loop_make(Loop *loop, int states, int inputs, Pool *pool, void *(*take)(Pool *, uint64_t, size_t));

/* A `ready` that is not valid clears its cursor's `ok`, and leaves the loop half read. */
void loop_read(Loop *loop, Cursor ready);
void trigger_read(Trigger *trigger, Cursor map, int states);

/* x^p and x^(1/p), for a finite p. */
double trigger_power(const Trigger *trigger, double x);
double trigger_root(const Trigger *trigger, double x);

/* A state's error, less the whole periods that bring it nearest to 0. */
double loop_error(const Loop *loop, int state, double measured, double predicted);

/* s1: the least time between two requests. */
static inline int64_t loop_first_sample(const Loop *loop)
{
    return loop->period * later(1, (loop->budget + loop->period - 1) / loop->period);
}

#endif
