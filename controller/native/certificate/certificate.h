/* The certificate. It takes the problem, the uncertainty and a plan's measured polynomials, and returns a tube, a
 * schedule and a verdict. It knows nothing of how the plan was made, so this folder and math/ are all that a reader
 * must trust. */
#ifndef ETMPC_CERTIFICATE_CERTIFICATE_H
#define ETMPC_CERTIFICATE_CERTIFICATE_H

#include "certificate/constraints.h"
#include "certificate/corrected.h"

typedef struct {
    Tube tube;              /* it ends where the guarantee does */
    Correction *correction; /* needed only under feedback */
    double bounds[ETMPC_BOUND_COUNT], lipschitz;
    double next_request;   /* the next plan must be asked for by then */
    double least_interval; /* and no event comes sooner */
    EtmpcFinding coverage; /* why the tube or the schedule falls short, if either does */
} Certificate;

/* First grow the tube, and schedule the next request. */
void certificate_cover(const Claim *claim, bool all_bounds, Certificate *certificate);

/* When the next plan can act at the earliest. */
double certificate_earliest_renewal(const Timing *timing);

/* In stc, the time by which the next plan must act. */
double certificate_allowed(const Claim *claim, const Certificate *certificate);

/* Drops the cells past `end`, which stay in memory, and brings the next request forward to suit. Returns false, and
 * changes nothing, if the next plan could not act by then. */
bool certificate_shorten(const Claim *claim, Certificate *certificate, double end);

/* Then judge. `unit` is as for `constraints_check`. */
Judgement certificate_judge(const Claim *claim, const Certificate *certificate, const double *unit);

static inline bool is_violation(EtmpcVerdict verdict)
{
    return verdict == ETMPC_PATH_UPPER || verdict == ETMPC_PATH_LOWER || verdict == ETMPC_END_MISSED;
}

#endif
