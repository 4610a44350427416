/* What the certificate takes from the model. These functions are generated; matrices are stored by rows.
 *
 * RATE_IS_LINEAR says that the dynamics have no curvature. NJUMP counts the places where they may jump as a state, an
 * input or a parameter moves. RATE_IS_OPAQUE says that they use an operation with no enclosure, such as an external
 * function, and STATE_IS_OPAQUE that the state moves it. Only then are their NPART parts watched: the operations that
 * could make a narrow peak or a step. */
#ifndef ETMPC_CERTIFICATE_MODEL_H
#define ETMPC_CERTIFICATE_MODEL_H

#include "math/sizes.h"
#include "math/table.h"

extern const double PERIOD[NX];   /* 0 for a state that has none */
extern const double MAX_RATE[NU]; /* 0 for an input that may jump; infinite for a continuous one with no limit */

void model_rate(const double *z, const double *context, double *rate);
void model_rate_drift(const double *z, const double *context, double *by_context);
void model_parts(const double *z, const double *context, double *parts);
void model_general(const double *z, const double *context, double *values);

/* The dynamics, with each jump that the state moves spread over the box `blur`. Newton's method finds no solution
 * across a jump, and a plant that dry friction holds still has none. */
void model_smooth_rate(const double *z, const double *context, const double *blur, double *rate);
void model_smooth_rate_jacobian(const double *z, const double *context, const double *blur, double *by_z);

/* The NE end constraints. */
void model_end(const double *x, const double *initial, const double *context, double *values);
void model_end_jacobian(const double *x, const double *initial, const double *context, double *by_x);

/* The rate along a span, on polynomial models. */
void expand_rate(const Polynomial *z, const Polynomial *context, Polynomial *rate);

/* Enclosures over a box. Those of values return false if a value may jump inside it. */
bool enclose_rate(const Interval *z, const Interval *context, Interval *rate);
bool enclose_rate_jacobian(const Interval *z, const Interval *context, Interval *by_x);
bool enclose_rate_by_inputs(const Interval *z, const Interval *context, Interval *columns);     /* [NU][NX] */
bool enclose_rate_by_parameters(const Interval *z, const Interval *context, Interval *columns); /* [NP][NX] */

/* The derivative of the rate is that of its branches. This gives the rest: for each jump, [0, its size] and then the
 * NX slopes of the rate by it. `jump_depends` says which of [z; context] can move each one. */
bool enclose_jumps(const Interval *z, const Interval *context, Interval *sizes_and_slopes);
extern const bool jump_depends[SOME(NJUMP)][NZ + NCONTEXT];

bool enclose_parts(const Interval *z, const Interval *context, Interval *parts);
bool enclose_general(const Interval *z, const Interval *context, Interval *values);
bool enclose_general_jacobian(const Interval *z, const Interval *context, Interval *by_z_and_context);
bool enclose_end(const Interval *x, const Interval *initial, const Interval *context, Interval *values);
bool enclose_end_jacobian(const Interval *x, const Interval *initial, const Interval *context, Interval *by_x);

#endif
