#include "optimiser/cost.h"

#include "math/chebyshev.h"
#include "optimiser/model.h"

/* A soft constraint's price has a kink where it is crossed, so such a span is halved, this many times at most. */
enum { MOST_HALVINGS = 6 };

typedef struct {
    const Signals *signals;
    const Piece *first, *piece;
} Span;

/* Between two times that hold no parameter's knot. */
static double running_cost(const Span *span, double from, double to, int halvings)
{
    const Piece *piece = span->piece;
    double mean = 0;
    int outside[SOME(NSOFT)] = {0};
    for (int n = 0; n < NSAMPLE; n++) {
        const double t = lerp(from, to, SAMPLE[n]), elapsed = t - span->first->t;
        double z[NCOSTED], by_s[NZ], context[NCONTEXT], values[SOME(NG + NSOFT)], cost;
        curve_read(&piece->curve, (t - piece->t) / piece->h, z, by_s);
        for (int c = 0; c < NCONTINUOUS; c++)
            z[NZ + c] = by_s[NX + CONTINUOUS[c]] / piece->h;
        signals_within(span->signals, from, to - from, SAMPLE[n], context);
        model_running(z, context, span->first->curve.hull[0], &elapsed, &cost);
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

double cost_of(const Problem *problem, const Trajectory *trajectory)
{
    const Signals *signals = &problem->signals;
    const Piece *first = &trajectory->piece[trajectory->first], *last = &trajectory->piece[trajectory->count - 1];
    const double instant = problem->timing.instant;
    double cost = 0, context[NCONTEXT], terminal;
    for (const Piece *piece = first; piece <= last; piece++)
        for (double from = piece->t, to; from < piece[1].t - instant; from = to) {
            to = lesser(signals_next_knot(signals, from + instant), piece[1].t);
            cost += running_cost(&(Span){signals, first, piece}, from, to, 0);
        }
    signals_within(signals, last->t, last->h, 1, context);
    model_terminal(last->curve.hull[NS], context, first->curve.hull[0], &problem->timing.horizon, &terminal);
    return cost + terminal;
}
