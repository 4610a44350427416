/* The directions in which the error is bounded. A `reach` holds a bound for each. */
#ifndef ETMPC_CERTIFICATE_DIRECTIONS_H
#define ETMPC_CERTIFICATE_DIRECTIONS_H

#include "math/norm.h"

/* Each state, each affine constraint's normal, and the weighted norm. */
enum { NORM = NX + NA, DIRECTIONS };

typedef struct {
    Norm norm;
    double normal[SOME(NA)][NX];
    double dual[DIRECTIONS];  /* the most that each can be, for an error of unit weighted norm */
    double plain[DIRECTIONS]; /* and of unit unweighted norm */
} Directions;

/* `affine` has a row of NZ for each constraint. */
void directions_init(Directions *directions, double p, const double *scales, const double *affine);

/* The magnitudes of the row a' J, over an interval matrix. */
void interval_row(const double *a, const Interval (*jacobian)[NX], double *row);

/* Adds the extent of a ball of the unweighted norm, and of a box. */
void reach_add(const Directions *directions, double ball, const double *box, double *reach);

/* Adds the extent of a vector, times a number from -1 to 1. */
void reach_add_vector(const Directions *directions, const double *vector, double *reach);

/* Lowers each bound to what the others imply. */
void reach_reconcile(const Directions *directions, double *reach);

/* The most that a function with this enclosed gradient in x can gain within a reach. */
double reach_gain(const Directions *directions, const Interval *gradient, const double *reach);

/* n values as intervals; the states among them widened by `reach`, if it is not NULL. */
static inline void interval_box(const double *z, const double *reach, int n, Interval *box)
{
    for (int i = 0; i < n; i++)
        box[i] = reach && i < NX ? (Interval){z[i] - reach[i], z[i] + reach[i]} : iv_point(z[i]);
}

#endif
