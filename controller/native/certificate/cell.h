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

    /* What the enclosure gives. */
    bool enclosed; /* if not, a declared constant stands for the Jacobian */
    Interval jacobian[NX][NX];
    Push push;
    double pushed[DIRECTIONS]; /* the push's reach */
    double lipschitz, growth;  /* L, and the logarithmic norm mu */
    double speed[NORM];        /* how fast an error of unit norm can grow in each direction */

    Line line[DIRECTIONS]; /* the bound on z; and once the tube is finished, on the error */
} Cell;

#endif
