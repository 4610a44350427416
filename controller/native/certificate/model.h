/* What the certificate takes from the model. These functions are generated; matrices are stored by rows.
 *
 * RATE_IS_LINEAR says that the dynamics have no curvature; RATE_CAN_JUMP, that they may be discontinuous in the state;
 * and NPART counts their parts: the operations that could make a narrow peak or a step. */
#ifndef ETMPC_CERTIFICATE_MODEL_H
#define ETMPC_CERTIFICATE_MODEL_H

#include "math/interval.h"
#include "math/sizes.h"

extern const double PERIOD[NX];   /* 0 for a state that has none */
extern const double MAX_RATE[NU]; /* 0 for an input that may jump; infinite for a continuous one with no limit */

void model_rate(const double *z, const double *context, double *rate);
void model_rate_jacobian(const double *z, const double *context, double *by_z);
void model_rate_drift(const double *z, const double *context, double *by_context);
void model_parts(const double *z, const double *context, double *parts);
void model_general(const double *z, const double *context, double *values);

/* The NE end constraints. */
void model_end(const double *x, const double *initial, const double *context, double *values);
void model_end_jacobian(const double *x, const double *initial, const double *context, double *by_x);

/* Enclosures over a box. Those of values return false if a value may jump inside it, which voids the Jacobian's. */
bool enclose_rate(const Interval *z, const Interval *context, Interval *rate);
bool enclose_rate_jacobian(const Interval *z, const Interval *context, Interval *by_x);
bool enclose_parts(const Interval *z, const Interval *context, Interval *parts);
bool enclose_general(const Interval *z, const Interval *context, Interval *values);
bool enclose_general_jacobian(const Interval *z, const Interval *context, Interval *by_z_and_context);
bool enclose_end(const Interval *x, const Interval *initial, const Interval *context, Interval *values);
bool enclose_end_jacobian(const Interval *x, const Interval *initial, const Interval *context, Interval *by_x);

#endif
