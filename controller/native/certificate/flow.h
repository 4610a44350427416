/* The error as a set, carried along the linearised plant. What linearising leaves out enters as a push. */
#ifndef ETMPC_CERTIFICATE_FLOW_H
#define ETMPC_CERTIFICATE_FLOW_H

#include "certificate/push.h"

typedef struct {
    Matrix map;
    double ball, box[NX], direction[MOST_PUSH_DIRECTIONS][NX];
} Term;

/* The sum over its terms of map * (a ball of the unweighted norm + a box + directions), as in a push. */
enum { MOST_TERMS = NX <= 6 ? 48 : 24 };
typedef struct {
    int terms, directions;
    Term term[MOST_TERMS];
} Flow;

void flow_start(Flow *flow, double ball, const double *box);
void flow_jump(Flow *flow, const double *jump);

/* Carries the set across a cell of length h, inside which `box` bounds each state's error. */
void flow_advance(Flow *flow, const Directions *directions, const Interval (*jacobian)[NX], double h, const Push *push,
                  const double *box);
void flow_reach(const Flow *flow, const Directions *directions, double *reach);

#endif
