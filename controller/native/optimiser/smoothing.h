/* A price on a held input's slope. Holding a steep input swings the state about its prediction, which widens the tube,
 * and nothing else tells the optimiser so. Where samples are fast it comes to nothing. The reported cost leaves it out.
 */
#ifndef ETMPC_OPTIMISER_SMOOTHING_H
#define ETMPC_OPTIMISER_SMOOTHING_H

#include "optimiser/nlp.h"

/* Sets the prices from the iterate, whose own cost is given. */
void smoothing_pose(Nlp *nlp, double cost);

double smoothing_cost(const Nlp *nlp, const Segment *segment);
void smoothing_linearise(const Nlp *nlp, const Segment *segment, Stage *stage);

#endif
