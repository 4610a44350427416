/* What a plan is certified against: the constraints, and the loop's timing. */
#ifndef ETMPC_CERTIFICATE_PROBLEM_H
#define ETMPC_CERTIFICATE_PROBLEM_H

#include "certificate/directions.h"
#include "etmpc.h"
#include "math/signals.h"

typedef struct {
    EtmpcMode mode;
    EtmpcBound schedule;
    double threshold; /* Delta */
    double horizon, period, max_interval;
    double sample_period; /* h_s */
    double delay;         /* D */
    double jitter, drift; /* two samples t apart are within jitter + drift t of a whole number of periods */
    double first_sample;  /* s1: the first that can judge a plan, or ask for another */
    double window;        /* H: a sample that raises no event vouches for the plan this long */
    double next_takeover; /* by when a plan acts that the first sample asks for */
    double span;          /* of a plan: the delay and the horizon */
    double instant;       /* times closer than this differ by rounding alone */
} Timing;

typedef struct {
    Timing timing;
    Directions directions;
    Signals signals;
    double affine[SOME(NA)][NZ], affine_lower[SOME(NA)], affine_upper[SOME(NA)];
    bool holds_for_mean[SOME(NPATH)]; /* it has no input, or the mean of inputs that keep it keeps it too */
    bool end_equality[SOME(NE)];
    double nominal[NZ];
    double input_lower[NU], input_upper[NU];
    double tolerance[NX];
    double leniency;
    bool relative_error;
    double fine[NX]; /* an error this small matters to neither the tolerance nor the threshold */
    double blur[NX]; /* a prediction this near a jump of the dynamics need not follow them to the tolerance */
} Problem;

/* The settings must be valid, with no array left to its default. The signals' arrays are not copied. */
void problem_init(Problem *problem, const EtmpcSettings *settings);

/* The latest sample that is not after t. */
double timing_last_sample(const Timing *timing, double t);

/* g: how far the time between two samples may be from the period. */
static inline double timing_gap_error(const Timing *timing)
{
    return timing->jitter + timing->drift * timing->sample_period;
}

/* The longest time from one sample to the next. */
static inline double timing_bearing(const Timing *timing) { return timing->sample_period + timing_gap_error(timing); }

/* How much a function with this gradient in the first n of [x; u] changes when one of them does by its nominal size. */
double problem_unit(const Problem *problem, const Interval *gradient, int n);

#endif
