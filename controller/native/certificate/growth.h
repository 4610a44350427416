/* How the error can grow within one cell, by the logarithmic norm and by the comparison system. `start` is its reach at
 * the cell's start, and `metzler` bounds the Jacobian: its diagonal from above, and the rest in magnitude. */
#ifndef ETMPC_CERTIFICATE_GROWTH_H
#define ETMPC_CERTIFICATE_GROWTH_H

#include "certificate/cell.h"

/* The integral of e^(mu t) from 0 to h, or slightly more. */
double growth_exposure(double mu, double h);

/* The weighted norm that a transient of these areas can become within h. */
double growth_of_transient(const Norm *norm, const double *area, double mu, double lipschitz, double h);

/* The largest that b can get within h, from `start`, under b' <= mu b + input. */
double growth_top(double start, double mu, double input, double h);

/* A guess at a box that holds the error throughout. With `scalar`, it is made from the norm alone. */
void growth_assume_box(const Directions *directions, const Matrix *metzler, const Cell *cell, const double *start,
                       bool scalar, double *box);

/* The cell's lines and end values, for an error that stays in `box`. Shrinks the box, and returns whether the
 * error does stay in it. With no Jacobian, the cell's constants bound the norm alone. */
bool growth_in_box(const Directions *directions, const Matrix *metzler, Cell *cell, const double *start, double *box,
                   double *end);

#endif
