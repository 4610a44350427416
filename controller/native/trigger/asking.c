/* What goes out, and when: the trigger, the schedule and the messages. */
#include <string.h>

#include "trigger/sensor.h"

enum { MOST_KEYS = 24, PLANT_READS_COMPACT = 1, EARLY_SHARE = 4, SLACK_SHARE = 100 };

/* The free memory, as room for a message that goes at once. */
static Packer scratch(const EtmpcSensor *sensor) { return (Packer){sensor->pool.bottom, pool_free(&sensor->pool), 0}; }

static void send_to(EtmpcSensor *sensor, EtmpcPeer peer, const Packer *out)
{
    if (out->size <= out->room)
        sensor->options.send(sensor->options.context, peer, out->data, out->size);
    sensor->lacks_room |= out->size > out->room;
}

static Map begin(const EtmpcSensor *sensor, Packer *out, const char *kind, int64_t t)
{
    Map map = pack_map(out, MOST_KEYS);
    pack_text(pack_key(&map, "kind"), kind);
    pack_integer(pack_key(&map, "v"), VERSION);
    pack_integer(pack_key(&map, "run"), sensor->options.run);
    pack_text(pack_key(&map, "model"), sensor->loop.model);
    pack_integer(pack_key(&map, "t"), t);
    return map;
}

/* A plan's feedback over the latency budget. It makes no correction before `first`. */
static void pack_law(const EtmpcSensor *sensor, const Plan *plan, int64_t first, Packer *out)
{
    const int64_t t = sensor->t, end = t + sensor->loop.budget;
    Spline gains =
        plan && spline_covers(&plan->gains, first) ? spline_part(&plan->gains, first, later(first, end)) : (Spline){0};
    if (!gains.segments || (first > t && !(spline_since(&gains, first) < gains.mesh[1]))) {
        pack_nil(out);
        return;
    }
    const Spline state = spline_part(&plan->state, t, end);
    const double node = gains.mesh[0];
    Map law = pack_map(out, 2);
    spline_pack(&state, pack_key(&law, "state"));
    gains.mesh[0] = first > t ? spline_since(&gains, first) : node;
    spline_pack(&gains, pack_key(&law, "gains"));
    gains.mesh[0] = node;
}

/* The keys that a request and a measurement share. `joined` is the input across a takeover that is about to come, with
 * this sample's correction in it; or else NULL. */
static Map pack_sample(const EtmpcSensor *sensor, Packer *out, const char *kind, const Spline *joined)
{
    const Loop *loop = &sensor->loop;
    const int64_t t = sensor->t;
    const Plan *plan = joined ? actuator_newest(&sensor->actuator) : actuator_acting(&sensor->actuator, t);
    const Spline input = joined ? *joined : plan ? spline_part(&plan->input, t, t + loop->budget) : (Spline){0};
    Map map = begin(sensor, out, kind, t);
    pack_vector(pack_key(&map, "y"), sensor->y, loop->states);
    pack_vector(pack_key(&map, "fallback"), loop->fallback, loop->inputs);
    spline_pack(&input, pack_key(&map, "input"));
    if (loop->has_feedback)
        pack_law(sensor, plan, joined ? t + loop->period / 2 : t, pack_key(&map, "law"));
    if (loop->config)
        pack_integer(pack_key(&map, "config"), loop->config);
    if (loop->is_compact)
        pack_integer(pack_key(&map, "compact"), PLANT_READS_COMPACT);
    if (sensor->options.estimator)
        pack_integer(pack_key(&map, "estimator"), sensor->options.estimator->identity);
    live_pack(&sensor->live, &map);
    return map;
}

static const Plan *pending(const EtmpcSensor *sensor)
{
    const Plan *newest = actuator_newest(&sensor->actuator);
    return newest && newest->start > sensor->t ? newest : NULL;
}

static void send_measurement(EtmpcSensor *sensor, const Plan *plan)
{
    Packer out = scratch(sensor);
    Map map = pack_sample(sensor, &out, "measurement", NULL);
    actuator_input(&sensor->actuator, sensor->t, sensor->u);
    pack_integer(pack_key(&map, "plan"), plan ? plan->id : 0);
    pack_integer(pack_key(&map, "pending"), pending(sensor) ? pending(sensor)->id : 0);
    pack_flag(pack_key(&map, "refresh"), plan && plan_is_used_up(plan));
    pack_flag(pack_key(&map, "certified"), !etmpc_sensor_lapse(sensor));
    pack_vector(pack_key(&map, "u"), sensor->u, sensor->loop.inputs);
    send_to(sensor, ETMPC_MONITOR, &out);
}

/* Counts the pieces, and keeps them too once the spline has its arrays. */
static void join_piece(void *context, double duration, double (*input)[INPUT_POWERS])
{
    Spline *joined = context;
    const int k = joined->segments;
    joined->segments += duration > INSTANT;
    if (duration > INSTANT && joined->mesh) {
        joined->mesh[k + 1] = joined->mesh[k] + duration;
        memcpy(spline_polynomial(joined, k, 0), input, joined->variables * sizeof *input);
    }
}

/* It takes memory from the bottom of the pool. */
static Spline joined_input(EtmpcSensor *sensor)
{
    const int64_t t = sensor->t, end = t + sensor->loop.budget;
    Spline joined = {0};
    actuator_pieces(&sensor->actuator, t, end, join_piece, &joined);
    joined = spline_new(&sensor->pool, t, joined.segments, sensor->loop.inputs, INPUT_POWERS);
    joined.segments = 0;
    if (joined.mesh) {
        actuator_pieces(&sensor->actuator, t, end, join_piece, &joined);
        sensor->actuator.announced = t;
        sensor->actuator.announced_for = pending(sensor)->start;
    }
    return joined;
}

/* The bytes are kept, to be sent again. Their room only ever doubles, so little is wasted. */
static void send_request(EtmpcSensor *sensor)
{
    uint8_t *const bottom = sensor->pool.bottom;
    const Spline joined = pending(sensor) ? joined_input(sensor) : (Spline){0};
    Packer *out = &sensor->request;
    for (int pass = 0; pass < 2; pass++) {
        out->size = 0;
        pack_sample(sensor, out, "request", pending(sensor) ? &joined : NULL);
        uint8_t *larger = out->size > out->room ? pool_keep(&sensor->pool, 2, out->size) : NULL;
        if (!larger)
            break;
        *out = (Packer){larger, 2 * out->size, 0};
    }
    sensor->pool.bottom = bottom;
    sensor->asked = sensor->sent = sensor->t;
    sensor->status.requests++;
    send_to(sensor, ETMPC_CONTROLLER, out);
}

/* With no trigger to go by. */
static bool is_scheduled(const EtmpcSensor *sensor, const Plan *plan)
{
    const Loop *loop = &sensor->loop;
    const int64_t spare = plan->ack_window ? 0 : later(plan->valid_until - loop->budget - plan->next_request, 0);
    const int64_t slack = plan->gains.segments ? sooner(spare, loop->period / SLACK_SHARE) : spare;
    return sensor->t + sensor->gap > plan->t + plan->least_interval + slack;
}

static bool is_due(const EtmpcSensor *sensor, const Plan *plan, bool is_judged)
{
    if (!plan || plan_is_used_up(plan) || plan->t < sensor->asked || !live_is_covered(&sensor->live, plan->covers))
        return true;
    return is_judged ? sensor->status.event || sensor->t + sensor->loop.period > plan->next_request
                     : is_scheduled(sensor, plan);
}

/* A sample that is a little early for a takeover counts as that of the takeover, or jitter would cost it. */
static void ask_if_due(EtmpcSensor *sensor, bool is_judged)
{
    const Loop *loop = &sensor->loop;
    const int64_t t = sensor->t, early = loop->period / EARLY_SHARE;
    const int64_t start = pending(sensor) ? pending(sensor)->start : t;
    if (start > t + (loop->is_etc ? 0 : early))
        return;
    if (sensor->asked < 0 || t + early >= sensor->asked + loop_first_sample(loop)) {
        if (is_due(sensor, actuator_acting(&sensor->actuator, start), is_judged))
            send_request(sensor);
    } else if (t - sensor->sent >= loop->retry) {
        sensor->sent = t;
        send_to(sensor, ETMPC_CONTROLLER, &sensor->request);
    }
}

void asking_sample(EtmpcSensor *sensor)
{
    Plan *plan = actuator_acting(&sensor->actuator, sensor->t);
    const bool is_monitored = sensor_is_monitored(sensor), is_judged = sensor->loop.is_etc && !is_monitored;
    sensor->status.event = is_judged && !(plan && sensor->status.error < plan->trigger.threshold);
    if (is_monitored)
        send_measurement(sensor, plan);
    if (!is_monitored || sensor->is_alone)
        ask_if_due(sensor, is_judged);
    if (is_judged && !sensor->status.event)
        account_acknowledge(plan, sensor->t);
}

void etmpc_sensor_hello(EtmpcSensor *sensor, EtmpcPeer peer)
{
    Packer out = scratch(sensor);
    begin(sensor, &out, "hello", 0);
    send_to(sensor, peer, &out);
}

void etmpc_sensor_bye(EtmpcSensor *sensor)
{
    const EtmpcSensorStatus *status = &sensor->status;
    if (!status->samples)
        return;
    const int64_t end = sensor->t + sensor->loop.period;
    account_until(sensor, end);
    sensor->counted_from = end;
    Packer out = scratch(sensor);
    Map map = begin(sensor, &out, "bye", end);
    pack_integer(pack_key(&map, "samples"), status->samples);
    pack_integer(pack_key(&map, "late_plans"), status->late_plans);
    pack_integer(pack_key(&map, "uncertified"), status->uncertified);
    pack_integer(pack_key(&map, "bounds_falsified"), status->bounds_falsified);
    if (status->answered[ETMPC_MONITOR])
        send_to(sensor, ETMPC_MONITOR, &out);
    send_to(sensor, ETMPC_CONTROLLER, &out);
}
