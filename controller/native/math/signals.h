/* The context of the model's functions: plant time, and the parameters, which are linear between their knots. */
#ifndef ETMPC_MATH_SIGNALS_H
#define ETMPC_MATH_SIGNALS_H

#include "math/interval.h"
#include "math/sizes.h"

typedef struct {
    const int *start;
    const double *points;
    double origin; /* the measurement's plant time; every t below is relative to it */
    bool is_live[SOME(NP)];
    double live[SOME(NP)]; /* a live parameter keeps this value, whatever its points say */
} Signals;

/* The context at t, on the linear piece that holds `inside`. That settles which side of a step t is on. */
void signals_at(const Signals *signals, double t, double inside, double *context);

/* The context at a share s of the span of length h from t. At either end, it is that of the span's own side. */
static inline void signals_within(const Signals *signals, double t, double h, double s, double *context)
{
    const double inside = 1e-9;
    signals_at(signals, t + s * h, t + lerp(inside, 1 - inside, s) * h, context);
}

void signals_slope(const Signals *signals, double inside, double *slope);

/* The first knot of any parameter after t, or infinity. */
double signals_next_knot(const Signals *signals, double t);

/* The context's range between two times. */
void signals_enclose(const Signals *signals, double from, double to, Interval *context);

#endif
