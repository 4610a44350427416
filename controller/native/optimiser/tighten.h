/* The rows' bounds: each constraint, backed off. The certificate has the last word. */
#ifndef ETMPC_OPTIMISER_TIGHTEN_H
#define ETMPC_OPTIMISER_TIGHTEN_H

#include "optimiser/backoff.h"
#include "optimiser/nlp.h"

typedef struct {
    EtmpcTightening kind;
    Backoff wanted;
    const double *allowed;        /* the tolerance, as an absolute error */
    Line (*backoff)[SOME(NPATH)]; /* what `tighten` last gave each stage */
} Tightening;

void tighten(Tightening *tightening, Nlp *nlp);

/* The back-off from path constraint c at the end of stage k, where the next stage's line starts too. */
double tighten_at_node(const Tightening *tightening, const Nlp *nlp, int k, int c);

/* Whether the plan breaks the rows as now tightened, by over `share` of a back-off, where it had met them. */
bool tighten_is_broken(const Tightening *tightening, const Nlp *nlp, double share);

/* Raises the demand where the Bernstein rows' conservatism costs over `share` of the plan's cost. */
void tighten_demand(const Tightening *tightening, Nlp *nlp, double cost, double share);

#endif
