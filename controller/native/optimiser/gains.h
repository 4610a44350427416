/* Gains along a plan, from the sampled loop's Riccati recursion. The certificate has the last word. */
#ifndef ETMPC_OPTIMISER_GAINS_H
#define ETMPC_OPTIMISER_GAINS_H

#include "certificate/trajectory.h"

typedef struct {
    double state_weight[NX], input_weight[NU]; /* an infinite one leaves its input uncorrected */
    double reach[NU];                          /* an input is corrected only where it has this much room */
} GainDesign;

/* Appends them to the law's stretches across the delay. */
void gains_design(const Problem *problem, const GainDesign *design, Trajectory *trajectory);

/* Whether the plant runs away within a horizon, from where the plan takes over. */
bool gains_are_vital(const Problem *problem, const Trajectory *trajectory);

#endif
