/* The account of when the guarantee holds. docs/protocol.md states the rules. */
#include <math.h>

#include "trigger/sensor.h"

static const double NOISE_ROUNDING = 1 + 1e-9; /* noise that is exactly at its bound must not count as over it */

static const char *const REASONS[ETMPC_LAPSE_COUNT] = {
    [ETMPC_NO_LAPSE] = "",
    [ETMPC_LAPSE_BAD_SAMPLE] = "the sample was left out: it is not finite, its time is wrong, or no peer has answered.",
    [ETMPC_LAPSE_STARTING] = "the first plan has not taken over yet.",
    [ETMPC_LAPSE_NO_PLAN] = "the controller sends no plan. Check that it runs, that it can be reached, and its keys.",
    [ETMPC_LAPSE_NO_ROOM] = "a message did not fit. Give the sensor more memory, or lower solver.max_segments.",
    [ETMPC_LAPSE_OVERDUE] = "an update fell due, and the controller's plan has not taken over.",
    [ETMPC_LAPSE_FAILED] = "the plan failed the controller's checks.",
    [ETMPC_LAPSE_LATE] = "the plan came after its takeover. Raise network.latency_budget.",
    [ETMPC_LAPSE_OVERTAKEN] = "the input before the plan's takeover was not the one that it assumed.",
    [ETMPC_LAPSE_INPUT_MISSED] = "the loop stalled, so the planned input was not applied for a while.",
    [ETMPC_LAPSE_NOT_FOR_HOLDING] = "the plans do not allow for a held input. Set plant.hold = true.",
    [ETMPC_LAPSE_IRREGULAR] = "a sample came further off its time than the tube allows. Raise plant.jitter.",
    [ETMPC_LAPSE_SHARED_SAMPLE] = "the input that is held over this sample is partly not that of a certified plan.",
    [ETMPC_LAPSE_NOT_COVERED] = "a parameter has changed, and the acting plan does not cover its new value.",
    [ETMPC_LAPSE_NOT_CONVERGED] = "the estimate's proven error is more than plans allow for.",
    [ETMPC_LAPSE_BOUNDS_FALSE] = "a measurement lay outside the tube, so the declared bounds are false.",
    [ETMPC_LAPSE_MISMATCH] = "the controller has restarted with another model or sample period. Restart the plant.",
    [ETMPC_LAPSE_MONITOR_SILENT] = "the monitor is silent.",
    [ETMPC_LAPSE_MONITOR_CUT_OFF] = "the monitor cannot reach the controller.",
};

static int64_t magnitude(int64_t a) { return a < 0 ? -a : a; }

/* Of two samples in a row. */
static void check_timing(Plan *plan, int64_t before, int64_t t, int64_t period)
{
    const int64_t age = t - plan->t;
    if (plan->jitter == NEVER || age <= 0)
        return;
    const double off_grid = (double)magnitude((age + period / 2) % period - period / 2),
                 off_period = (double)magnitude(t - before - period), jitter = (double)plan->jitter;
    const bool skipped = (age + period / 2) / period != (before - plan->t + period / 2) / period + 1;
    if (skipped || off_grid > jitter + plan->drift * (double)age || off_period > jitter + plan->drift * (double)period)
        plan_cut(plan, before, ETMPC_LAPSE_IRREGULAR);
}

static int64_t time_ago(const EtmpcSensor *sensor, int samples)
{
    return sensor->times[(sensor->status.samples - 1 - samples) % sensor->most_times];
}

void account_time(EtmpcSensor *sensor, int64_t t)
{
    for (int n = 0; n < sensor->actuator.count; n++)
        check_timing(&sensor->actuator.of[n], sensor->t, t, sensor->loop.period);
    sensor->times[sensor->status.samples % sensor->most_times] = t;
    sensor->timed += sensor->timed < sensor->most_times;
}

/* The mean over a sample with a takeover in it has some of the next plan, whose tube then has to cover it. */
static void check_shared_sample(EtmpcSensor *sensor)
{
    const int64_t end = sensor->t + sensor->loop.period;
    Plan *plan = actuator_acting(&sensor->actuator, sensor->t);
    if (!plan || !plan->allows_holding)
        return;
    for (int64_t t = sensor->t; (t = actuator_span_end(&sensor->actuator, t, end)) < end;) {
        const Plan *next = actuator_acting(&sensor->actuator, t);
        if (!next || !next->certified || plan_is_used_up(next))
            plan_cut(plan, sensor->t, ETMPC_LAPSE_SHARED_SAMPLE);
    }
}

/* A plan's tube begins at its measurement, so the samples and the live values from before it came count too. */
void account_admit(EtmpcSensor *sensor, Plan *plan)
{
    for (int ago = 0; ago + 1 < sensor->timed; ago++)
        check_timing(plan, time_ago(sensor, ago + 1), time_ago(sensor, ago), sensor->loop.period);
    if (plan->jitter != NEVER && (!sensor->timed || time_ago(sensor, sensor->timed - 1) > plan->t))
        plan_cut(plan, plan->t, ETMPC_LAPSE_IRREGULAR);
    plan_cut(plan, live_breach(&sensor->live, plan->covers, plan->t), ETMPC_LAPSE_NOT_COVERED);
    if (!plan->flaw && plan->t <= sensor->vague)
        plan->flaw = ETMPC_LAPSE_NOT_CONVERGED;
    check_shared_sample(sensor);
}

void account_vague(EtmpcSensor *sensor, int64_t t)
{
    sensor->vague = t;
    for (int n = 0; n < sensor->actuator.count; n++)
        plan_cut(&sensor->actuator.of[n], t, ETMPC_LAPSE_NOT_CONVERGED);
}

/* After a sample that went unjudged, the state may have left the tube, and the rest of it assumes that it did not. */
void account_acknowledge(Plan *plan, int64_t t)
{
    if (t <= plan->valid_until)
        plan->valid_until = later(plan->valid_until, t + plan->ack_window);
    else
        plan->spent = true;
}

static bool covers_holding(const EtmpcSensor *sensor, const Plan *plan)
{
    return plan->allows_holding || !sensor->options.holds || !sensor->loop.inputs;
}

static int64_t certified_end(const EtmpcSensor *sensor, const Plan *plan)
{
    if (!plan || !plan->certified || sensor->is_mismatched || !covers_holding(sensor, plan))
        return -1;
    return sensor->is_alone && !plan->gains.segments ? -1 : plan_tube_end(plan);
}

void account_until(EtmpcSensor *sensor, int64_t t)
{
    for (int64_t from = later(sensor->t, sensor->counted_from), to; from < t; from = to) {
        to = actuator_span_end(&sensor->actuator, from, t);
        const int64_t end = certified_end(sensor, actuator_acting(&sensor->actuator, from));
        sensor->status.uncertified += to - from - later(sooner(to, end) - later(from, sensor->doubted_until), 0);
    }
}

/* Whether the last sample came before a takeover that the mean before it had already reached into. */
static bool was_shared(EtmpcSensor *sensor, const Plan *plan)
{
    const int64_t start = actuator_newest(&sensor->actuator)->start;
    return plan->allows_holding && sensor->timed > 1 && sensor->t < start &&
           start < time_ago(sensor, 1) + sensor->loop.period;
}

static void check_bounds(EtmpcSensor *sensor, Plan *plan)
{
    const int64_t t = sensor->t;
    if (t > plan_tube_end(plan) || sensor->vague == t || was_shared(sensor, plan) ||
        sensor->status.error <= spline_at(&plan->tube, 0, t) + plan->trigger.noise * NOISE_ROUNDING)
        return;
    sensor->status.bounds_falsified += !plan->falsified;
    plan->spent = plan->falsified = true;
    sensor->doubted_until = t + (plan->end - plan->takeover);
}

void account_sample(EtmpcSensor *sensor)
{
    Actuator *actuator = &sensor->actuator;
    Plan *plan = actuator_acting(actuator, sensor->t);
    check_shared_sample(sensor);
    for (Plan *each = actuator->of; each < actuator->of + actuator->count; each++)
        plan_cut(each, live_breach(&sensor->live, each->covers, each->t), ETMPC_LAPSE_NOT_COVERED);
    sensor->status.error = plan ? plan_error(plan, &sensor->loop, sensor->t, sensor->y) : NAN;
    if (plan)
        check_bounds(sensor, plan);
}

EtmpcLapse etmpc_sensor_lapse(const EtmpcSensor *sensor)
{
    const int64_t t = sensor->t;
    const Plan *plan = actuator_acting(&sensor->actuator, t);
    if (!sensor->status.samples || sensor->is_left_out)
        return ETMPC_LAPSE_BAD_SAMPLE;
    if (sensor->doubted_until <= t && t < certified_end(sensor, plan))
        return ETMPC_NO_LAPSE;
    if (sensor->is_mismatched || sensor->lacks_room)
        return sensor->is_mismatched ? ETMPC_LAPSE_MISMATCH : ETMPC_LAPSE_NO_ROOM;
    if (sensor->is_alone)
        return sensor->is_cut_off ? ETMPC_LAPSE_MONITOR_CUT_OFF : ETMPC_LAPSE_MONITOR_SILENT;
    if (!plan)
        return t < sensor->counted_from ? ETMPC_LAPSE_STARTING : ETMPC_LAPSE_NO_PLAN;
    if (sensor->is_vague || t < sensor->doubted_until)
        return sensor->is_vague ? ETMPC_LAPSE_NOT_CONVERGED : ETMPC_LAPSE_BOUNDS_FALSE;
    if (!plan->certified || !covers_holding(sensor, plan))
        return plan->certified ? ETMPC_LAPSE_NOT_FOR_HOLDING : ETMPC_LAPSE_FAILED;
    return plan->flaw ? plan->flaw : plan->cut_by ? plan->cut_by : ETMPC_LAPSE_OVERDUE;
}

const char *etmpc_sensor_reason(const EtmpcSensor *sensor)
{
    const EtmpcLapse lapse = etmpc_sensor_lapse(sensor);
    const Plan *plan = actuator_acting(&sensor->actuator, sensor->t);
    return lapse == ETMPC_LAPSE_FAILED && plan->reason[0] ? plan->reason : REASONS[lapse];
}
