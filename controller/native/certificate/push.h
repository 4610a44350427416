/* What may push the error within a cell. Each cause adds to it, and the tube knows none of them by name. */
#ifndef ETMPC_CERTIFICATE_PUSH_H
#define ETMPC_CERTIFICATE_PUSH_H

#include "certificate/directions.h"

/* Bounds on each |component| of a signal over a span: on its integral and on its value. */
typedef struct {
    double area[NX], peak[NX];
} Transient;

/* The push is a sum: a point of a ball of the unweighted norm, a point of a box, and a transient. */
typedef struct {
    double ball, box[NX];
    Transient transient;
} Push;

/* The extent of all but the transient. */
static inline void push_reach(const Directions *directions, const Push *push, double *reach)
{
    for (int d = 0; d < DIRECTIONS; d++)
        reach[d] = 0;
    reach_add(directions, push->ball, push->box, reach);
}

#endif
