#include "trigger/actuator.h"

#include <string.h>

#include "math/scalar.h"

enum { CORRECTION_LASTS = 2 }; /* sample periods, if no sample comes to end it */

bool actuator_make(Actuator *actuator, const Loop *loop, Pool *pool)
{
    *actuator = (Actuator){.loop = loop, .announced = -1};
    actuator->correction = pool_keep(pool, loop->inputs, sizeof *actuator->correction);
    actuator->piece = pool_keep(pool, loop->inputs, sizeof *actuator->piece);
    return actuator->correction && actuator->piece;
}

Plan *actuator_newest(const Actuator *actuator)
{
    return actuator->count ? (Plan *)&actuator->of[actuator->count - 1] : NULL;
}

Plan *actuator_acting(const Actuator *actuator, int64_t t)
{
    for (int n = actuator->count - 1; n >= 0; n--)
        if (actuator->of[n].start <= t)
            return t < actuator->of[n].end ? (Plan *)&actuator->of[n] : NULL;
    return NULL;
}

/* A plan with no gains was made without a thought of the corrections before it. */
Plan *actuator_accept(Actuator *actuator, const Plan *plan, int64_t earliest)
{
    const Plan *before = actuator_newest(actuator);
    const bool told = actuator->announced == plan->t && actuator->announced_for == actuator->changed;
    const bool ignores_law = before && before->gains.segments && before->end > plan->t && !plan->gains.segments;
    const bool known = (actuator->changed <= plan->t || told) && !ignores_law;
    Plan *accepted = &actuator->of[actuator->count++];
    *accepted = *plan;
    accepted->flaw = earliest > plan->takeover ? ETMPC_LAPSE_LATE : known ? ETMPC_NO_LAPSE : ETMPC_LAPSE_OVERTAKEN;
    accepted->start = later(later(earliest, plan->takeover), before ? before->start : 0);
    actuator->changed = later(actuator->changed, accepted->start);
    return accepted;
}

void actuator_forget_before(Actuator *actuator, int64_t t, Pool *pool)
{
    while (actuator->count > 1 && actuator->of[1].start <= t) {
        const size_t freed = actuator->of[0].bytes;
        memmove(actuator->of, actuator->of + 1, --actuator->count * sizeof(Plan));
        for (int n = 0; n < actuator->count; n++)
            plan_move(&actuator->of[n], freed);
        pool->bottom -= freed;
    }
}

void actuator_forget_from(Actuator *actuator, int64_t t, Pool *pool)
{
    while (actuator->count && actuator_newest(actuator)->t >= t)
        pool->bottom = actuator->of[--actuator->count].memory;
    actuator->changed = 0;
}

void actuator_distrust_requests(Actuator *actuator, int64_t before)
{
    actuator->changed = later(actuator->changed, before);
    actuator->announced = -1;
}

void actuator_lose_track(Actuator *actuator, int64_t t)
{
    actuator_distrust_requests(actuator, t);
    for (int n = 0; n < actuator->count; n++)
        actuator->of[n].flaw = ETMPC_LAPSE_INPUT_MISSED;
}

/* A plan makes no correction at the sample that it was made from. */
void actuator_correct(Actuator *actuator, int64_t t, const double *y)
{
    const Loop *loop = actuator->loop;
    const Plan *plan = actuator_acting(actuator, t);
    double total = 0;
    actuator->corrected = 0;
    if (!plan || !plan->gains.segments || t <= plan->t)
        return;
    const double *gains =
        spline_polynomial(&plan->gains, spline_segment(&plan->gains, spline_since(&plan->gains, t)), 0);
    memset(actuator->correction, 0, loop->inputs * sizeof *actuator->correction);
    for (int i = 0; i < loop->states; i++) {
        const double error = loop_error(loop, i, y[i], spline_at(&plan->state, i, t));
        for (int u = 0; u < loop->inputs; u++)
            total += actuator->correction[u] += gains[u * loop->states + i] * error;
    }
    actuator->corrected = isfinite(total) ? plan->id : 0;
    actuator->correction_end = t + CORRECTION_LASTS * loop->period;
}

static bool is_corrected(const Actuator *actuator, const Plan *plan, int64_t t)
{
    return plan && plan->id == actuator->corrected && t < actuator->correction_end;
}

int64_t actuator_span_end(const Actuator *actuator, int64_t t, int64_t end)
{
    const Plan *plan = actuator_acting(actuator, t);
    end = plan ? sooner(plan->end, end) : end;
    for (int n = 0; n < actuator->count; n++)
        end = actuator->of[n].start > t ? sooner(end, actuator->of[n].start) : end;
    return end;
}

/* The first s after `after` at which p(s) is `level`, or `until` if that is sooner. */
static double next_crossing(const double *p, double level, double after, double until)
{
    const double c = p[0] - level, discriminant = p[1] * p[1] - 4 * p[2] * c;
    if (!isfinite(c) || discriminant < 0)
        return until;
    const double q = -(p[1] + copysign(sqrt(discriminant), p[1])) / 2;
    const double roots[] = {q != 0 ? c / q : until, p[2] != 0 ? q / p[2] : until};
    for (int n = 0; n < 2; n++)
        until = roots[n] > after ? lesser(roots[n], until) : until;
    return until;
}

static void load_segment(Actuator *actuator, const Spline *input, int k, bool corrected)
{
    memset(actuator->piece, 0, input->variables * sizeof *actuator->piece);
    for (int u = 0; u < input->variables; u++) {
        memcpy(actuator->piece[u], spline_polynomial(input, k, u), input->powers * sizeof(double));
        actuator->piece[u][0] += corrected ? actuator->correction[u] : 0;
    }
}

/* Of segment k, between two shares of it. A corrected input is clipped, so it is cut wherever it meets a bound. */
static void segment_pieces(Actuator *actuator, const Spline *input, int k, double from, double to, bool corrected,
                           PieceTaker *take, void *context)
{
    const Loop *loop = actuator->loop;
    for (double until; from < to; from = until) {
        load_segment(actuator, input, k, corrected);
        until = to;
        for (int u = 0; u < loop->inputs && corrected; u++) {
            until = next_crossing(actuator->piece[u], loop->lower[u], from, until);
            until = next_crossing(actuator->piece[u], loop->upper[u], from, until);
        }
        for (int u = 0; u < loop->inputs; u++) {
            double *p = actuator->piece[u];
            polynomial_substitute(p, INPUT_POWERS, from, until - from);
            const double middle = p[0] + p[1] / 2 + p[2] / 4, clipped = clamp(middle, loop->lower[u], loop->upper[u]);
            if (corrected && clipped != middle) {
                p[0] = clipped;
                p[1] = p[2] = 0;
            }
        }
        take(context, (until - from) * (input->mesh[k + 1] - input->mesh[k]), actuator->piece);
    }
}

void actuator_pieces(Actuator *actuator, int64_t start, int64_t end, PieceTaker *take, void *context)
{
    for (int64_t t = start, stop; t < end; t = stop) {
        const Plan *plan = actuator_acting(actuator, t);
        const bool corrected = is_corrected(actuator, plan, t);
        stop = actuator_span_end(actuator, t, corrected ? sooner(end, actuator->correction_end) : end);
        double mesh[] = {0, to_seconds(stop - t)};
        const Spline fallback = {t, 1, actuator->loop->inputs, 1, mesh, actuator->loop->fallback};
        const Spline *input = plan ? &plan->input : &fallback;
        const double first = spline_since(input, t), last = spline_since(input, stop);
        for (int k = spline_segment(input, first), begun = 0; k < input->segments && input->mesh[k] < last; k++) {
            const double h = input->mesh[k + 1] - input->mesh[k], to = (last - input->mesh[k]) / h;
            segment_pieces(actuator, input, k, begun++ ? 0 : (first - input->mesh[k]) / h,
                           k + 1 < input->segments ? lesser(to, 1) : to, corrected, take, context);
        }
    }
}

void actuator_input(const Actuator *actuator, int64_t t, double *u)
{
    const Loop *loop = actuator->loop;
    const Plan *plan = actuator_acting(actuator, t);
    for (int i = 0; i < loop->inputs; i++) {
        u[i] = plan ? spline_at(&plan->input, i, t) : loop->fallback[i];
        if (is_corrected(actuator, plan, t))
            u[i] = clamp(u[i] + actuator->correction[i], loop->lower[i], loop->upper[i]);
    }
}

typedef struct {
    int inputs;
    double duration, *area;
} Integral;

static void integrate(void *context, double duration, double (*input)[INPUT_POWERS])
{
    Integral *integral = context;
    integral->duration += duration;
    for (int u = 0; u < integral->inputs; u++)
        integral->area[u] += duration * (input[u][0] + input[u][1] / 2 + input[u][2] / 3);
}

void actuator_mean(Actuator *actuator, int64_t start, int64_t end, double *u)
{
    Integral integral = {actuator->loop->inputs, 0, u};
    for (int i = 0; i < integral.inputs; i++)
        u[i] = 0;
    actuator_pieces(actuator, start, end, integrate, &integral);
    for (int i = 0; i < integral.inputs; i++)
        u[i] /= integral.duration;
    if (!(integral.duration > 0))
        actuator_input(actuator, start, u);
}
