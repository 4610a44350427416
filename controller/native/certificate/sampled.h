/* The residual of dynamics that have no enclosure, from samples. Spans are in the piece's own s, and hold no knot. */
#ifndef ETMPC_CERTIFICATE_SAMPLED_H
#define ETMPC_CERTIFICATE_SAMPLED_H

#include "certificate/trajectory.h"

void sampled_add(const Problem *problem, const Piece *piece, double from, double to, Transient *residual);

/* peaks.c */
bool peaks_may_hide(const Signals *signals, const Piece *piece, double from, double to);

#endif
