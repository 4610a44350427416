/* Makes the sensor side, and takes it from one sample to the next. */
#include "trigger/sensor.h"

#include <math.h>
#include <string.h>

enum { GAP_FADING = 1000 }; /* the longest gap of late shrinks by a period in so many samples */

static bool are_valid(const EtmpcSensorOptions *options)
{
    return options->memory && (uintptr_t)options->memory % sizeof(double) == 0 && options->states > 0 &&
           options->inputs >= 0 && options->send && 0 < options->run && options->run <= LARGEST_TIME;
}

EtmpcSensor *etmpc_sensor_create(const EtmpcSensorOptions *options)
{
    if (!are_valid(options))
        return NULL;
    uint8_t *memory = options->memory;
    const size_t bytes = options->bytes / sizeof(double) * sizeof(double);
    Pool pool = {memory, memory + bytes, bytes, false};
    EtmpcSensor *sensor = pool_keep(&pool, 1, sizeof *sensor);
    if (!sensor || !loop_make(&sensor->loop, options->states, options->inputs, &pool, pool_keep) ||
        !actuator_make(&sensor->actuator, &sensor->loop, &pool))
        return NULL;
    sensor->options = *options;
    sensor->status.state = sensor->y = pool_keep(&pool, options->states, sizeof(double));
    sensor->u = pool_keep(&pool, options->inputs, sizeof(double));
    sensor->status.error = NAN;
    sensor->t = sensor->vague = sensor->asked = -1;
    sensor->pool = pool;
    if (options->estimator)
        options->estimator->begin();
    return pool.exhausted ? NULL : sensor;
}

const EtmpcSensorStatus *etmpc_sensor_status(const EtmpcSensor *sensor) { return &sensor->status; }

bool etmpc_sensor_set(EtmpcSensor *sensor, const char *name, double value)
{
    const EtmpcEstimator *estimator = sensor->options.estimator;
    Parameter *parameter = live_find(&sensor->live, (Bytes){(const uint8_t *)name, strlen(name)});
    if (!parameter || !isfinite(value) || (estimator && estimator->estimates((int)(parameter - sensor->live.of))))
        return false;
    parameter->next = value;
    return true;
}

static bool is_sample(const EtmpcSensor *sensor, int64_t t, const double *y)
{
    const EtmpcEstimator *estimator = sensor->options.estimator;
    const bool may_miss = estimator && estimator->has_outputs;
    bool good = sensor->status.ready && 0 <= t && t <= LARGEST_TIME && t != sensor->t;
    for (int i = 0; i < (estimator ? estimator->readings : sensor->loop.states); i++)
        good &= isfinite(y[i]) || (may_miss && isnan(y[i]));
    return good;
}

/* At the first sample, and at one that shows that the last time was too far ahead. */
static void start_from(EtmpcSensor *sensor, int64_t t)
{
    if (sensor->status.samples) {
        sensor->status.uncertified -= sooner(sensor->t - t, sensor->status.uncertified);
        actuator_forget_from(&sensor->actuator, t, &sensor->pool);
        actuator_lose_track(&sensor->actuator, t);
        live_forget_before(&sensor->live, NEVER);
        sensor->live.since[0] = sooner(sensor->live.since[0], t);
    }
    sensor->counted_from = t + sensor->loop.budget;
    sensor->heard = sensor->applied = t;
    sensor->vague = sooner(sensor->vague, t);
    sensor->doubted_until = sensor->timed = 0;
    sensor->asked = -1;
    sensor->gap = sensor->loop.period;
}

/* With no sample missed, the loop is trusted to have applied its input. Returns whether it did. */
static bool check_gap(EtmpcSensor *sensor, int64_t t)
{
    const int64_t gap = t - sensor->t, period = sensor->loop.period;
    if (gap <= period + period / 2)
        sensor->gap = later(later(gap, period), sensor->gap - period / GAP_FADING);
    else if (t - sensor->followed > period / 2)
        return false;
    return true;
}

static void check_monitor(EtmpcSensor *sensor)
{
    const Loop *loop = &sensor->loop;
    const int64_t patience = later(loop->period + loop->budget + loop_first_sample(loop), SECOND / 4);
    sensor->is_alone = sensor_is_monitored(sensor) && (sensor->is_cut_off || sensor->t - sensor->heard > patience);
}

EtmpcLapse etmpc_sensor_step(EtmpcSensor *sensor, int64_t t, const double *y)
{
    if ((sensor->is_left_out = !is_sample(sensor, t, y)))
        return ETMPC_LAPSE_BAD_SAMPLE;
    const bool begins = !sensor->status.samples || t < sensor->t, is_followed = begins || check_gap(sensor, t);
    if (begins)
        start_from(sensor, t);
    if (!is_followed)
        actuator_lose_track(&sensor->actuator, t);
    if (sensor->options.estimator)
        estimating_measure(sensor, t, y, is_followed || sensor->options.holds);
    else
        memcpy(sensor->y, y, sensor->loop.states * sizeof *y);
    account_time(sensor, t);
    account_until(sensor, t);
    sensor->t = sensor->followed = t;
    sensor->status.samples++;
    actuator_forget_before(&sensor->actuator, t, &sensor->pool);
    live_forget_before(&sensor->live, t - sensor->loop.budget);
    live_advance(&sensor->live, t);
    actuator_correct(&sensor->actuator, t, sensor->y);
    check_monitor(sensor);
    account_sample(sensor);
    asking_sample(sensor);
    sensor->status.most_bytes = sensor->options.bytes - sensor->pool.least_free;
    return etmpc_sensor_lapse(sensor);
}

void etmpc_sensor_input(EtmpcSensor *sensor, int64_t t, double *u)
{
    const int64_t period = sensor->loop.period;
    const bool holds = sensor->options.holds && sensor->status.ready;
    t = sooner(later(holds ? sensor->t : t, later(sensor->t, 0)), LARGEST_TIME);
    const int64_t end = holds ? t + period : t;
    if (holds)
        actuator_mean(&sensor->actuator, t, end, u);
    else
        actuator_input(&sensor->actuator, t, u);
    sensor->applied = later(sensor->applied, end);
    if (t - sensor->followed <= period + period / 10) /* a late read says nothing of the time before it */
        sensor->followed = later(sensor->followed, end);
}
