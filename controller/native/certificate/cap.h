/* The monitor's cap: a bound on z in a cell, given that the error was within the threshold and the noise at a sample at
 * most H earlier. It is the least of three: by the logarithmic norm, by the comparison system and by the flow. */
#ifndef ETMPC_CERTIFICATE_CAP_H
#define ETMPC_CERTIFICATE_CAP_H

#include "certificate/tube.h"

/* The cell must be enclosed, and follow the tube's earlier cells. */
void cap_of(const Claim *claim, const Tube *tube, const Cell *cell, double *cap);

/* The reach of the error at a sample that raised no event. */
void cap_judged(const Claim *claim, double *reach);

#endif
