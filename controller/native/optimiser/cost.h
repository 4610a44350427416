/* The cost that a plan reports: integrated along its polynomials, and not by the NLP's quadrature. */
#ifndef ETMPC_OPTIMISER_COST_H
#define ETMPC_OPTIMISER_COST_H

#include "certificate/trajectory.h"

double cost_of(const Problem *problem, const Trajectory *trajectory);

#endif
