#include "plans.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#include "compact.h"

/* A polynomial lies between its Bernstein coefficients. */
static bool within_bounds(const Loop *loop, const Spline *input)
{
    for (int j = 0; j < input->segments * loop->inputs; j++) {
        const double *p = input->polynomial[j], hull[] = {p[0], p[0] + p[1] / 2, p[0] + p[1] + p[2]};
        for (int b = 0; b < 3; b++)
            if (hull[b] < loop->lower[j % loop->inputs] || hull[b] > loop->upper[j % loop->inputs])
                return false;
    }
    return input->powers <= 3;
}

bool loop_read(Loop *loop, Reader *in)
{
    loop->period = get_integer(in, "sample_period");
    loop->budget = get_integer(in, "latency_budget");
    loop->retry = get_integer(in, "retry");
    get_vector(in, "fallback", loop->fallback, loop->inputs);
    get_vector(in, "input_lower", loop->lower, loop->inputs);
    get_vector(in, "input_upper", loop->upper, loop->inputs);
    if (count_of(get_optional(in, "periods")))
        get_vector(in, "periods", loop->periods, loop->states);
    Reader trigger = {get_optional(in, "trigger"), true};
    loop->threshold = get_number(&trigger, "threshold");
    loop->norm = get_number(&trigger, "norm");
    loop->noise = get_number(&trigger, "noise");
    get_vector(&trigger, "weights", loop->weights, loop->states);
    loop->compact = trigger.ok;
    return loop->period > 0 && count_of(get(in, "states")) == loop->states && in->ok;
}

static bool read_plain(Plan *plan, Reader *in, const Loop *loop)
{
    plan->id = get_integer(in, "plan");
    plan->takeover = get_integer(in, "takeover");
    plan->next_request = get_integer(in, "next_request");
    plan->least_interval = get_integer(in, "least_interval");
    plan->valid_until = get_integer(in, "valid_until");
    plan->ack_window = get_integer(in, "ack_window");
    plan->certified = get_flag(in, "certified");
    plan->norm = get_number(in, "norm");
    plan->noise = get_number(in, "noise");
    get_vector(in, "weights", plan->weights, loop->states);
    plan->input = get_spline(in, "input", loop->inputs);
    plan->state = get_spline(in, "state", loop->states);
    if (get(in, "tube").type != MSGPACK_OBJECT_NIL)
        plan->tube = get_spline(in, "tube", 1);
    return in->ok;
}

bool plan_read(Plan *plan, Reader *in, const Loop *loop, const Live *live)
{
    const bool compact = get_integer(in, "v") == COMPACT_VERSION;
    const msgpack_object data = get_optional(in, "data");
    if (compact ? !(loop->compact && data.type == MSGPACK_OBJECT_BIN &&
                    compact_read(plan, (const uint8_t *)data.via.bin.ptr, data.via.bin.size, loop))
                : !read_plain(plan, in, loop))
        return false;
    Reader rest = {compact ? get_optional(in, "more") : in->map, in->ok};
    const msgpack_object reason = get_optional(&rest, "reason");
    if (reason.type == MSGPACK_OBJECT_STR)
        snprintf(plan->reason, sizeof plan->reason, "%.*s", (int)reason.via.str.size, reason.via.str.ptr);
    live_read_covers(live, &rest, plan->covers);
    if (!rest.ok || plan->takeover != plan->t + loop->budget || !within_bounds(loop, &plan->input))
        return false;
    plan->end = spline_end(&plan->input);
    const bool covered = live_is_covered(live, plan->covers, true) && live_was_covered(live, plan->covers, plan->t);
    plan->covered_until = covered ? INT64_MAX : plan->t;
    return spline_covers(&plan->input, plan->takeover) && spline_covers(&plan->state, plan->takeover) &&
           spline_covers(&plan->state, plan->end) && (!plan->tube.segments || spline_covers(&plan->tube, plan->t));
}

void plan_free(Plan *plan)
{
    spline_free(&plan->input);
    spline_free(&plan->state);
    spline_free(&plan->tube);
}

int64_t plan_tube_end(const Plan *plan)
{
    if (!plan || !plan->sound || !plan->tube.segments)
        return -1;
    return sooner(sooner(plan->valid_until, plan->covered_until), spline_end(&plan->tube));
}

double plan_error(const Plan *plan, const Loop *loop, int64_t t, const double *y)
{
    double error = 0;
    for (int i = 0; i < loop->states; i++) {
        const double off = y[i] - spline_at(&plan->state, i, t);
        const double e = fabs(loop->periods[i] > 0 ? remainder(off, loop->periods[i]) : off);
        error = isinf(plan->norm) ? fmax(error, plan->weights[i] * e) : error + plan->weights[i] * pow(e, plan->norm);
    }
    return isinf(plan->norm) ? error : pow(error, 1 / plan->norm);
}

Plan *plans_accept(Plans *plans, Plan *plan, int64_t earliest)
{
    const Plan *newest = plans_newest(plans);
    if (plans->count == MOST_PLANS || (newest && plan->t <= newest->t)) {
        plan_free(plan);
        return NULL;
    }
    plan->start = later(later(earliest, plan->takeover), newest ? newest->start : 0);
    plan->sound = earliest <= plan->takeover && (plans->changed <= plan->t || plans->announced == plan->t);
    plans_distrust_requests(plans, plan->start);
    plans->of[plans->count++] = *plan;
    return plans_newest(plans);
}

Plan *plans_acting(Plans *plans, int64_t t)
{
    for (int i = plans->count - 1; i >= 0; i--)
        if (plans->of[i].start <= t)
            return t < plans->of[i].end ? &plans->of[i] : NULL;
    return NULL;
}

Plan *plans_newest(Plans *plans) { return plans->count ? &plans->of[plans->count - 1] : NULL; }

void plans_forget_before(Plans *plans, int64_t t)
{
    while (plans->count > 1 && plans->of[1].start <= t) {
        plan_free(plans->of);
        memmove(plans->of, plans->of + 1, --plans->count * sizeof(Plan));
    }
}

void plans_forget_from(Plans *plans, int64_t t)
{
    while (plans->count && plans_newest(plans)->t >= t)
        plan_free(&plans->of[--plans->count]);
}

void plans_distrust_requests(Plans *plans, int64_t before)
{
    plans->changed = later(plans->changed, before);
    plans->announced = -1;
}

void plans_lose_track(Plans *plans, int64_t t)
{
    plans_distrust_requests(plans, t);
    for (int i = 0; i < plans->count; i++)
        plans->of[i].sound = false;
}

/* The acting plan or the fallback up to the newest plan's start, and that plan from there. */
static bool join(Plans *plans, Spline *joined, const Loop *loop, int64_t t)
{
    const Plan *acting = plans_acting(plans, t), *next = plans_newest(plans);
    const int64_t end = t + loop->budget, start = sooner(next->start, end);
    const int64_t idle = acting ? sooner(acting->end, start) : t;
    double mesh[] = {0, (start - t) / 1e9}, constant[MOST_INPUTS][POWERS] = {{0}};
    for (int i = 0; i < loop->inputs; i++)
        constant[i][0] = loop->fallback[i];
    const Spline fallback = {t, 1, loop->inputs, mesh, constant, 1};
    return plans->count <= 2 && (!acting || spline_append(joined, &acting->input, t, idle)) &&
           spline_append(joined, &fallback, idle, start) && spline_append(joined, &next->input, start, end);
}

void plans_put_input(Plans *plans, msgpack_packer *out, const Loop *loop, int64_t t, bool announce)
{
    const Plan *acting = plans_acting(plans, t), *newest = plans_newest(plans);
    Spline joined = {.origin = t};
    if (announce && newest && newest->start > t && join(plans, &joined, loop, t) && joined.segments) {
        plans->announced = plans->changed == newest->start ? t : -1;
        put_spline_part(out, &joined, t, t + loop->budget);
    } else if (acting) {
        put_spline_part(out, &acting->input, t, t + loop->budget);
    } else {
        msgpack_pack_nil(out);
    }
    spline_free(&joined);
}
