/* The context of the model's functions: plant time, and the parameters, which are linear between their knots. */
#ifndef ETMPC_SIGNALS_H
#define ETMPC_SIGNALS_H

#include "model.h"

typedef struct {
    const int *start;
    const double *points;
    double origin; /* the measurement's plant time; every t below is relative to it */
} Signals;

/* The context at t, on the linear piece that holds `inside`. That settles which side of a step t is on. */
void signals_at(const Signals *signals, double t, double inside, double *context);

void signals_slope(const Signals *signals, double inside, double *slope);

/* The first knot of any parameter after t, or infinity. */
double signals_next_knot(const Signals *signals, double t);

/* The context's range between two times. */
void signals_enclose(const Signals *signals, double from, double to, Interval *context);

#endif
