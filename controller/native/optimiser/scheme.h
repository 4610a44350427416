/* The collocation scheme, as tables. */
#ifndef ETMPC_OPTIMISER_SCHEME_H
#define ETMPC_OPTIMISER_SCHEME_H

#include "math/chebyshev.h"

/* A linear reading of a segment: x = x(0) + h * sum of slope[j] * k[j], and u = sum of input[j] * coefficient j. */
typedef struct {
    double s; /* where on the segment, from 0 to 1 */
    double slope[NS];
    double input[NS];
    double input_by_s[NS]; /* likewise, the derivative of u */
} Point;

/* A constraint row: Bernstein coefficient `coefficient` of path constraint `constraint`. The soft constraints are
 * numbered after the others, and then each input's rate. */
typedef struct {
    int constraint, coefficient;
    bool has_input;
} Row;

/* COLLOCATION           the scheme's points; their slopes are Butcher's matrix.
 * HULL                  the Bernstein coefficients of degree NS
 * GAUSS, GAUSS_WEIGHT   the quadrature of the running cost in the NLP
 * PROBE, PROBE_TO_HULL  where a general constraint is read, and from those values to Bernstein coefficients
 * COLLOCATION_TO_INPUT  from the input at the collocation points to its Bernstein coefficients
 * ROWS                  a segment's NROW constraint rows; those of affine constraints, NPROBE for each general and each
 *                       soft one, and from FIRST_RATE on those of rate limits
 * CONTINUOUS            the inputs that may not jump
 * QP_ORDER              a segment's variables as the QP has them: the first coefficients of the NCARRIED inputs that
 *                       join at nodes come last. Those are all inputs, or else the continuous ones */
#include "scheme_tables.h"

static inline int carried_input(int c) { return QP_ORDER[NW - NCARRIED + c]; }

#endif
