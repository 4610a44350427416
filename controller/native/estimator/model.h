/* What the estimator takes from the model. All of it is generated; matrices are stored by rows.
 *
 * estimator_sizes.h defines the numbers of states NX, inputs NU (at least 1), parameters NP and outputs NY. NVARIED
 * parameters have a range, and the first NDRIFT of those are estimated. NRATE_JUMP and NOUTPUT_JUMP count the places
 * where the dynamics and the outputs may jump as a state or one of those parameters moves. */
#ifndef ETMPC_ESTIMATOR_MODEL_H
#define ETMPC_ESTIMATOR_MODEL_H

#include "math/table.h"

#include "estimator_sizes.h"

#define AT_LEAST_ONE(n) ((n) > 0 ? (n) : 1) /* C has no empty arrays */

enum {
    NESTIMATED = NX + NDRIFT, /* the states, then the drifting parameters */
    NMOVED = NX + NVARIED,    /* the states, then every parameter that has a range */
    NARGUMENT = NX + NU + 1 + NP,
    FIRST_INPUT = NX, /* the functions' argument is [x; u; t; parameters] */
    TIME = NX + NU,
    FIRST_PARAMETER = TIME + 1
};

extern const int ARGUMENT_OF[NMOVED];
extern const int OWN_STATE[NY];        /* the state that an output reads directly, or -1 */
extern const double OUTPUT_PERIOD[NY]; /* a reading may be off by whole ones; 0 for none */

void estimator_expand_rate(const Polynomial *argument, Polynomial *rate);

/* Enclosures over a box. A Jacobian is by the NMOVED, and is that of the branches. The jumps give the rest: for each,
 * [0, its size] and then the slope of each value by it. */
typedef bool Enclosure(const Interval *argument, Interval *result);
Enclosure estimator_rate, estimator_rate_jacobian, estimator_rate_jumps;
Enclosure estimator_output, estimator_output_jacobian, estimator_output_jumps;

/* The most that `count` jumps can add to value i of n. */
static inline double jumps_on(const Interval *jumps, int count, int n, int i)
{
    double sum = 0;
    for (const Interval *jump = jumps; jump < jumps + count * (1 + n); jump += 1 + n)
        if (jump->hi != 0 && iv_magnitude(jump[1 + i]) != 0)
            sum += jump->hi * iv_magnitude(jump[1 + i]);
    return sum;
}

#endif
