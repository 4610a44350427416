/* The feedback beside the plant. At each sample it takes the gain of that time, adds gain * (measurement - prediction)
 * to the plan's input, and clips the sum to the input's bounds. The correction lasts until the next sample, or the next
 * takeover. Across the delay the gains and the prediction are those of the acting plan. */
#ifndef ETMPC_CERTIFICATE_LAW_H
#define ETMPC_CERTIFICATE_LAW_H

#include "certificate/problem.h"

typedef struct {
    double t; /* from when it holds */
    double gain[NU][NX];
} Stretch;

/* Stretches before `first` cross the delay. With a count of 0 there is no feedback. */
typedef struct {
    int count, first;
    Stretch *stretch;
} Law;

/* Across the delay, the correction is gain * (measurement - this plan's prediction), plus a part that is known:
 * gain * (this plan's prediction - the acting plan's). A piece's input includes a constant that stands for that part.
 */
typedef struct {
    double included[NU];
    Interval known[NU]; /* its range over the piece */
} Foreseen;

static inline int law_stretch_at(const Law *law, double t)
{
    int n = 0;
    while (n + 1 < law->count && law->stretch[n + 1].t <= t)
        n++;
    return n;
}

#endif
