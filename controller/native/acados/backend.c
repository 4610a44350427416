/* Runs one SQP iteration of the solver that acados_template generated, in nominal units. It calls that solver's steps
 * one by one: its own entry point lays out and clears its work space on every call, and prints on a failure.
 *
 * acados allocates for a fixed number of stages, so there is a ladder of solvers. A mesh takes the least that is
 * long enough, and the spare stages pass the state through. */
#include <stdlib.h>
#include <string.h>

#include "acados/ocp_nlp/ocp_nlp_constraints_bgh.h"
#include "acados/ocp_nlp/ocp_nlp_cost_external.h"
#include "acados/ocp_nlp/ocp_nlp_dynamics_disc.h"
#include "acados/ocp_nlp/ocp_nlp_sqp_rti.h"
#include "acados_solver_ocp.h"
#include "acados/active_set.h"
#include "optimiser/qp.h"
#include "optimiser/soft.h"

static const double FAR = 1e4;                /* HPIPM takes no infinite bound; this stands in, as a step */
static const double LADDER_BYTES = 200 << 20; /* rungs past this are made when a mesh first needs them */
static const double STAGE_BYTES = 200.0 * (NW + NROW) * NW;
static const double RATE_PENALTY = 300; /* of a path row's: a rate limit must hold however many others give way */
static const double PROBE_MARGIN = 2, STAGE_OVERHEAD = 64 << 10, RUNG_OVERHEAD = 1 << 20;
static const double NOTHING[NW];
enum { MOST_RUNGS = 96, RUNG_STEP = 8 }; /* each rung is longer than the last by 1 and this part of it */
enum { CONVEX_GUESSES = 200, GUESSES_PER_STAGE = 4, OTHER_GUESSES = 60 };

typedef struct {
    external_function_generic base;
    Backend *backend;
    int k; /* negative at the end node */
} Callback;

typedef struct {
    Callback dynamics, cost, rows;
} Callbacks;

typedef struct {
    int stages;
    ocp_solver_capsule *capsule;
    ocp_nlp_opts *options;
    ocp_nlp_memory *memory;
    ocp_nlp_workspace *work;
} Rung;

struct Backend {
    int rungs;
    Rung rung[MOST_RUNGS];
    Callbacks *callbacks, end;
    ActiveSet *active_set;
    int active_set_stages;
    ActiveStage *active;

    const Nlp *nlp; /* of the step in progress */
};

/* The NLP's stage behind a callback, or -1 for a spare one. */
static int stage_of(const Callback *self)
{
    const int count = self->backend->nlp->count;
    return self->k < 0 ? count : self->k < count ? self->k : -1;
}

/* The place in w of the QP's variable j. */
static inline int place(int j) { return NCONTINUOUS ? QP_ORDER[j] : j; }

/* Writes a derivative by w, from its entry `first` on, as a column in nominal units. */
static inline void give_column(const Nlp *nlp, const double *by_w, double scale, int first, struct blasfeo_dmat *matrix,
                               int column)
{
    for (int j = first; j < NW; j += D_PS) {
        double *restrict panel = &BLASFEO_DMATEL(matrix, j - first, column);
        for (int i = 0; i < D_PS && j + i < NW; i++)
            panel[i] = by_w[place(j + i)] * nlp->variables.unit[place(j + i)] * scale;
    }
}

static void give_dynamics(void *self, ext_fun_arg_t *in_types, void **in, ext_fun_arg_t *out_types, void **out)
{
    (void)in_types, (void)out_types;
    const Nlp *nlp = ((Callback *)self)->backend->nlp;
    const int k = stage_of(self);
    const struct blasfeo_dvec_args *x = in[0], *value = out[0];
    struct blasfeo_dmat *jacobian = ((struct blasfeo_dmat_args *)out[1])->A;
    for (int i = 0; i < NX; i++) {
        const double inverse = 1 / nlp->problem->nominal[i];
        value->x->pa[value->xi + i] = k < 0 ? x->x->pa[x->xi + i] : nlp->stage[k].next[i] * inverse;
        give_column(nlp, k < 0 ? NOTHING : nlp->stage[k].next_by_w[i], inverse, 0, jacobian, i);
        if (k < 0)
            BLASFEO_DMATEL(jacobian, QP_CONTROLS + i, i) = 1;
    }
    for (int c = 0, i = NX; c < NCONTINUOUS; c++, i++) {
        const int last = NV - NU + CONTINUOUS[c];
        double by_w[NW] = {0};
        by_w[k < 0 ? CONTINUOUS[c] : last] = 1;
        value->x->pa[value->xi + i] = k < 0 ? x->x->pa[x->xi + i] : nlp->segment[k].w[last] / nlp->variables.unit[last];
        give_column(nlp, by_w, 1 / nlp->variables.unit[last], 0, jacobian, i);
    }
}

static inline void give_quadratic(const Nlp *nlp, const Stage *stage, int first, double *gradient,
                                  struct blasfeo_dmat *hessian)
{
    const double inverse = 1 / nlp->cost_unit;
    for (int j = first; j < NW; j++) {
        const double scale = nlp->variables.unit[place(j)] * inverse;
        gradient[j - first] = stage->gradient[place(j)] * scale;
        give_column(nlp, stage->hessian[place(j)], scale, first, hessian, j - first);
        BLASFEO_DMATEL(hessian, j - first, j - first) += nlp->damping;
    }
}

static void give_cost(void *self, ext_fun_arg_t *in_types, void **in, ext_fun_arg_t *out_types, void **out)
{
    (void)in_types, (void)in, (void)out_types;
    const Nlp *nlp = ((Callback *)self)->backend->nlp;
    const int k = stage_of(self);
    double *gradient = ((struct blasfeo_dvec *)out[1])->pa;
    struct blasfeo_dmat *hessian = out[2];
    *(double *)out[0] = 0; /* acados reads the value only in its own line search */
    if (k == nlp->count)
        give_quadratic(nlp, &nlp->stage[k], QP_CONTROLS, gradient, hessian);
    else if (k >= 0)
        give_quadratic(nlp, &nlp->stage[k], 0, gradient, hessian);
    for (int j = 0; k < 0 && j < NW; j++) {
        gradient[j] = 0;
        give_column(nlp, NOTHING, 0, 0, hessian, j);
        BLASFEO_DMATEL(hessian, j, j) = j < QP_CONTROLS;
    }
}

static void give_rows(void *self, ext_fun_arg_t *in_types, void **in, ext_fun_arg_t *out_types, void **out)
{
    (void)in_types, (void)in, (void)out_types;
    const Nlp *nlp = ((Callback *)self)->backend->nlp;
    const int k = stage_of(self);
    const struct blasfeo_dvec_args *value = out[0];
    struct blasfeo_dmat *jacobian = ((struct blasfeo_dmat_args *)out[1])->A;
    for (int r = 0; r < nlp_rows(nlp, k); r++) {
        const double inverse = 1 / nlp_row_unit(nlp, k, r);
        value->x->pa[value->xi + r] = k < 0 ? 0 : nlp->stage[k].local_row[r] * inverse;
        if (k == nlp->count)
            give_column(nlp, nlp->stage[k].row_by_w[r], inverse, QP_CONTROLS, jacobian, r);
        else
            give_column(nlp, k < 0 ? NOTHING : nlp->stage[k].row_by_w[r], inverse, 0, jacobian, r);
    }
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
    return active_set_solve(backend->active_set, rung->memory->qp_in, out, backend->active, most_guesses) &&
           is_finite_solution(out);
}

/* The interior-point method seldom ends where rows give way, but it leaves a good guess. */
static bool solve_by_interior_point(Backend *backend, const Rung *rung)
{
    ocp_qp_xcond_solver_config *solver = rung->capsule->nlp_config->qp_solver;
    ocp_nlp_memory *memory = rung->memory;
    const int status = solver->evaluate(solver, rung->capsule->nlp_dims->qp_solver, memory->qp_in, memory->qp_out,
                                        rung->options->qp_solver_opts, memory->qp_solver_mem, rung->work->qp_work);
    active_set_read(memory->qp_in, memory->qp_out, backend->active);
    return is_finite_solution(memory->qp_out) && (status == ACADOS_SUCCESS || guess_active_set(backend, rung, true));
}

typedef void Step(ocp_nlp_config *, ocp_nlp_dims *, ocp_nlp_in *, ocp_nlp_out *, ocp_nlp_opts *, ocp_nlp_memory *,
                  ocp_nlp_workspace *);

static void take_step(const Rung *rung, Step *step)
{
    const ocp_solver_capsule *capsule = rung->capsule;
    step(capsule->nlp_config, capsule->nlp_dims, capsule->nlp_in, capsule->nlp_out, rung->options, rung->memory,
         rung->work);
}

static void close_rung(Rung *rung)
{
    if (!rung->capsule)
        return;
    ocp_acados_free(rung->capsule);
    ocp_acados_free_capsule(rung->capsule);
    rung->capsule = NULL;
}

static void bind_stage(ocp_solver_capsule *capsule, int k, Callbacks *callbacks)
{
    const ocp_nlp_in *in = capsule->nlp_in;
    if (k < capsule->nlp_dims->N)
        ((ocp_nlp_dynamics_disc_model *)in->dynamics[k])->disc_dyn_fun_jac = &callbacks->dynamics.base;
    ((ocp_nlp_cost_external_model *)in->cost[k])->ext_cost_fun_jac_hess = &callbacks->cost.base;
    ((ocp_nlp_constraints_bgh_model *)in->constraints[k])->nl_constr_h_fun_jac = &callbacks->rows.base;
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

static bool open_rung(Backend *backend, Rung *rung)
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
    for (int k = 0; k <= rung->stages; k++)
        bind_stage(capsule, k, k < rung->stages ? &backend->callbacks[k] : &backend->end);
    rung->options = ((ocp_nlp_sqp_rti_opts *)capsule->nlp_opts)->nlp_opts;
    rung->memory = ((ocp_nlp_sqp_rti_memory *)capsule->nlp_solver->mem)->nlp_mem;
    rung->work = ((ocp_nlp_sqp_rti_workspace *)capsule->nlp_solver->work)->nlp_work;
    take_step(rung, ocp_nlp_alias_memory_to_submodules);
    take_step(rung, ocp_nlp_initialize_submodules);
    return true;
}

static bool fit_active_set(Backend *backend, const Rung *rung)
{
    active_set_destroy(backend->active_set);
    backend->active_set = active_set_create(rung->capsule->nlp_dims->qp_solver->orig_dims);
    backend->active_set_stages = backend->active_set ? rung->stages : 0;
    return backend->active_set != NULL;
}

static Callbacks callbacks_for(Backend *backend, int k)
{
    return (Callbacks){{{give_dynamics}, backend, k}, {{give_cost}, backend, k}, {{give_rows}, backend, k}};
}

Backend *backend_create(int usual_segments, int max_segments)
{
    Backend *backend = calloc(1, sizeof *backend);
    if (!backend)
        return NULL;
    backend->callbacks = calloc(max_segments, sizeof *backend->callbacks);
    backend->active = calloc(max_segments + 1, sizeof *backend->active);
    bool sound = backend->callbacks && backend->active;
    for (int k = 0; sound && k < max_segments; k++)
        backend->callbacks[k] = callbacks_for(backend, k);
    backend->end = callbacks_for(backend, -1);

    Rung *largest = backend->rung;
    for (int stages = 0, total = 0; sound && stages < max_segments;) {
        Rung *rung = &backend->rung[backend->rungs++];
        stages = lesser(stages + 1 + stages / RUNG_STEP, stages < usual_segments ? usual_segments : max_segments);
        total += rung->stages = stages;
        if (total == 1 || (stages <= usual_segments && total * STAGE_BYTES < LADDER_BYTES))
            sound = open_rung(backend, largest = rung);
    }
    if (sound && fit_active_set(backend, largest))
        return backend;
    backend_destroy(backend);
    return NULL;
}

void backend_destroy(Backend *backend)
{
    if (!backend)
        return;
    for (int i = 0; i < backend->rungs; i++)
        close_rung(&backend->rung[i]);
    active_set_destroy(backend->active_set);
    free(backend->callbacks);
    free(backend->active);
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

/* Fills acados' stage i from the NLP's stage k, or as a spare one if k is negative. */
static void load_stage(Backend *backend, const Rung *rung, int i, int k)
{
    const Nlp *nlp = backend->nlp;
    const Segment *segment = &nlp->segment[k < 0 ? nlp->count : k];
    const bool last = i == rung->stages;
    const int first = last ? QP_CONTROLS : 0, boxes = last ? 0 : i == 0 ? NW : QP_CONTROLS, rows = last ? NE : NROW;
    double *w = rung->capsule->nlp_out->ux[i].pa;
    double *lower = ((ocp_nlp_constraints_bgh_model *)rung->capsule->nlp_in->constraints[i])->d.pa;
    double *upper = lower + boxes + rows;
    double *penalty = ((ocp_nlp_cost_external_model *)rung->capsule->nlp_in->cost[i])->z.pa;

    for (int j = first; j < NW; j++)
        w[j - first] = k < 0 && j < QP_CONTROLS ? 0 : segment->w[place(j)] / nlp->variables.unit[place(j)];
    for (int j = 0; j < boxes; j++)
        if (j >= QP_CONTROLS)
            lower[j] = upper[j] = w[j];
        else
            set_bounds(&lower[j], &upper[j],
                       k < 0 ? -1 : nlp->variables.lower[place(j)] / nlp->variables.unit[place(j)],
                       k < 0 ? 1 : nlp->variables.upper[place(j)] / nlp->variables.unit[place(j)], w[j]);
    for (int slack = 0; slack < 2 * rows; slack++) {
        penalty[slack] = k < 0 ? nlp->path_penalty : row_penalty(nlp, k, slack < rows ? slack : slack - rows);
        w[NW - first + slack] = 0;
    }
    ActiveStage *stage_set = &backend->active[i];
    memcpy(stage_set->active, segment->active, sizeof stage_set->active);
    if (!nlp->resumed)
        memset(stage_set->multiplier, 0, sizeof stage_set->multiplier);
    if (k < 0)
        memset(stage_set->active, FREE, sizeof stage_set->active);
    for (int r = 0; r < rows; r++) {
        const Stage *stage = &nlp->stage[k < 0 ? 0 : k];
        const double inverse = 1 / nlp_row_unit(nlp, k, r);
        const double low = k < 0 ? -1 : stage->lower[r] * inverse, high = k < 0 ? 1 : stage->upper[r] * inverse;
        set_bounds(&lower[boxes + r], &upper[boxes + r], low, high, k < 0 ? 0 : stage->local_row[r] * inverse);
        stage_set->leeway[NV + r] = stage->leeway[r] * inverse;
        signed char *active = &stage_set->active[NV + r];
        *active = low == high && *active == FREE ? AT_UPPER : isinf(*active > 0 ? high : low) ? FREE : *active;
    }
}

static void read_stage(const Backend *backend, const ocp_qp_out *out, Nlp *nlp, int i, int k)
{
    Segment *segment = &nlp->segment[k];
    const int first = k == nlp->count ? QP_CONTROLS : 0;
    for (int j = 0; j < NW; j++)
        nlp->stage[k].step[place(j)] =
            j < first || (k == 0 && j >= QP_CONTROLS) ? 0 : out->ux[i].pa[j - first] * nlp->variables.unit[place(j)];
    for (int j = 0; j < NX && k < nlp->count; j++)
        segment->costate[j] = out->pi[i].pa[j] * nlp->cost_unit / nlp->problem->nominal[j];
    for (int r = 0; r < nlp_rows(nlp, k); r++)
        segment->multiplier[r] = backend->active[i].multiplier[NV + r] * nlp->cost_unit / nlp_row_unit(nlp, k, r);
    memcpy(segment->active, backend->active[i].active, sizeof segment->active);
}

QpOutcome backend_step(Backend *backend, Nlp *nlp, bool convex, int *interior_point_solves)
{
    Rung *rung = backend->rung;
    while (rung->stages < nlp->count)
        rung++;
    if (!rung->capsule && !open_rung(backend, rung))
        return QP_OUT_OF_MEMORY;
    if (backend->active_set_stages < rung->stages && !fit_active_set(backend, rung))
        return QP_OUT_OF_MEMORY;
    backend->nlp = nlp;
    for (int i = 0; i <= rung->stages; i++)
        load_stage(backend, rung, i, i == rung->stages ? nlp->count : i < nlp->count ? i : -1);
    take_step(rung, ocp_nlp_approximate_qp_matrices);
    take_step(rung, ocp_nlp_approximate_qp_vectors_sqp);
    bool solved = guess_active_set(backend, rung, convex);
    if (!solved && convex) {
        ++*interior_point_solves;
        solved = solve_by_interior_point(backend, rung);
    }
    for (int k = 0; solved && k <= nlp->count; k++)
        read_stage(backend, rung->memory->qp_out, nlp, k < nlp->count ? k : rung->stages, k);
    if (!solved && !is_finite_solution(rung->memory->qp_out)) {
        /* BLASFEO multiplies stale values by zero, so a NaN would outlive this solve. */
        close_rung(rung);
        backend->active_set_stages = 0;
    }
    nlp->resumed = solved;
    return solved ? QP_SOLVED : QP_FAILED;
}
