/* The values that a solve starts from, on a mesh whose times are set. The horizon's first state is given. */
#ifndef ETMPC_OPTIMISER_GUESS_H
#define ETMPC_OPTIMISER_GUESS_H

#include "optimiser/nlp.h"

/* From an old plan, read `shift` later. Past its end, its last state and input are held. */
void guess_from_plan(const Variables *variables, const Plan *old, double shift, const double *state, Plan *plan);

/* The state stays, under resting inputs. `unsettle` breaks the symmetry of that. */
void guess_at_rest(const Variables *variables, const double *state, bool unsettle, Plan *plan);

/* Moves the states after the first a little, with no symmetry. */
void guess_nudge(const Variables *variables, Plan *plan);

/* Puts the model's own guess over one at rest. If it has an input, the states that it leaves out are simulated. */
void guess_as_given(const Problem *problem, const Variables *variables, Plan *plan);

/* Makes a mesh of its own, by simulating under resting inputs with each segment's residual near `allowed`. Returns
 * false if the state escapes, or `most` segments are too few. `boldly` keeps each input at a bound if that costs less,
 * and returns false if none does. */
bool guess_by_simulation(const Problem *problem, const Variables *variables, const double *allowed, int least, int most,
                         const double *state, bool boldly, Plan *plan);

#endif
