/* What the optimiser takes from the model, beyond what the certificate does. All of it is generated. */
#ifndef ETMPC_OPTIMISER_MODEL_H
#define ETMPC_OPTIMISER_MODEL_H

#include "certificate/model.h"
#include "optimiser/scheme.h"

/* `costed` is [x; u; the continuous inputs' rates]. `initial` is the state at the takeover, and `elapsed` the time
 * since then. */
void model_running(const double *costed, const double *context, const double *initial, const double *elapsed,
                   double *cost);
void model_running_derivatives(const double *costed, const double *context, const double *initial,
                               const double *elapsed, double *gradient, double *hessian);
void model_terminal(const double *x, const double *context, const double *initial, const double *elapsed, double *cost);
void model_terminal_derivatives(const double *x, const double *context, const double *initial, const double *elapsed,
                                double *gradient, double *hessian);

/* [x; u] as the model guesses it, with NaN where it does not. HAS_GUESS says that it guesses anything. */
void model_guess(const double *context, const double *initial, const double *elapsed, double *z);

/* The constraints that are read at probes: the NG general ones, then the NSOFT soft ones. */
void model_probed(const double *z, const double *context, double *values);
void model_probed_jacobian(const double *z, const double *context, double *by_z);
extern const double SOFT_PRICE[SOME(NSOFT)]; /* for each unit and second */

/* The branches that each of the dynamics' NSWITCH switches in time may take. The first NSTEP can make a step. */
bool enclose_switches(const Interval *context, Interval *branches);

/* Of the weighted sum of the values. */
void model_smooth_rate_hessian(const double *z, const double *context, const double *blur, const double *weights,
                               double *hessian);
void model_probed_hessian(const double *z, const double *context, const double *weights, double *hessian);
void model_end_hessian(const double *x, const double *initial, const double *context, const double *weights,
                       double *hessian);

#endif
