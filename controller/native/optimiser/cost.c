#include "optimiser/cost.h"

#include "math/chebyshev.h"
#include "optimiser/model.h"

/* A soft constraint's price has a kink where it is crossed, so such a span is halved, this many times at most. */
enum { MOST_HALVINGS = 6 };

typedef struct {
    const Signals *signals;
    const Segment *first, *segment;
    const Curve *curve;
} Span;

/* Between two times that hold no parameter's knot. */
static double running_cost(const Span *span, double from, double to, int halvings)
{
    const Segment *segment = span->segment;
    double mean = 0;
    int outside[SOME(NSOFT)] = {0};
    for (int n = 0; n < NSAMPLE; n++) {
        const double t = lerp(from, to, SAMPLE[n]), elapsed = t - span->first->t;
        double z[NCOSTED], by_s[NZ], context[NCONTEXT], values[SOME(NG + NSOFT)], cost;
        curve_read(span->curve, (t - segment->t) / segment->h, z, by_s);
        for (int c = 0; c < NCONTINUOUS; c++)
            z[NZ + c] = by_s[NX + CONTINUOUS[c]] / segment->h;
        signals_within(span->signals, from, to - from, SAMPLE[n], context);
        model_running(z, context, span->first->w + NV, &elapsed, &cost);
        if (NSOFT > 0)
            model_probed(z, context, values);
        for (int s = 0; s < NSOFT; s++) {
            cost += SOFT_PRICE[s] * greater(values[NG + s], 0);
            outside[s] += values[NG + s] > 0;
        }
        mean += SAMPLE_WEIGHT[n] * cost;
    }
    for (int s = 0; s < NSOFT && halvings < MOST_HALVINGS; s++)
        if (outside[s] % NSAMPLE)
            return running_cost(span, from, (from + to) / 2, halvings + 1) +
                   running_cost(span, (from + to) / 2, to, halvings + 1);
    return mean * (to - from);
}

static double cost_of_span(const Problem *problem, const Span *span)
{
    const double instant = problem->timing.instant, end = span->segment[1].t;
    double cost = 0;
    for (double from = span->segment->t, to; from < end - instant; from = to) {
        to = lesser(signals_next_knot(span->signals, from + instant), end);
        cost += running_cost(span, from, to, 0);
    }
    return cost;
}

double cost_of_segment(const Problem *problem, const Plan *plan, const Segment *segment)
{
    Curve curve;
    segment_trace(segment, &curve);
    return cost_of_span(problem, &(Span){&problem->signals, plan->at, segment, &curve});
}

double cost_of_end(const Problem *problem, const Plan *plan)
{
    const Segment *last = &plan->at[plan->count - 1];
    double z[NZ], context[NCONTEXT], cost;
    segment_read(last, &HULL[NS], z);
    signals_within(&problem->signals, last->t, last->h, 1, context);
    model_terminal(z, context, plan->at->w + NV, &problem->timing.horizon, &cost);
    return cost;
}

double cost_of(const Problem *problem, const Plan *plan, const Piece *pieces)
{
    double cost = cost_of_end(problem, plan);
    for (int k = 0; k < plan->count; k++)
        cost += cost_of_span(problem, &(Span){&problem->signals, plan->at, &plan->at[k], &pieces[k].curve});
    return cost;
}
