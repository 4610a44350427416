#include "trigger/loop.h"

#include <math.h>
#include <string.h>

/* At 0 the only norms are 1, 2 and infinity, which need no pow(). */
#ifndef ETMPC_ANY_NORM
#define ETMPC_ANY_NORM 1
#endif

bool loop_make(Loop *loop, int states, int inputs, Pool *pool, void *(*take)(Pool *, uint64_t, size_t))
{
    double *numbers = take(pool, 2 * (uint64_t)states + 3 * (uint64_t)inputs, sizeof(double));
    if (!numbers)
        return false;
    *loop = (Loop){.states = states, .inputs = inputs, .trigger.weights = numbers, .periods = numbers + states};
    loop->lower = loop->periods + states;
    loop->upper = loop->lower + inputs;
    loop->fallback = loop->upper + inputs;
    return true;
}

void trigger_read(Trigger *trigger, Cursor map, int states)
{
    trigger->threshold = unpack_number(map, "threshold");
    trigger->p = unpack_number(map, "norm");
    trigger->noise = unpack_number(map, "noise");
    unpack_vector(unpack_get(map, "weights"), trigger->weights, states, LARGEST_NUMBER);
    unpack_require(map, trigger->threshold > 0 && trigger->p >= 1 && trigger->noise >= 0 &&
                            isfinite(trigger->threshold + trigger->noise));
    unpack_require(map, ETMPC_ANY_NORM || trigger->p == 1 || trigger->p == 2 || isinf(trigger->p));
    for (int i = 0; i < states; i++)
        unpack_require(map, trigger->weights[i] > 0);
}

double trigger_power(const Trigger *trigger, double x)
{
    return trigger->p == 2 ? x * x : ETMPC_ANY_NORM ? pow(x, trigger->p) : x;
}

double trigger_root(const Trigger *trigger, double x)
{
    return trigger->p == 2 ? sqrt(x) : ETMPC_ANY_NORM ? pow(x, 1 / trigger->p) : x;
}

static void read_vectors(Loop *loop, Cursor ready)
{
    unpack_vector(unpack_get(ready, "input_lower"), loop->lower, loop->inputs, INFINITY);
    unpack_vector(unpack_get(ready, "input_upper"), loop->upper, loop->inputs, INFINITY);
    unpack_vector(unpack_get(ready, "fallback"), loop->fallback, loop->inputs, LARGEST_NUMBER);
    for (int u = 0; u < loop->inputs; u++)
        unpack_require(ready, loop->lower[u] <= loop->fallback[u] && loop->fallback[u] <= loop->upper[u]);
    memset(loop->periods, 0, loop->states * sizeof *loop->periods);
    if (unpack_is_given(unpack_get(ready, "periods")))
        unpack_vector(unpack_get(ready, "periods"), loop->periods, loop->states, LARGEST_NUMBER);
}

void loop_read(Loop *loop, Cursor ready)
{
    const Bytes model = unpack_text(ready, "model");
    memset(loop->model, 0, sizeof loop->model);
    if (unpack_require(ready, model.size < sizeof loop->model))
        memcpy(loop->model, model.at, model.size);
    loop->is_etc = bytes_are(unpack_text(ready, "mode"), "etc");
    loop->period = unpack_integer(ready, "sample_period", LONGEST_TIME / 4);
    loop->budget = unpack_integer(ready, "latency_budget", LONGEST_TIME / 4);
    loop->retry = unpack_integer(ready, "retry", LONGEST_TIME);
    loop->config = unpack_optional_id(ready, "config");
    loop->estimator = unpack_optional_id(ready, "estimator");
    loop->has_feedback = unpack_is_given(unpack_get(ready, "feedback")) && unpack_flag(ready, "feedback");
    loop->is_compact = unpack_is_given(unpack_get(ready, "trigger"));
    if (loop->is_compact)
        trigger_read(&loop->trigger, unpack_get(ready, "trigger"), loop->states);
    unpack_require(ready, loop->period > 0);
    read_vectors(loop, ready);
}

double loop_error(const Loop *loop, int state, double measured, double predicted)
{
    return loop->periods[state] > 0 ? remainder(measured - predicted, loop->periods[state]) : measured - predicted;
}
