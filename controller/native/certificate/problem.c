#include "certificate/problem.h"

#include <string.h>

static const double NANOSECOND = 1e-9;  /* plant times are whole numbers of these */
static const double RESOLUTION = 1e-12; /* of the span, or of a second if that is more */
static const double ON_SAMPLE = 1e-9;   /* of a period: a time that is short of a sample by this is on it */
static const double FINE_OF_TOLERANCE = 0.01, FINE_OF_THRESHOLD = 1e-3, BLUR_OF_THRESHOLD = 0.25;

static Timing timing_of(const EtmpcSettings *settings)
{
    const double period = round(settings->sample_period / NANOSECOND), delay = round(settings->delay / NANOSECOND);
    Timing timing = {.mode = settings->mode,
                     .schedule = settings->schedule,
                     .threshold = settings->threshold,
                     .horizon = settings->horizon,
                     .period = settings->period,
                     .max_interval = settings->max_interval,
                     .drift = settings->drift,
                     .sample_period = settings->sample_period,
                     .delay = settings->delay,
                     .first_sample = settings->sample_period * greater(ceil(delay / period), 1),
                     .jitter = settings->jitter,
                     .window = settings->sample_period + settings->jitter + settings->delay,
                     .span = settings->delay + settings->horizon};
    timing.next_takeover = timing.first_sample + timing.jitter + timing.delay;
    timing.instant = RESOLUTION * greater(timing.span, 1);
    return timing;
}

double timing_last_sample(const Timing *timing, double t)
{
    return timing->sample_period * floor(t / timing->sample_period + ON_SAMPLE);
}

void problem_init(Problem *problem, const EtmpcSettings *settings)
{
    problem->timing = timing_of(settings);
    problem->signals = (Signals){.start = settings->signal_start, .points = settings->signal_points};
    problem->relative_error = settings->relative_error;
    problem->leniency = settings->leniency;
    directions_init(&problem->directions, settings->p, settings->scales, settings->affine);
    memcpy(problem->nominal, settings->nominal, sizeof problem->nominal);
    memcpy(problem->input_lower, settings->input_lower, sizeof problem->input_lower);
    memcpy(problem->input_upper, settings->input_upper, sizeof problem->input_upper);
    for (int c = 0; c < NA; c++) {
        memcpy(problem->affine[c], settings->affine + c * NZ, sizeof problem->affine[c]);
        const double *row = problem->affine[c];
        problem->holds_for_mean[c] = length(row, INFINITY) == 0 || dot(row + NX, row + NX, NU) == 0;
        problem->affine_lower[c] = settings->affine_lower[c];
        problem->affine_upper[c] = settings->affine_upper[c];
    }
    for (int g = 0; g < NG; g++)
        problem->holds_for_mean[NA + g] = settings->holds_for_mean[g];
    for (int e = 0; e < NE; e++)
        problem->end_equality[e] = settings->end_equality[e];
    for (int i = 0; i < NX; i++) {
        problem->tolerance[i] = settings->tolerance[i];
        problem->blur[i] = BLUR_OF_THRESHOLD * settings->threshold * problem->directions.dual[i];
        problem->fine[i] = lesser(FINE_OF_TOLERANCE * settings->tolerance[i],
                                  FINE_OF_THRESHOLD * settings->threshold * problem->directions.dual[i]);
    }
}

double problem_unit(const Problem *problem, const Interval *gradient, int n)
{
    double largest = 0;
    for (int i = 0; i < n; i++)
        largest = greater(largest, iv_magnitude(gradient[i]) * problem->nominal[i]);
    return isfinite(largest) ? largest : 0;
}
