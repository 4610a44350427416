/* The bounds on the time between updates: how long the measured error is sure to stay under the threshold. */
#ifndef ETMPC_CERTIFICATE_BOUNDS_H
#define ETMPC_CERTIFICATE_BOUNDS_H

#include "certificate/tube.h"

/* NaN if there is none. It grows the tube as far as it needs. Unless `precise`, it is found to a part of a sample. */
double bound_of(const Claim *claim, Tube *tube, EtmpcBound kind, bool precise);

/* The constant behind the bounds, up to a time: the declared one, or else the tube's largest. */
double bound_lipschitz(const Claim *claim, const Tube *tube, double until);

/* The most that the steady push can be in the weighted norm, up to a time. */
double bound_disturbance(const Tube *tube, double until);

#endif
