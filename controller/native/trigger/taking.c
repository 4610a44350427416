/* What comes in. */
#include <string.h>

#include "trigger/sensor.h"

enum { SPARE_TIMES = 4, MOST_TIMES = 4096 };

/* Enough for the samples between a plan's measurement and its takeover. */
static bool make_times(EtmpcSensor *sensor, const Loop *loop)
{
    const int wanted = (int)sooner(loop->budget / loop->period + SPARE_TIMES, MOST_TIMES);
    int64_t *times = wanted > sensor->most_times ? pool_keep(&sensor->pool, wanted, sizeof *times) : sensor->times;
    if (times && times != sensor->times) {
        sensor->times = times;
        sensor->most_times = wanted;
        sensor->timed = 0;
    }
    return times;
}

static bool is_our_model(const EtmpcSensor *sensor, Cursor ready)
{
    Cursor states = unpack_get(ready, "states"), inputs = unpack_get(ready, "inputs");
    const char *model = sensor->status.answered[ETMPC_CONTROLLER] ? sensor->loop.model : sensor->options.model;
    const EtmpcEstimator *estimator = sensor->options.estimator;
    return unpack_open(&states) == sensor->loop.states && unpack_open(&inputs) == sensor->loop.inputs &&
           (!model || bytes_are(unpack_text(ready, "model"), model)) &&
           unpack_optional_id(ready, "estimator") == (estimator ? estimator->identity : 0);
}

static void begin_with(EtmpcSensor *sensor, Cursor ready)
{
    live_start(&sensor->live, ready, &sensor->pool);
    if (*ready.ok)
        loop_read(&sensor->loop, ready);
}

/* The fallback stays, since requests have stated it. Each has stated the input over the old budget alone. */
static EtmpcReceipt follow(EtmpcSensor *sensor, Cursor ready, const Loop *told)
{
    Loop *loop = &sensor->loop;
    const int64_t period = loop->period;
    if (!told->config || told->config == loop->config)
        return ETMPC_TAKEN;
    memcpy(told->fallback, loop->fallback, loop->inputs * sizeof *loop->fallback);
    loop_read(loop, ready);
    memcpy(loop->fallback, told->fallback, loop->inputs * sizeof *loop->fallback);
    loop->period = period;
    sensor->is_mismatched = told->period != period;
    sensor->heard = sensor->t;
    sensor->asked = -1;
    actuator_distrust_requests(&sensor->actuator, sensor->t + 1);
    return sensor->is_mismatched ? ETMPC_MISMATCH : ETMPC_RESTARTED;
}

static EtmpcReceipt take_ready(EtmpcSensor *sensor, EtmpcPeer from, Cursor ready)
{
    EtmpcSensorStatus *status = &sensor->status;
    const bool is_first = !status->answered[ETMPC_CONTROLLER];
    uint8_t *const bottom = sensor->pool.bottom;
    EtmpcReceipt receipt = ETMPC_TAKEN;
    Loop told;
    if (!is_our_model(sensor, ready)) {
        sensor->is_mismatched |= *ready.ok && !is_first;
        return ETMPC_OTHER_MODEL;
    }
    if (unpack_require(ready, loop_make(&told, sensor->loop.states, sensor->loop.inputs, &sensor->pool, pool_take)))
        loop_read(&told, ready);
    if (*ready.ok && unpack_require(ready, make_times(sensor, &told)) && is_first)
        begin_with(sensor, ready);
    else if (*ready.ok)
        receipt = follow(sensor, ready, &told);
    sensor->pool.bottom = bottom;
    status->answered[from] |= *ready.ok;
    status->ready |= status->answered[ETMPC_CONTROLLER] &&
                     (status->answered[ETMPC_MONITOR] || !sensor->loop.is_etc || !sensor->options.uses_monitor);
    status->sample_period = sensor->loop.period;
    status->latency_budget = sensor->loop.budget;
    return receipt;
}

/* Only with no delay can a plan still act from the instant of a sample that has been taken. */
static void take_plan(EtmpcSensor *sensor, Cursor message, bool is_compact, int64_t now)
{
    Actuator *actuator = &sensor->actuator;
    const int64_t earliest = later(later(now, sensor->applied), sensor->t + (sensor->loop.budget > 0));
    uint8_t *const bottom = sensor->pool.bottom;
    Plan plan;
    if (actuator->count && unpack_integer(message, "t", LARGEST_TIME) <= actuator_newest(actuator)->t)
        return;
    plan_read(&plan, message, is_compact, &sensor->loop, &sensor->live, &sensor->pool);
    if (!unpack_require(message, actuator->count < MOST_PLANS)) {
        sensor->pool.bottom = bottom;
        return;
    }
    account_admit(sensor, actuator_accept(actuator, &plan, earliest));
    sensor->lacks_room = false;
    sensor->status.plans++;
    sensor->status.late_plans += earliest > plan.takeover;
}

static void take_verdict(EtmpcSensor *sensor, Cursor message, Bytes kind, int64_t t)
{
    const bool is_ack = bytes_are(kind, "ack");
    const int64_t id = is_ack ? unpack_integer(message, "plan", LARGEST_TIME) : 0;
    const bool is_cut_off = unpack_is_given(unpack_get(message, "cut_off")) && unpack_flag(message, "cut_off");
    if (!unpack_require(message, is_ack || bytes_are(kind, "event")))
        return;
    sensor->heard = sensor->t;
    sensor->is_cut_off = is_cut_off;
    for (int n = 0; n < sensor->actuator.count; n++)
        if (sensor->actuator.of[n].id == id)
            account_acknowledge(&sensor->actuator.of[n], t);
}

static EtmpcReceipt take(EtmpcSensor *sensor, EtmpcPeer from, Cursor message, int64_t now)
{
    const Loop *loop = &sensor->loop;
    const Bytes kind = unpack_text(message, "kind");
    const int64_t version = unpack_integer(message, "v", LARGEST_TIME), t = unpack_integer(message, "t", LARGEST_TIME);
    const bool is_compact = version == COMPACT_VERSION && loop->is_compact && bytes_are(kind, "plan");
    const bool is_known = sensor->status.answered[ETMPC_CONTROLLER];
    unpack_require(message, unpack_integer(message, "run", LARGEST_TIME) == sensor->options.run);
    if (!unpack_require(message, (version == VERSION || is_compact) && (is_known || from == ETMPC_CONTROLLER)))
        return ETMPC_DROPPED;
    if (bytes_are(kind, "ready"))
        return take_ready(sensor, from, message);
    if (!unpack_require(message, is_known && (is_compact ? unpack_optional_id(message, "config") == loop->config
                                                         : bytes_are(unpack_text(message, "model"), loop->model))))
        return ETMPC_DROPPED;
    if (bytes_are(kind, "set"))
        live_take_set(&sensor->live, message);
    else if (!unpack_require(message, t <= sensor->t))
        return ETMPC_DROPPED;
    else if (from == ETMPC_MONITOR)
        take_verdict(sensor, message, kind, t);
    else if (unpack_require(message, bytes_are(kind, "plan")))
        take_plan(sensor, message, is_compact, now);
    return ETMPC_TAKEN;
}

EtmpcReceipt etmpc_sensor_receive(EtmpcSensor *sensor, EtmpcPeer from, const uint8_t *data, size_t size, int64_t now)
{
    bool ok;
    const Cursor message = unpack_begin(data, size, &ok);
    sensor->pool.exhausted = false;
    const EtmpcReceipt receipt = take(sensor, from, message, sooner(now, LARGEST_TIME));
    sensor->status.most_bytes = sensor->options.bytes - sensor->pool.least_free;
    sensor->status.dropped += !ok;
    sensor->lacks_room |= sensor->pool.exhausted;
    return ok ? receipt : sensor->pool.exhausted ? ETMPC_NO_ROOM : ETMPC_DROPPED;
}
