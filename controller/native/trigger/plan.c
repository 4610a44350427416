#include "trigger/plan.h"

#include <string.h>

#include "math/scalar.h"
#include "trigger/compact.h"

enum { REASON_BYTES = 400 };

static void read_plain(Plan *plan, Cursor message, const Loop *loop, Pool *pool)
{
    const Cursor tube = unpack_get(message, "tube"), gains = unpack_get(message, "gains");
    plan->id = unpack_integer(message, "plan", LARGEST_TIME);
    plan->takeover = unpack_integer(message, "takeover", LARGEST_TIME);
    plan->next_request = unpack_integer(message, "next_request", LARGEST_TIME);
    plan->valid_until = unpack_integer(message, "valid_until", LARGEST_TIME);
    plan->least_interval = unpack_integer(message, "least_interval", LONGEST_TIME);
    plan->ack_window = unpack_integer(message, "ack_window", LONGEST_TIME);
    plan->certified = unpack_flag(message, "certified");
    trigger_read(&plan->trigger, message, loop->states);
    plan->state = spline_unpack(unpack_get(message, "state"), pool, loop->states, STATE_POWERS);
    plan->input = spline_unpack(unpack_get(message, "input"), pool, loop->inputs, INPUT_POWERS);
    if (unpack_is_given(tube))
        plan->tube = spline_unpack(tube, pool, 1, STATE_POWERS);
    if (unpack_is_given(gains))
        plan->gains = spline_unpack(gains, pool, loop->inputs * loop->states, 1);
}

/* The keys that both encodings have in a map. */
static void read_shared(Plan *plan, Cursor map, const Live *live, Pool *pool)
{
    Bytes reason = {(const uint8_t *)"", 0};
    if (unpack_is_given(unpack_get(map, "reason")))
        reason = unpack_text(map, "reason");
    reason.size = reason.size < REASON_BYTES ? reason.size : REASON_BYTES;
    plan->reason = pool_take(pool, reason.size + 1, 1);
    plan->covers = pool_take(pool, live->count, sizeof(Range));
    if (!unpack_require(map, plan->reason && plan->covers))
        return;
    memcpy(plan->reason, reason.at, reason.size);
    live_read_covers(live, map, plan->covers);

    plan->allows_holding = unpack_is_given(unpack_get(map, "hold"));
    Cursor tolerance = unpack_get(map, plan->allows_holding ? "hold" : "sampling");
    if (unpack_is_given(tolerance) && unpack_require(map, unpack_open(&tolerance) == 2)) {
        plan->jitter = unpack_next_integer(&tolerance, LONGEST_TIME);
        plan->drift = unpack_next_number(&tolerance, 1);
    }
}

/* A polynomial of degree 2 at most lies in the range of its Bernstein coefficients. */
static bool is_within_bounds(const Spline *input, const Loop *loop)
{
    bool within = true;
    for (int k = 0; k < input->segments; k++)
        for (int u = 0; u < loop->inputs; u++) {
            double p[INPUT_POWERS] = {0};
            memcpy(p, spline_polynomial(input, k, u), input->powers * sizeof *p);
            const double hull[] = {p[0], p[0] + p[1] / 2, p[0] + p[1] + p[2]};
            for (int j = 0; j < INPUT_POWERS; j++)
                within &= loop->lower[u] <= hull[j] && hull[j] <= loop->upper[u];
        }
    return within;
}

static bool is_valid(const Plan *plan, const Loop *loop)
{
    if (!spline_covers(&plan->input, plan->takeover))
        return false;
    const int64_t end = spline_end(&plan->input);
    const bool gains_fit = spline_covers(&plan->gains, plan->takeover) && spline_covers(&plan->gains, end);
    return plan->id > 0 && plan->takeover == plan->t + loop->budget && plan->next_request > plan->t &&
           spline_covers(&plan->state, plan->takeover) && spline_covers(&plan->state, end) &&
           (!plan->tube.segments || spline_covers(&plan->tube, plan->t)) &&
           (!plan->gains.segments || (gains_fit && plan->jitter != NEVER)) && is_within_bounds(&plan->input, loop);
}

void plan_read(Plan *plan, Cursor message, bool is_compact, const Loop *loop, const Live *live, Pool *pool)
{
    *plan = (Plan){.t = unpack_integer(message, "t", LARGEST_TIME), .jitter = NEVER, .cut = NEVER};
    plan->memory = pool->bottom;
    plan->trigger.weights = pool_take(pool, loop->states, sizeof(double));
    if (!unpack_require(message, plan->trigger.weights))
        return;
    if (is_compact)
        unpack_require(message, compact_read(plan, unpack_binary(message, "data"), loop, pool));
    else
        read_plain(plan, message, loop, pool);
    read_shared(plan, is_compact ? unpack_get(message, "more") : message, live, pool);
    plan->bytes = (size_t)(pool->bottom - plan->memory);
    if (*message.ok && unpack_require(message, is_valid(plan, loop)))
        plan->end = spline_end(&plan->input);
}

static void *moved(void *array, size_t bytes) { return array ? (uint8_t *)array - bytes : NULL; }

void plan_move(Plan *plan, size_t bytes)
{
    Spline *const splines[] = {&plan->state, &plan->input, &plan->tube, &plan->gains};
    plan->memory = memmove(plan->memory - bytes, plan->memory, plan->bytes);
    plan->trigger.weights = moved(plan->trigger.weights, bytes);
    plan->covers = moved(plan->covers, bytes);
    plan->reason = moved(plan->reason, bytes);
    for (size_t n = 0; n < sizeof splines / sizeof *splines; n++) {
        splines[n]->mesh = moved(splines[n]->mesh, bytes);
        splines[n]->coefficients = moved(splines[n]->coefficients, bytes);
    }
}

double plan_error(const Plan *plan, const Loop *loop, int64_t t, const double *y)
{
    const double p = plan->trigger.p;
    double total = 0;
    for (int i = 0; i < loop->states; i++) {
        const double error = fabs(loop_error(loop, i, y[i], spline_at(&plan->state, i, t)));
        const double weight = plan->trigger.weights[i];
        if (isnan(error))
            return INFINITY;
        total = isinf(p) ? greater(total, weight * error) : total + weight * trigger_power(&plan->trigger, error);
    }
    return isinf(p) ? total : trigger_root(&plan->trigger, total);
}

int64_t plan_tube_end(const Plan *plan)
{
    if (!plan->tube.segments || plan->flaw)
        return -1;
    return sooner(sooner(plan->valid_until, plan->cut), spline_end(&plan->tube));
}

void plan_cut(Plan *plan, int64_t t, EtmpcLapse cause)
{
    if (t < plan->cut) {
        plan->cut = t;
        plan->cut_by = cause;
    }
}
