/* What the optimiser takes from the model, beyond what the certificate does. These functions are generated. */
#ifndef ETMPC_OPTIMISER_MODEL_H
#define ETMPC_OPTIMISER_MODEL_H

#include "certificate/model.h"

void model_running(const double *z, const double *context, double *cost);
void model_running_derivatives(const double *z, const double *context, double *gradient, double *hessian);
void model_general_jacobian(const double *z, const double *context, double *by_z);

/* Of the weighted sum of the values. */
void model_rate_hessian(const double *z, const double *context, const double *weights, double *hessian);
void model_general_hessian(const double *z, const double *context, const double *weights, double *hessian);
void model_end_hessian(const double *x, const double *initial, const double *context, const double *weights,
                       double *hessian);

#endif
