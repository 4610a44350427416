/* The paper's CT bound on the residual, which knows it at the collocation points alone. */
#ifndef ETMPC_CERTIFICATE_COLLOCATION_BOUND_H
#define ETMPC_CERTIFICATE_COLLOCATION_BOUND_H

#include "certificate/trajectory.h"

/* Sampled bounds on the rate's change with each input and with time; the latter has the prediction's bend too. */
typedef struct {
    double by_input[NU], by_time;
} Sensitivity;

Sensitivity collocation_sensitivity(const Problem *problem, const Piece *piece);

/* On the integral of the residual's norm, from the piece's start to `until` in its s. */
double collocation_bound(const Problem *problem, const Piece *piece, const Sensitivity *most, double lipschitz,
                         double until);

#endif
