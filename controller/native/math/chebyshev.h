/* Interpolation at the NSAMPLE Chebyshev points of [0, 1], SAMPLE. From the values there, SAMPLE_WEIGHT gives the mean,
 * SAMPLE_TO_HULL the interpolant's Bernstein coefficients, and SAMPLE_TO_TAIL its last two Chebyshev coefficients.
 * COLLOCATION_POINT has the scheme's NS points. */
#ifndef ETMPC_MATH_CHEBYSHEV_H
#define ETMPC_MATH_CHEBYSHEV_H

#include "math/scalar.h"
#include "math/sizes.h"

#include "chebyshev_tables.h"

#endif
