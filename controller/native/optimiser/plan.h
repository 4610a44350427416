/* A plan as the optimiser holds it. */
#ifndef ETMPC_OPTIMISER_PLAN_H
#define ETMPC_OPTIMISER_PLAN_H

#include "math/curve.h"
#include "math/signals.h"
#include "optimiser/scheme.h"

enum {
    MOST_ROWS = SOME(NROW > NE ? NROW : NE),
    FIRST_SOFT = FIRST_RATE - NSOFT * NPROBE,
    FIRST_GENERAL = FIRST_SOFT - NG * NPROBE,
    NROWED = NPATH + NSOFT + NU /* the constraints that may have rows */
};

/* Which side of a constraint is active. A breached row has given way, and pays the penalty. */
enum { BREACHED_LOWER = -2, AT_LOWER, FREE, AT_UPPER, BREACHED_UPPER };

typedef struct {
    double t, h;
    double w[NW];
    double slope[NS][NX];
    double costate[NX];                 /* the multiplier of its end state */
    double multiplier[MOST_ROWS];       /* the rows' multipliers; positive on an upper bound */
    signed char active[NV + MOST_ROWS]; /* of the controls' bounds, then of the rows */
    double demand;                      /* how many segments its span should have */
} Segment;

/* The horizon, from the takeover on. at[count] is the end node: it has a time, a state and the end rows. */
typedef struct {
    int count;
    double origin; /* the measurement's plant time */
    Segment *at;
} Plan;

static inline void segment_read(const Segment *segment, const Point *point, double *restrict z)
{
    for (int i = 0; i < NZ; i++)
        z[i] = i < NX ? segment->w[NV + i] : 0;
    for (int j = 0; j < NS; j++) {
        add_scaled(z, segment->h * point->slope[j], segment->slope[j], NX);
        add_scaled(z + NX, point->input[j], segment->w + j * NU, NU);
    }
}

/* A step of the dynamics in time is on a node only to within rounding, so the time too is read from just inside. */
static inline void segment_context(const Signals *signals, const Segment *segment, double s, double *context)
{
    const double of_segment = 1e-5, of_time = 1e-10;
    signals_within(signals, segment->t, segment->h, s, context);
    if (NSTEP > 0) {
        const double inside = lesser(of_segment * segment->h + of_time * fabs(context[0]), segment->h / 4);
        context[0] = signals->origin + segment->t + clamp(s * segment->h, inside, segment->h - inside);
    }
}

void segment_trace(const Segment *segment, Curve *curve);

/* Outside the horizon, the state at its nearer end. */
void plan_state_at(const Plan *plan, double t, double *x);

void plan_copy(const Plan *source, Plan *target);

#endif
