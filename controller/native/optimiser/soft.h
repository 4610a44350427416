/* Soft constraints. Each has a row for each Bernstein coefficient of its interpolant, which pays its share of the price
 * for any excess. That is the exact integral where a whole segment is on one side, and a little more at a crossing. */
#ifndef ETMPC_OPTIMISER_SOFT_H
#define ETMPC_OPTIMISER_SOFT_H

#include "optimiser/nlp.h"

/* Sets the rows' bounds, which no tube tightens, and their units. */
void soft_pose(Nlp *nlp);

/* What soft row r of stage k pays for each unit of excess. It stays well under a hard row's penalty. */
double soft_price(const Nlp *nlp, int k, int r);

#endif
