/* The collocation scheme, as tables. */
#ifndef ETMPC_SCHEME_H
#define ETMPC_SCHEME_H

#include "model.h"

/* A linear reading of a segment: x = x(0) + h * sum of slope[j] * k[j], and u = sum of input[j] * coefficient j. */
typedef struct {
    double s; /* where on the segment, from 0 to 1 */
    double slope[NS];
    double input[NS];
} Point;

/* COLLOCATION           the scheme's points; their slopes are Butcher's matrix. EXPLICIT is 1 if the first is 0
 * HULL                  the Bernstein coefficients of degree NS
 * GAUSS, GAUSS_WEIGHT   the quadrature of the running cost in the NLP
 * PROBE, PROBE_TO_HULL  where a general constraint is read, and from those values to Bernstein coefficients
 * COLLOCATION_TO_INPUT  from the input at the collocation points to its Bernstein coefficients
 * SAMPLE                the NSAMPLE Chebyshev points at which the residual is read. From those values,
 *                       SAMPLE_WEIGHT gives the mean, SAMPLE_TO_HULL the interpolant's Bernstein coefficients,
 *                       and SAMPLE_TO_TAIL its last two Chebyshev coefficients */
#include "scheme_tables.h"

#endif
