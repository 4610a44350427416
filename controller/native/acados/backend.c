/* One SQP iteration by acados, in nominal units: it loads the NLP into a rung, solves the QP, and reads the step. */
#include <stdlib.h>
#include <string.h>

#include "acados/ocp_nlp/ocp_nlp_constraints_bgh.h"
#include "acados/ocp_nlp/ocp_nlp_cost_external.h"
#include "acados/ladder.h"
#include "optimiser/qp.h"
#include "optimiser/soft.h"

static const double FAR = 1e4;          /* HPIPM takes no infinite bound; this stands in, as a step */
static const double RATE_PENALTY = 300; /* of a path row's: a rate limit must hold however many others give way */
enum { CONVEX_GUESSES = 200, GUESSES_PER_STAGE = 4, OTHER_GUESSES = 60, INTERIOR_POINT_SWEEPS = 300 };

struct Backend {
    Ladder ladder;
    ActiveSet *active_set;
    int active_set_stages;
    ActiveStage *active;

    /* Of the step in progress. */
    Posed posed;
    QpEffort *effort;
};

/* Of the QP's variable j, in the model's units. */
static inline double value_of(const Nlp *nlp, Role role, int j)
{
    const Segment *segment = &nlp->segment[role.k];
    if (j < QP_CONTROLS && role.kind != SEGMENT)
        return is_idle(role, j) ? 0 : segment->w[j];
    const bool before_jump = role.kind == JUMP && role.k > 0 && place(j) < NU;
    return before_jump ? segment[-1].w[NV - NU + place(j)] : segment->w[place(j)];
}

static bool is_finite_solution(const ocp_qp_out *out)
{
    bool finite = true;
    for (int k = 0; k < out->dim->N; k++)
        finite &= all_finite(out->ux[k].pa, NW) && all_finite(out->pi[k].pa, QP_STATES);
    return finite;
}

static bool guess_active_set(Backend *backend, const Rung *rung, bool convex)
{
    ocp_qp_out *out = rung->memory->qp_out;
    const int most_guesses = convex ? CONVEX_GUESSES + GUESSES_PER_STAGE * rung->stages : OTHER_GUESSES;
    int left = most_guesses;
    const bool settled = active_set_solve(backend->active_set, rung->memory->qp_in, out, backend->active, &left);
    backend->effort->sweeps += (most_guesses - left) * rung->stages;
    return settled && is_finite_solution(out);
}

/* The interior-point method seldom ends where rows give way, but it leaves a good guess. */
static bool solve_by_interior_point(Backend *backend, const Rung *rung)
{
    ocp_qp_xcond_solver_config *solver = rung->config->qp_solver;
    ocp_nlp_memory *memory = rung->memory;
    const int status = solver->evaluate(solver, rung->dims->qp_solver, memory->qp_in, memory->qp_out,
                                        rung->options->qp_solver_opts, memory->qp_solver_mem, rung->work->qp_work);
    active_set_read(memory->qp_in, memory->qp_out, backend->active);
    return is_finite_solution(memory->qp_out) && (status == ACADOS_SUCCESS || guess_active_set(backend, rung, true));
}

static bool fit_active_set(Backend *backend, const Rung *rung)
{
    active_set_destroy(backend->active_set);
    backend->active_set = active_set_create(rung->dims->qp_solver->orig_dims);
    backend->active_set_stages = backend->active_set ? rung->stages : 0;
    return backend->active_set != NULL;
}

Backend *backend_create(int usual_stages, int most_stages)
{
    Backend *backend = calloc(1, sizeof *backend);
    if (!backend)
        return NULL;
    backend->active = calloc(most_stages + 1, sizeof *backend->active);
    backend->posed.role = calloc(most_stages + 1, sizeof *backend->posed.role);
    const Rung *largest = ladder_init(&backend->ladder, &backend->posed, usual_stages, most_stages);
    if (backend->active && backend->posed.role && largest && fit_active_set(backend, largest))
        return backend;
    backend_destroy(backend);
    return NULL;
}

void backend_destroy(Backend *backend)
{
    if (!backend)
        return;
    ladder_free(&backend->ladder);
    active_set_destroy(backend->active_set);
    free(backend->active);
    free(backend->posed.role);
    free(backend);
}

static inline void set_bounds(double *lower, double *upper, double low, double high, double value)
{
    *lower = greater(low, lesser(value, high) - FAR * greater(1, fabs(value)));
    *upper = lesser(high, greater(value, low) + FAR * greater(1, fabs(value)));
}

/* What breaking a row costs, in cost units for each of its own. */
static inline double row_penalty(const Nlp *nlp, int k, int r)
{
    if (nlp_is_soft(nlp, k, r))
        return soft_price(nlp, k, r) * nlp_row_unit(nlp, k, r) / nlp->cost_unit;
    return k == nlp->count ? nlp->end_penalty : r < FIRST_RATE ? nlp->path_penalty : RATE_PENALTY * nlp->path_penalty;
}

static void load_variables(const Nlp *nlp, Role role, int first, int boxes, double *w, double *lower, double *upper)
{
    const Variables *variables = &nlp->variables;
    for (int j = first; j < NW; j++)
        w[j - first] = value_of(nlp, role, j) / variables->unit[place(j)];
    for (int j = 0; j < boxes; j++)
        if (j >= QP_CONTROLS)
            lower[j] = upper[j] = w[j];
        else if (is_idle(role, j))
            set_bounds(&lower[j], &upper[j], -1, 1, 0);
        else
            set_bounds(&lower[j], &upper[j], variables->lower[place(j)] / variables->unit[place(j)],
                       variables->upper[place(j)] / variables->unit[place(j)], w[j]);
}

/* A jump's active bounds are kept in the places that its segment's carried inputs leave unused. */
static void load_active(const Nlp *nlp, Role role, ActiveStage *stage_set)
{
    const signed char *active = nlp->segment[role.k].active;
    if (role.kind == SEGMENT)
        memcpy(stage_set->active, active, sizeof stage_set->active);
    else
        memset(stage_set->active, FREE, sizeof stage_set->active);
    for (int u = 0; u < NCARRIED && role.kind == JUMP; u++)
        stage_set->active[NCARRIED + u] = is_idle(role, u) ? FREE : active[u];
    if (!nlp->resumed)
        memset(stage_set->multiplier, 0, sizeof stage_set->multiplier);
}

static void load_stage(Backend *backend, const Rung *rung, int i)
{
    const Nlp *nlp = backend->posed.nlp;
    const Role role = backend->posed.role[i];
    const bool last = i == rung->stages, real = role.kind == SEGMENT;
    const int first = last ? QP_CONTROLS : 0, boxes = last ? 0 : i == 0 ? NW : QP_CONTROLS, rows = last ? NE : NROW;
    double *w = rung->out->ux[i].pa;
    double *lower = ((ocp_nlp_constraints_bgh_model *)rung->in->constraints[i])->d.pa;
    double *upper = lower + boxes + rows;
    double *penalty = ((ocp_nlp_cost_external_model *)rung->in->cost[i])->z.pa;
    ActiveStage *stage_set = &backend->active[i];

    load_variables(nlp, role, first, boxes, w, lower, upper);
    load_active(nlp, role, stage_set);
    for (int slack = 0; slack < 2 * rows; slack++) {
        penalty[slack] = real ? row_penalty(nlp, role.k, slack < rows ? slack : slack - rows) : nlp->path_penalty;
        w[NW - first + slack] = 0;
    }
    for (int r = 0; r < rows; r++) {
        const Stage *stage = &nlp->stage[role.k];
        const double inverse = real ? 1 / nlp_row_unit(nlp, role.k, r) : 0;
        const double low = real ? stage->lower[r] * inverse : -1, high = real ? stage->upper[r] * inverse : 1;
        set_bounds(&lower[boxes + r], &upper[boxes + r], low, high, real ? stage->local_row[r] * inverse : 0);
        stage_set->leeway[NV + r] = real ? stage->leeway[r] * inverse : 0;
        signed char *active = &stage_set->active[NV + r];
        *active = low == high && *active == FREE ? AT_UPPER : isinf(*active > 0 ? high : low) ? FREE : *active;
    }
}

static inline bool is_given(int j) { return place(j) >= NV || (j >= QP_CONTROLS && continuity_is_stated(place(j))); }

static void read_stage(const Backend *backend, const ocp_qp_out *out, Nlp *nlp, int i)
{
    const int k = backend->posed.role[i].k, first = k == nlp->count ? QP_CONTROLS : 0;
    Segment *segment = &nlp->segment[k];
    for (int j = 0; j < NW; j++)
        nlp->stage[k].step[place(j)] =
            j < first || (k == 0 && is_given(j)) ? 0 : out->ux[i].pa[j - first] * nlp->variables.unit[place(j)];
    for (int j = 0; j < NX && k < nlp->count; j++)
        segment->costate[j] = out->pi[i].pa[j] * nlp->cost_unit / nlp->problem->nominal[j];
    for (int r = 0; r < nlp_rows(nlp, k); r++)
        segment->multiplier[r] = backend->active[i].multiplier[NV + r] * nlp->cost_unit / nlp_row_unit(nlp, k, r);
    memcpy(segment->active, backend->active[i].active, sizeof segment->active);
    if (i > 0 && backend->posed.role[i - 1].kind == JUMP)
        memcpy(segment->active, backend->active[i - 1].active + NCARRIED, NCARRIED);
}

/* Returns the shortest rung that will do, or NULL if memory ran out. */
static Rung *assign_roles(Backend *backend, const Nlp *nlp)
{
    int i = 0;
    for (int k = 0; k < nlp->count; k++) {
        if (nlp->stage[k].may_jump)
            backend->posed.role[i++] = (Role){JUMP, k};
        backend->posed.role[i++] = (Role){SEGMENT, k};
    }
    Rung *rung = ladder_rung(&backend->ladder, i);
    if (!rung)
        return NULL;
    while (i < rung->stages)
        backend->posed.role[i++] = (Role){SPARE, nlp->count};
    backend->posed.role[i] = (Role){SEGMENT, nlp->count};
    return rung;
}

QpOutcome backend_step(Backend *backend, Nlp *nlp, bool convex, QpEffort *effort)
{
    Rung *rung = assign_roles(backend, nlp);
    if (!rung)
        return QP_OUT_OF_MEMORY;
    if (backend->active_set_stages < rung->stages && !fit_active_set(backend, rung))
        return QP_OUT_OF_MEMORY;
    backend->posed.nlp = nlp;
    backend->effort = effort;
    for (int i = 0; i <= rung->stages; i++)
        load_stage(backend, rung, i);
    rung_build_qp(rung);
    bool solved = guess_active_set(backend, rung, convex);
    if (!solved && convex) {
        effort->interior_point_solves++;
        effort->sweeps += INTERIOR_POINT_SWEEPS * rung->stages;
        solved = solve_by_interior_point(backend, rung);
    }
    for (int i = 0; solved && i <= rung->stages; i++)
        if (backend->posed.role[i].kind == SEGMENT)
            read_stage(backend, rung->memory->qp_out, nlp, i);
    if (!solved && !is_finite_solution(rung->memory->qp_out)) {
        /* BLASFEO multiplies stale values by zero, so a NaN would outlive this solve. */
        rung_close(rung);
        backend->active_set_stages = 0;
    }
    nlp->resumed = solved;
    return solved ? QP_SOLVED : QP_FAILED;
}
