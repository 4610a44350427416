#include "acados/ladder.h"

#include <stdlib.h>

#include "acados/ocp_nlp/ocp_nlp_sqp_rti.h"
#include "acados_solver_ocp.h"

static const double LADDER_BYTES = 200 << 20; /* rungs past this are made when a mesh first needs them */
static const double STAGE_BYTES = 200.0 * (NW + NROW) * NW;
static const double PROBE_MARGIN = 2, STAGE_OVERHEAD = 64 << 10, RUNG_OVERHEAD = 1 << 20;
enum { RUNG_STEP = 8 }; /* each rung is longer than the last by 1 and this part of it */

typedef void Step(ocp_nlp_config *, ocp_nlp_dims *, ocp_nlp_in *, ocp_nlp_out *, ocp_nlp_opts *, ocp_nlp_memory *,
                  ocp_nlp_workspace *);

/* The solver's own entry point lays out and clears its work space on every call, and prints on a failure. */
static void take_step(const Rung *rung, Step *step)
{
    step(rung->config, rung->dims, rung->in, rung->out, rung->options, rung->memory, rung->work);
}

void rung_build_qp(const Rung *rung)
{
    take_step(rung, ocp_nlp_approximate_qp_matrices);
    take_step(rung, ocp_nlp_approximate_qp_vectors_sqp);
}

void rung_close(Rung *rung)
{
    if (!rung->capsule)
        return;
    ocp_acados_free(rung->capsule);
    ocp_acados_free_capsule(rung->capsule);
    rung->capsule = NULL;
}

/* acados does not check its allocations, so as much as it can need is asked for first, and given back. */
static bool has_memory_for(int stages)
{
    void *volatile probe =
        malloc((size_t)((stages + 1) * (PROBE_MARGIN * STAGE_BYTES + STAGE_OVERHEAD) + RUNG_OVERHEAD));
    const bool enough = probe != NULL;
    free(probe);
    return enough;
}

static bool open_rung(Ladder *ladder, Rung *rung)
{
    if (!has_memory_for(rung->stages))
        return false;
    double steps[rung->stages];
    for (int k = 0; k < rung->stages; k++)
        steps[k] = 1; /* acados scales each stage's cost by its step */
    ocp_solver_capsule *capsule = ocp_acados_create_capsule();
    if (!capsule || ocp_acados_create_with_discretization(capsule, rung->stages, steps))
        return false;
    rung->capsule = capsule;
    rung->config = capsule->nlp_config;
    rung->dims = capsule->nlp_dims;
    rung->in = capsule->nlp_in;
    rung->out = capsule->nlp_out;
    for (int k = 0; k <= rung->stages; k++)
        callbacks_bind(k < rung->stages ? &ladder->callbacks[k] : &ladder->end, rung->in, k, rung->stages);
    rung->options = ((ocp_nlp_sqp_rti_opts *)capsule->nlp_opts)->nlp_opts;
    rung->memory = ((ocp_nlp_sqp_rti_memory *)capsule->nlp_solver->mem)->nlp_mem;
    rung->work = ((ocp_nlp_sqp_rti_workspace *)capsule->nlp_solver->work)->nlp_work;
    take_step(rung, ocp_nlp_alias_memory_to_submodules);
    take_step(rung, ocp_nlp_initialize_submodules);
    return true;
}

Rung *ladder_init(Ladder *ladder, const Posed *posed, int usual_stages, int most_stages)
{
    ladder->callbacks = calloc(most_stages, sizeof *ladder->callbacks);
    bool sound = ladder->callbacks != NULL;
    for (int k = 0; sound && k < most_stages; k++)
        ladder->callbacks[k] = callbacks_for(posed, k);
    ladder->end = callbacks_for(posed, -1);

    Rung *largest = ladder->rung;
    for (int stages = 0, total = 0; sound && stages < most_stages;) {
        Rung *rung = &ladder->rung[ladder->rungs++];
        stages = lesser(stages + 1 + stages / RUNG_STEP, stages < usual_stages ? usual_stages : most_stages);
        total += rung->stages = stages;
        if (total == 1 || (stages <= usual_stages && total * STAGE_BYTES < LADDER_BYTES))
            sound = open_rung(ladder, largest = rung);
    }
    return sound ? largest : NULL;
}

void ladder_free(Ladder *ladder)
{
    for (int i = 0; i < ladder->rungs; i++)
        rung_close(&ladder->rung[i]);
    free(ladder->callbacks);
}

Rung *ladder_rung(Ladder *ladder, int stages)
{
    Rung *rung = ladder->rung;
    while (rung->stages < stages)
        rung++;
    return rung->capsule || open_rung(ladder, rung) ? rung : NULL;
}
