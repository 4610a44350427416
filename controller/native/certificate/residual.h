/* The residual x~' - f(x~, u, t) along a piece. Its bounds are proved, unless RATE_IS_OPAQUE. */
#ifndef ETMPC_CERTIFICATE_RESIDUAL_H
#define ETMPC_CERTIFICATE_RESIDUAL_H

#include "certificate/trajectory.h"

/* Sets the piece's residual. One that has no bound is infinite, and never NaN. */
void residual_measure(const Problem *problem, Piece *piece);

/* Over a part of a measured piece, in its own s. */
void residual_within(const Problem *problem, const Piece *piece, double from, double to, Transient *residual);

#endif
