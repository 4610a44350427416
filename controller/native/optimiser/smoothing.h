/* A price on a held input's slope. Holding a steep input swings the state about its prediction, which widens the tube,
 * and nothing else tells the optimiser so. Where samples are fast it comes to nothing. The reported cost leaves it out.
 */
#ifndef ETMPC_OPTIMISER_SMOOTHING_H
#define ETMPC_OPTIMISER_SMOOTHING_H

#include "certificate/tube.h"
#include "optimiser/nlp.h"

/* Sets the prices from the iterate, whose own cost is given. */
void smoothing_pose(Nlp *nlp, double cost);

/* Raises or lowers the next solve's prices, by the swing that a tube has. Returns whether they have risen much. */
bool smoothing_adapt(Nlp *nlp, const Tube *tube);

double smoothing_cost(const Nlp *nlp, const Segment *segment);
void smoothing_linearise(const Nlp *nlp, const Segment *segment, Stage *stage);

#endif
