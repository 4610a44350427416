#include "estimator/sensing.h"

#include <string.h>

static Estimator estimator;
static Estimate estimate;

static void begin(void) { estimator_init(&estimator, &SENSING.bounds); }
static void forget(void) { estimator_forget(&estimator); }
static int parameter_of(int estimated) { return ARGUMENT_OF[estimated] - FIRST_PARAMETER; }

static bool estimates(int parameter)
{
    bool found = false;
    for (int i = NX; i < NESTIMATED; i++)
        found |= parameter_of(i) == parameter;
    return found;
}

/* A parameter's value and slope at t, by its schedule unless it is `live`. Returns until when the slope holds. */
static double read_parameter(int i, double live, double t, double *value, double *slope)
{
    const double(*first)[2] = SENSING.signal_points + SENSING.signal_start[i];
    const double(*end)[2] = SENSING.signal_points + SENSING.signal_start[i + 1], (*next)[2] = first;
    while (next < end && (*next)[0] <= t)
        next++;
    const double *before = next[next > first ? -1 : 0], *after = next[next < end ? 0 : -1];
    *slope = isnan(live) && after[0] > before[0] ? (after[1] - before[1]) / (after[0] - before[0]) : 0;
    *value = isnan(live) ? before[1] + *slope * (t - before[0]) : live;
    return next < end && end - first > 1 ? after[0] : INFINITY;
}

static double live_value(const Live *live, int i) { return i < live->count ? live->of[i].value : NAN; }

static void set_input(const Loop *loop, double (*input)[INPUT_POWERS], double from, double share, EstimatorPiece *piece)
{
    for (int u = 0; u < loop->inputs; u++) {
        const double half = (loop->upper[u] - loop->lower[u]) / 2;
        if (input) {
            memcpy(piece->input[u], input[u], sizeof *input);
            polynomial_substitute(piece->input[u], INPUT_POWERS, from, share);
        } else {
            piece->input[u][0] = isfinite(half) ? loop->lower[u] + half : clamp(0, loop->lower[u], loop->upper[u]);
            piece->spread[u] = half;
        }
    }
}

/* A step never crosses a parameter's knot. */
static void predict(const Loop *loop, const Live *live, double t, double duration, double (*input)[INPUT_POWERS])
{
    const double least = nextafter(t + duration, INFINITY) - (t + duration);
    for (double done = 0, reach; done < duration; done = reach) {
        EstimatorPiece piece = {.t = t + done};
        double until = INFINITY;
        for (int i = 0; i < NP; i++)
            until = lesser(until, read_parameter(i, live_value(live, i), piece.t, &piece.value[i], &piece.slope[i]));
        reach = lesser(greater(until - t, done + least), duration);
        piece.h = reach - done;
        set_input(loop, input, done / duration, piece.h / duration, &piece);
        estimator_predict(&estimator, &piece);
    }
}

/* A drifting parameter's error must stay allowed until the next sample. */
static bool is_allowed(void)
{
    bool allowed = estimate.unexplained == ALL_EXPLAINED && !estimate.lost;
    for (int i = 0; i < NX; i++)
        allowed &= estimate.radius[i] <= SENSING.allowed[i];
    for (int i = NX; i < NESTIMATED; i++) {
        const double by_range = fabs(estimate.value[i] - SENSING.bounds.start[i]) + SENSING.range[i - NX];
        allowed &= lesser(by_range, estimate.radius[i] + SENSING.overrun[i - NX]) <= SENSING.allowed[i];
    }
    return allowed;
}

/* With no outputs, the states are the readings themselves. */
static Estimated correct(Live *live, double t, const double *y)
{
    EstimatorSample sample = {.t = t};
    double slope;
    memcpy(sample.y, y, sizeof sample.y);
    for (int i = 0; i < NP; i++) {
        const double next = i < live->count && !isnan(live->of[i].next) ? live->of[i].next : live_value(live, i);
        read_parameter(i, live_value(live, i), nextafter(t, -INFINITY), &sample.before[i], &slope);
        read_parameter(i, next, t, &sample.after[i], &slope);
    }
    estimator_correct(&estimator, &sample, &estimate);
    for (int i = 0; i < NX && i < NY && !SENSING.has_outputs; i++) {
        estimate.value[i] = y[i];
        estimate.radius[i] = SENSING.bounds.noise[i];
    }
    for (int i = NX; i < NESTIMATED && parameter_of(i) < live->count; i++)
        live->of[parameter_of(i)].next = estimate.value[i];
    return (Estimated){estimate.value, estimate.radius, is_allowed(), estimate.unexplained >= 0 && !estimate.guessed};
}

EtmpcEstimator *sensing_estimator(void)
{
    static EtmpcEstimator face = {NY, 0, false, false, begin, forget, estimates, predict, correct};
    face.identity = SENSING.identity;
    face.has_outputs = SENSING.has_outputs;
    for (int i = NX; i < NESTIMATED; i++)
        face.has_moving_drift |= SENSING.bounds.disturbance[i] > 0;
    return &face;
}
