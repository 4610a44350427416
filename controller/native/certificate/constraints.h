/* Whether the prediction, widened by its tube, keeps the constraints. Past the tube's end, where the guarantee has
 * ended, the prediction alone must. */
#ifndef ETMPC_CERTIFICATE_CONSTRAINTS_H
#define ETMPC_CERTIFICATE_CONSTRAINTS_H

#include "certificate/tube.h"

typedef struct {
    EtmpcFinding finding; /* the worst */
    double excess;        /* its size, in nominal units */
    double onset;         /* when the first violation may begin */
    double clear;         /* when the last violation ends */
    bool from_start;      /* a path constraint is already crossed at the takeover */
} Judgement;

/* `unit` has each path constraint's usual size. It ranks the violations, and decides none. */
Judgement constraints_check(const Claim *claim, const Tube *tube, const double *unit);

#endif
