/* How much residual the time between updates can afford. */
#ifndef ETMPC_OPTIMISER_BUDGET_H
#define ETMPC_OPTIMISER_BUDGET_H

/* The residual allowed for each second, in the weighted norm, on segments that start before `until`. */
typedef struct {
    double rate, until;
} Budget;

#endif
