/* The functions that are generated from the model. z is [x; u], a context is [t; parameters], and matrices are
 * stored by rows.
 *
 * model_sizes.h defines the numbers of states NX, inputs NU (a model with none gets one that does nothing),
 * parameters NP, collocation points NS, affine path constraints NA, other ("general") path constraints NG, end
 * constraints NE, interpolation points of a general constraint NPROBE, and constraint rows of a segment NROW.
 * RATE_IS_LINEAR says that the dynamics have no curvature; RATE_CAN_JUMP, that they may be discontinuous in the
 * state; and NPART counts their parts: the operations that could make a narrow peak or a step. */
#ifndef ETMPC_MODEL_H
#define ETMPC_MODEL_H

#include "interval.h"
#include "model_sizes.h"

#define SOME(n) ((n) > 0 ? (n) : 1) /* C has no empty arrays */

enum {
    NZ = NX + NU,
    NCONTEXT = 1 + NP,
    NV = NS * NU, /* a stage's controls: the input's Bernstein coefficients, one after another */
    NW = NV + NX  /* a stage's variables: its controls, then its first state */
};

void model_rate(const double *z, const double *context, double *rate);
void model_rate_jacobian(const double *z, const double *context, double *by_z);
void model_rate_drift(const double *z, const double *context, double *by_context);
void model_parts(const double *z, const double *context, double *parts);
void model_running(const double *z, const double *context, double *cost);
void model_running_derivatives(const double *z, const double *context, double *gradient, double *hessian);
void model_general(const double *z, const double *context, double *values);
void model_general_jacobian(const double *z, const double *context, double *by_z);

/* The terminal cost, then the NE end constraints. */
void model_end(const double *x, const double *initial, const double *context, double *values);
void model_end_jacobian(const double *x, const double *initial, const double *context, double *by_x);

/* Of the weighted sum of the values. */
void model_rate_hessian(const double *z, const double *context, const double *weights, double *hessian);
void model_general_hessian(const double *z, const double *context, const double *weights, double *hessian);
void model_end_hessian(const double *x, const double *initial, const double *context, const double *weights,
                       double *hessian);

/* Enclosures over a box. Those of values return false if a value may jump inside it, which voids the Jacobian's.
 * The end's leave out the terminal cost. */
bool enclose_rate(const Interval *z, const Interval *context, Interval *rate);
bool enclose_rate_jacobian(const Interval *z, const Interval *context, Interval *by_x);
bool enclose_parts(const Interval *z, const Interval *context, Interval *parts);
bool enclose_general(const Interval *z, const Interval *context, Interval *values);
bool enclose_general_jacobian(const Interval *z, const Interval *context, Interval *by_z_and_context);
bool enclose_end(const Interval *x, const Interval *initial, const Interval *context, Interval *values);
bool enclose_end_jacobian(const Interval *x, const Interval *initial, const Interval *context, Interval *by_x);

#endif
