/* What may push the error within a cell. Each cause adds to it, and the tube knows none of them by name. */
#ifndef ETMPC_CERTIFICATE_PUSH_H
#define ETMPC_CERTIFICATE_PUSH_H

#include "certificate/directions.h"

/* Bounds on each |component| of a signal over a span: on its integral and on its value. */
typedef struct {
    double area[NX], peak[NX];
} Transient;

/* One for each input, and for the first few uncertain parameters. */
enum { MOST_PARAMETER_DIRECTIONS = NP < 12 ? NP : 12, MOST_PUSH_DIRECTIONS = NU + MOST_PARAMETER_DIRECTIONS };

/* The push is a sum: a point of a ball of the unweighted norm, a point of a box, each direction times a number from
 * -1 to 1, and a transient. */
typedef struct {
    double ball, box[NX];
    int directions;
    double direction[MOST_PUSH_DIRECTIONS][NX];
    Transient transient;
} Push;

/* Adds an enclosed vector, times a number of at most `size`: its midpoint as a direction, and its radius to the box. */
void push_add(Push *push, const Interval *vector, double size);

/* These three leave the transient out. The extent in each of the tube's directions, along one row, and of each state.
 */
void push_reach(const Directions *directions, const Push *push, double *reach);
double push_along(const Norm *norm, const Push *push, const double *row);
void push_box(const Push *push, double *box);

/* Widens a push to hold another that has the same causes. */
void push_join(Push *push, const Push *other);

#endif
