/* acados allocates for a fixed number of stages, so there is a ladder of the solvers that acados_template generated.
 * A mesh takes the least that is long enough, and the spare stages pass the state through. */
#ifndef ETMPC_ACADOS_LADDER_H
#define ETMPC_ACADOS_LADDER_H

#include "acados/callbacks.h"

enum { MOST_RUNGS = 96 };

typedef struct {
    int stages;
    struct ocp_solver_capsule *capsule; /* NULL while the rung is closed. It owns the rest. */
    ocp_nlp_config *config;
    ocp_nlp_dims *dims;
    ocp_nlp_in *in;
    ocp_nlp_out *out;
    ocp_nlp_opts *options;
    ocp_nlp_memory *memory;
    ocp_nlp_workspace *work;
} Rung;

typedef struct {
    int rungs;
    Rung rung[MOST_RUNGS];
    Callbacks *callbacks, end;
} Ladder;

/* Takes a ladder of zeros. Returns the longest rung that it opened, or NULL if memory ran out. */
Rung *ladder_init(Ladder *ladder, const Posed *posed, int usual_stages, int most_stages);
void ladder_free(Ladder *ladder);

/* The shortest rung with so many stages, opened; NULL if memory ran out. */
Rung *ladder_rung(Ladder *ladder, int stages);

void rung_build_qp(const Rung *rung);
void rung_close(Rung *rung);

#endif
