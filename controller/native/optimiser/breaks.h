/* The times at which the model or a parameter steps or kinks. No polynomial follows those well, so each gets a node. */
#ifndef ETMPC_OPTIMISER_BREAKS_H
#define ETMPC_OPTIMISER_BREAKS_H

#include "certificate/problem.h"

typedef struct {
    int count, most;
    double apart; /* times nearer than this are one */
    double *time; /* [most], rising, and inside the plan's span */
} Breaks;

/* Kinks are left out if they would take over half the room. Of too many steps, the earliest are kept. */
void breaks_find(const Problem *problem, Breaks *breaks);

/* The first after t, or infinity. */
double breaks_next(const Breaks *breaks, double t);

/* Puts a node on each that lies within nodes[0] to nodes[count], by moving one that is near or adding one. Returns the
 * new count, which stays within `most`. */
int breaks_place(const Breaks *breaks, double *nodes, int count, int most);

#endif
