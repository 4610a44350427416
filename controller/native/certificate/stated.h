/* What the model states beside its constraints: inputs that may not jump or move too fast, and periods. */
#ifndef ETMPC_CERTIFICATE_STATED_H
#define ETMPC_CERTIFICATE_STATED_H

#include "certificate/tube.h"

/* From the takeover on, each continuous input starts where it was left, and keeps its rate limit. */
EtmpcFinding stated_check_inputs(const Claim *claim);

/* A monitor compares modulo the periods, and the tube takes its word for the plain error. They are the same thing
 * while the error and the noise, which the tube's start covers, stay under half a period together. */
EtmpcFinding stated_check_periods(const Claim *claim, const Tube *tube);

#endif
