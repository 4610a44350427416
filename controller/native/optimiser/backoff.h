/* How far the optimiser should keep from a constraint: the tube, and a margin for the next plan. */
#ifndef ETMPC_OPTIMISER_BACKOFF_H
#define ETMPC_OPTIMISER_BACKOFF_H

#include "certificate/tube.h"

/* The tube changes a little from one solve to the next. */
static const double HEADROOM = 1.03;

/* What the optimiser leaves free beyond the tube, for the next plan. It sets in between the two takeovers. */
typedef struct {
    double until;            /* the earliest next takeover; 0 before there is a tube */
    double tail[DIRECTIONS]; /* stands for the tube past its end */
    double extra[DIRECTIONS];
    double ceiling[DIRECTIONS]; /* a tube that is wider than this is not made room for */
    double correction[NU];      /* what feedback may add to each input */
} Margin;

/* The tube is the latest that there is, which at first is the last update's. */
typedef struct {
    const Problem *problem;
    const Uncertainty *uncertainty;
    const Tube *tube;
    Margin margin;
    /* If over 0, the back-off is the tube alone until the next plan can act, and takes this long to reach its full
     * size. That leaves a plant room to recover, where it must first go nearer a constraint in order to get away. */
    double recovery;
} Backoff;

/* A line above the wanted back-off in one direction, between two times. The `first` segment's starts as low as it can,
 * since its state is given. */
Line backoff_cover(const Backoff *backoff, int direction, double from, double to, bool first);

#endif
