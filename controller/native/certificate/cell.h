/* A span of one piece, over which the error's rate is enclosed: z' = J z + a push.
 *
 * z is the error, less a swing that comes and goes within each sample: B0 w, for a held input. */
#ifndef ETMPC_CERTIFICATE_CELL_H
#define ETMPC_CERTIFICATE_CELL_H

#include "certificate/hold.h"

typedef struct {
    double t, h;
    int piece;

    /* What the plan alone decides. */
    double jump[NX]; /* of z, at its start */
    Transient residual;
    Hold hold[NU];
    double by_input[NX][NU];          /* B0 */
    double swing[NX], at_samples[NX]; /* the most that the swing is: at any time, and at a sample */

    double correction[NU]; /* the most that feedback moves each input from the plan's */

    /* What the enclosure gives. */
    bool enclosed; /* if not, a declared constant stands for the Jacobian */
    Interval jacobian[NX][NX];
    Interval by_applied[NU][NX]; /* B, by columns; only under feedback */
    Push push;
    double pushed[DIRECTIONS]; /* the push's reach */
    double lipschitz, growth;  /* L, and the logarithmic norm mu */
    double speed[NORM];        /* how fast an error of unit norm can grow in each direction */

    Line line[DIRECTIONS]; /* the bound on z; and once the tube is finished, on the error */
} Cell;

/* cells.c: under feedback, the most that row . z' can be for z inside `box`, but for the transient. */
double cell_rate_along(const Norm *norm, const Cell *cell, const double *row, const double *box);

#endif
