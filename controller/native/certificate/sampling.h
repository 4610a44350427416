/* The correction that one sample makes. docs/feedback.md derives each bound.
 *
 * Sample j comes somewhere in a window around j periods. The flow takes its correction c at the window's opening, and
 * all by which the true one may differ from c is a push on the input. */
#ifndef ETMPC_CERTIFICATE_SAMPLING_H
#define ETMPC_CERTIFICATE_SAMPLING_H

#include "certificate/cell.h"
#include "certificate/generators.h"

typedef struct {
    int index;
    double opens, closes, next; /* its window, and when the next one's opens */
    int first, last;            /* the stretches of the law that may hold at it */
    double reach[NU];           /* of c */
    double doubt[NU];           /* how far the true correction may be from c, once it is made */
    double step[NU];            /* and how far the one before it may be, */
    double before[NU];          /* which is itself at most this */
} Sample;

/* The sample that the plan starts from. Its correction is known, so c is 0. */
void sample_first(const Claim *claim, Sample *sample);

/* Moves on to the next sample, whose window opens within this cell. Returns false once windows may overlap. */
bool sample_next(const Claim *claim, const Cell *cell, Generators *set, Sample *sample);

/* These add to the doubt what the error does within the window: as a cell begins, and over a time in it, in `box`. */
void sample_enter_cell(const Claim *claim, const Cell *cell, Sample *sample);
void sample_wait(const Claim *claim, const Cell *cell, const double *box, double time, Sample *sample);

/* The range of the known correction that a cell's input does not include, from `since` to the cell's end. */
Interval sample_offset(const Claim *claim, const Cell *cell, double since, int u);

/* What that offset and clipping add to a correction of this size, at most. */
double sample_clipped(const Problem *problem, const Cell *cell, int u, Interval offset, double size);

#endif
