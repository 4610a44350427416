/* What is not known of the plant. */
#ifndef ETMPC_CERTIFICATE_UNCERTAINTY_H
#define ETMPC_CERTIFICATE_UNCERTAINTY_H

#include "certificate/problem.h"

/* A ball of the unweighted norm, plus a box. */
typedef struct {
    double ball, box[NX];
} Spread;

typedef struct {
    Spread noise, disturbance;
    double noise_norm; /* Th: the noise in the weighted norm */
    int uncertain;     /* how many parameters have a range, */
    int which[SOME(NP)];
    double absolute[SOME(NP)], relative[SOME(NP)]; /* and each parameter's */
    bool hold;                                     /* the plant may apply the input's mean over each sample */
    double prediction_error;                       /* of the plant's copy of a prediction, in the weighted norm */
    double lipschitz;                              /* as declared, or NaN */
} Uncertainty;

/* The settings must be as for `problem_init`. */
void uncertainty_init(Uncertainty *uncertainty, const Problem *problem, const EtmpcSettings *settings);

/* Widens the parameters in a context to hold their true values, and gives how far that is for each. */
void uncertainty_widen(const Uncertainty *uncertainty, Interval *context, double *radius);

/* The most that a function with this enclosed gradient in the context can gain over those radii. */
double uncertainty_gain(const Uncertainty *uncertainty, const Interval *gradient, const double *radius);

#endif
