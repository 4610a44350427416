/* A span of one piece, over which the error's rate is enclosed: e' = J e + a push. */
#ifndef ETMPC_CERTIFICATE_CELL_H
#define ETMPC_CERTIFICATE_CELL_H

#include "certificate/push.h"

typedef struct {
    double t, h;
    int piece;
    double jump[NX]; /* of the error, at its start */
    Push push;
    double pushed[DIRECTIONS]; /* the push's reach */
    double lipschitz, growth;  /* L, and the logarithmic norm mu */
    double speed[NORM];        /* how fast an error of unit norm can grow in each direction */
    Line line[DIRECTIONS];     /* the bound on the error */
} Cell;

#endif
