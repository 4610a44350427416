/* The tube: how far the true state can be from the prediction. docs/tube.md derives it. */
#ifndef ETMPC_CERTIFICATE_TUBE_H
#define ETMPC_CERTIFICATE_TUBE_H

#include "certificate/enclosure.h"
#include "certificate/flow.h"

typedef struct {
    int capacity; /* of `cell`, which its owner allocates */
    bool ideal;   /* leaves the residual out, to measure what it costs */
    int cells;
    Cell *cell;
    double end;
    double crossing; /* when the measured error can first reach the threshold; NaN until then */
    EtmpcFinding failure;

    /* What the next cell starts from. */
    double reach[DIRECTIONS];
    Flow flow;

    /* Guesses for it: its length, the Jacobian, and whether to make its box from the norm alone. */
    double step;
    Matrix metzler;
    bool scalar;
    Rates rates;
} Tube;

void tube_start(const Claim *claim, Tube *tube);

/* Adds one cell that holds with no monitor. Returns false at the plan's end, or on failure. */
bool tube_grow(const Claim *claim, Tube *tube);

/* Grows it until the measured error can reach the threshold. Returns when that is, or else where it ends. */
double tube_grow_to_crossing(const Claim *claim, Tube *tube);

void tube_cut(const Timing *timing, Tube *tube, double end);

/* monitored.c: carries it on as far as it can, for a plan that acts only while its samples raise no event. */
void tube_grow_monitored(const Claim *claim, Tube *tube);

/* Adds each cell's swing to its lines, which then bound the error itself. It cannot grow after that. */
void tube_finish(const Claim *claim, Tube *tube);

double tube_extent(const Tube *tube, int direction, double t);

#endif
