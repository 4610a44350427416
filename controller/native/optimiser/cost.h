/* The cost that a plan reports: integrated along its polynomials, and not by the NLP's quadrature. */
#ifndef ETMPC_OPTIMISER_COST_H
#define ETMPC_OPTIMISER_COST_H

#include "certificate/trajectory.h"
#include "optimiser/plan.h"

/* `pieces` has the curves of the plan's segments. */
double cost_of(const Problem *problem, const Plan *plan, const Piece *pieces);

/* Its parts. */
double cost_of_segment(const Problem *problem, const Plan *plan, const Segment *segment);
double cost_of_end(const Problem *problem, const Plan *plan);

#endif
