#include "optimiser/cost.h"

#include "math/chebyshev.h"
#include "optimiser/model.h"

/* Between two times that hold no parameter's knot. */
static double running_cost(const Signals *signals, const Piece *piece, double from, double to)
{
    double mean = 0;
    for (int n = 0; n < NSAMPLE; n++) {
        double z[NZ], by_s[NZ], context[NCONTEXT], cost;
        curve_read(&piece->curve, (lerp(from, to, SAMPLE[n]) - piece->t) / piece->h, z, by_s);
        signals_within(signals, from, to - from, SAMPLE[n], context);
        model_running(z, context, &cost);
        mean += SAMPLE_WEIGHT[n] * cost;
    }
    return mean * (to - from);
}

double cost_of(const Problem *problem, const Trajectory *trajectory)
{
    const Signals *signals = &problem->signals;
    const Piece *first = &trajectory->piece[trajectory->first], *last = &trajectory->piece[trajectory->count - 1];
    const double instant = problem->timing.instant;
    double cost = 0, context[NCONTEXT], end[1 + NE];
    for (const Piece *piece = first; piece <= last; piece++)
        for (double from = piece->t, to; from < piece[1].t - instant; from = to) {
            to = lesser(signals_next_knot(signals, from + instant), piece[1].t);
            cost += running_cost(signals, piece, from, to);
        }
    signals_within(signals, last->t, last->h, 1, context);
    model_end(last->curve.hull[NS], first->curve.hull[0], context, end);
    return cost + end[0];
}
