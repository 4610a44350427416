/* How far a held input is from the planned one. docs/tube.md derives each bound.
 *
 * The plant holds the plan's mean over one period, from each sample to the next. delta is that less the plan's input.
 * Its integral is w + v: w is small and comes back, and v, which only irregular samples cause, stays. */
#ifndef ETMPC_CERTIFICATE_HOLD_H
#define ETMPC_CERTIFICATE_HOLD_H

#include "certificate/trajectory.h"

/* A bound on a signal over a span: a part that lasts, and one that comes near nodes, by its peak and its area. */
typedef struct {
    double lasting, peak, area;
} Excursion;

typedef struct {
    Excursion delta, w;
    double w_at_samples;
    double creep;     /* the rate of v */
    Interval applied; /* all that the input may be */
} Hold;

/* For each input, between two times of piece k. */
void hold_over(const Claim *claim, int k, double from, double to, Hold *hold);

/* The most that v jumps by at the start of piece k, for each input. */
void hold_at_node(const Claim *claim, int k, double *jump);

/* The range of a . delta between two times of piece k. `a` has a weight for each input. */
Interval hold_deviation(const Claim *claim, int k, double from, double to, const double *a);

/* The sum of input u's steps within two samples of a span of piece k, and its largest slope there. */
double hold_steps_near(const Claim *claim, int k, double from, double to, int u, double *slope);

/* The first time after t, in piece k, at which the effect of one of its two nodes changes; or the piece's end. */
double hold_next_change(const Claim *claim, int k, double t);

/* The most that delta is, for each unit of the input's slope. */
double hold_lag(const Timing *timing);

/* How near a node at t is sure to be to a sample. */
double hold_misalignment(const Timing *timing, double t);

#endif
