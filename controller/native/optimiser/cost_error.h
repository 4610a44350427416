/* What a finer mesh would change in the cost, found by solving on one that has each segment halved.
 *
 * That takes in all that the mesh costs: an input that is too plain, the rows' conservatism, and whatever the optimiser
 * has earned from the scheme's error. The costates tell which segment each part of the change is due to. */
#ifndef ETMPC_OPTIMISER_COST_ERROR_H
#define ETMPC_OPTIMISER_COST_ERROR_H

#include "optimiser/nlp.h"

/* The cost of an error that the tolerance allows, along the NLP's plan. No cost is worth resolving under that. */
double cost_error_floor(const Nlp *nlp);

/* `fine` has each node of `coarse`, and both are solved. Leaves in each coarse segment's demand how many segments its
 * span needs for the cost to be within `share`, and returns the estimate of its present error, as such a share. */
double cost_error_assess(const Problem *problem, const Plan *fine, double least_cost, double share, Plan *coarse);

#endif
