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
#include "optimiser/continuity.h"
#include "optimiser/qp.h"
#include "optimiser/soft.h"

static const double FAR = 1e4;                /* HPIPM takes no infinite bound; this stands in, as a step */
static const double LADDER_BYTES = 200 << 20; /* rungs past this are made when a mesh first needs them */
static const double STAGE_BYTES = 200.0 * (NW + NROW) * NW;
static const double RATE_PENALTY = 300; /* of a path row's: a rate limit must hold however many others give way */
static const double PROBE_MARGIN = 2, STAGE_OVERHEAD = 64 << 10, RUNG_OVERHEAD = 1 << 20;
static const double NOTHING[NW];
enum { MOST_RUNGS = 96, RUNG_STEP = 8 }; /* each rung is longer than the last by 1 and this part of it */
enum { CONVEX_GUESSES = 200, GUESSES_PER_STAGE = 4, OTHER_GUESSES = 60, INTERIOR_POINT_SWEEPS = 300 };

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

/* What one of acados' stages stands for: the NLP's stage k, the inputs' jump before that, or nothing. */
typedef struct {
    enum { SEGMENT, JUMP, SPARE } kind;
    int k;
} Role;

struct Backend {
    int rungs;
    Rung rung[MOST_RUNGS];
    Callbacks *callbacks, end;
    ActiveSet *active_set;
    int active_set_stages;
    ActiveStage *active;
    Role *role;

    /* Of the step in progress. */
    const Nlp *nlp;
    QpEffort *effort;
};

static inline Role role_of(const Callback *self)
{
    return self->k < 0 ? (Role){SEGMENT, self->backend->nlp->count} : self->backend->role[self->k];
}

/* The NLP's stage behind a callback, or -1 if there is none. */
static inline int stage_of(const Callback *self) { return role_of(self).kind == SEGMENT ? role_of(self).k : -1; }

/* The place in w of the QP's variable j. */
static inline int place(int j) { return NCARRIED ? QP_ORDER[j] : j; }

/* Whether the QP's control j does nothing. Where inputs may jump, all are carried, and control j is input j. */
static inline bool is_idle(Role role, int j)
{
    return role.kind == SPARE || (role.kind == JUMP && (j >= NU || continuity_is_stated(j)));
}

/* Of the QP's variable j, in the model's units. */
static inline double value_of(const Nlp *nlp, Role role, int j)
{
    const Segment *segment = &nlp->segment[role.k];
    if (j < QP_CONTROLS && role.kind != SEGMENT)
        return is_idle(role, j) ? 0 : segment->w[j];
    const bool before_jump = role.kind == JUMP && role.k > 0 && place(j) < NU;
    return before_jump ? segment[-1].w[NV - NU + place(j)] : segment->w[place(j)];
}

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
    for (int c = 0; c < NCARRIED; c++) {
        const Role role = role_of(self);
        const int u = carried_input(c), i = NX + c;
        const int source = k >= 0 ? NV - NU + u : is_idle(role, u) ? u : NU + u;
        value->x->pa[value->xi + i] = nlp->segment[role.k].w[k >= 0 ? source : u] / nlp->variables.unit[u];
        for (int j = 0; j < NW; j++)
            BLASFEO_DMATEL(jacobian, j, i) = place(j) == source;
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
        BLASFEO_DMATEL(hessian, j, j) = j < QP_CONTROLS && is_idle(role_of(self), j);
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
    int left = most_guesses;
    const bool settled = active_set_solve(backend->active_set, rung->memory->qp_in, out, backend->active, &left);
    backend->effort->sweeps += (most_guesses - left) * rung->stages;
    return settled && is_finite_solution(out);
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

Backend *backend_create(int usual_stages, int most_stages)
{
    Backend *backend = calloc(1, sizeof *backend);
    if (!backend)
        return NULL;
    backend->callbacks = calloc(most_stages, sizeof *backend->callbacks);
    backend->active = calloc(most_stages + 1, sizeof *backend->active);
    backend->role = calloc(most_stages + 1, sizeof *backend->role);
    bool sound = backend->callbacks && backend->active && backend->role;
    for (int k = 0; sound && k < most_stages; k++)
        backend->callbacks[k] = callbacks_for(backend, k);
    backend->end = callbacks_for(backend, -1);

    Rung *largest = backend->rung;
    for (int stages = 0, total = 0; sound && stages < most_stages;) {
        Rung *rung = &backend->rung[backend->rungs++];
        stages = lesser(stages + 1 + stages / RUNG_STEP, stages < usual_stages ? usual_stages : most_stages);
        total += rung->stages = stages;
        if (total == 1 || (stages <= usual_stages && total * STAGE_BYTES < LADDER_BYTES))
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
    free(backend->role);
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
    const Nlp *nlp = backend->nlp;
    const Role role = backend->role[i];
    const bool last = i == rung->stages, real = role.kind == SEGMENT;
    const int first = last ? QP_CONTROLS : 0, boxes = last ? 0 : i == 0 ? NW : QP_CONTROLS, rows = last ? NE : NROW;
    double *w = rung->capsule->nlp_out->ux[i].pa;
    double *lower = ((ocp_nlp_constraints_bgh_model *)rung->capsule->nlp_in->constraints[i])->d.pa;
    double *upper = lower + boxes + rows;
    double *penalty = ((ocp_nlp_cost_external_model *)rung->capsule->nlp_in->cost[i])->z.pa;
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
    const int k = backend->role[i].k, first = k == nlp->count ? QP_CONTROLS : 0;
    Segment *segment = &nlp->segment[k];
    for (int j = 0; j < NW; j++)
        nlp->stage[k].step[place(j)] =
            j < first || (k == 0 && is_given(j)) ? 0 : out->ux[i].pa[j - first] * nlp->variables.unit[place(j)];
    for (int j = 0; j < NX && k < nlp->count; j++)
        segment->costate[j] = out->pi[i].pa[j] * nlp->cost_unit / nlp->problem->nominal[j];
    for (int r = 0; r < nlp_rows(nlp, k); r++)
        segment->multiplier[r] = backend->active[i].multiplier[NV + r] * nlp->cost_unit / nlp_row_unit(nlp, k, r);
    memcpy(segment->active, backend->active[i].active, sizeof segment->active);
    if (i > 0 && backend->role[i - 1].kind == JUMP)
        memcpy(segment->active, backend->active[i - 1].active + NCARRIED, NCARRIED);
}

/* Returns the shortest rung that will do. */
static Rung *assign_roles(Backend *backend, const Nlp *nlp)
{
    Rung *rung = backend->rung;
    int i = 0;
    for (int k = 0; k < nlp->count; k++) {
        if (nlp->stage[k].may_jump)
            backend->role[i++] = (Role){JUMP, k};
        backend->role[i++] = (Role){SEGMENT, k};
    }
    while (rung->stages < i)
        rung++;
    while (i < rung->stages)
        backend->role[i++] = (Role){SPARE, nlp->count};
    backend->role[i] = (Role){SEGMENT, nlp->count};
    return rung;
}

QpOutcome backend_step(Backend *backend, Nlp *nlp, bool convex, QpEffort *effort)
{
    Rung *rung = assign_roles(backend, nlp);
    if (!rung->capsule && !open_rung(backend, rung))
        return QP_OUT_OF_MEMORY;
    if (backend->active_set_stages < rung->stages && !fit_active_set(backend, rung))
        return QP_OUT_OF_MEMORY;
    backend->nlp = nlp;
    backend->effort = effort;
    for (int i = 0; i <= rung->stages; i++)
        load_stage(backend, rung, i);
    take_step(rung, ocp_nlp_approximate_qp_matrices);
    take_step(rung, ocp_nlp_approximate_qp_vectors_sqp);
    bool solved = guess_active_set(backend, rung, convex);
    if (!solved && convex) {
        effort->interior_point_solves++;
        effort->sweeps += INTERIOR_POINT_SWEEPS * rung->stages;
        solved = solve_by_interior_point(backend, rung);
    }
    for (int i = 0; solved && i <= rung->stages; i++)
        if (backend->role[i].kind == SEGMENT)
            read_stage(backend, rung->memory->qp_out, nlp, i);
    if (!solved && !is_finite_solution(rung->memory->qp_out)) {
        /* BLASFEO multiplies stale values by zero, so a NaN would outlive this solve. */
        close_rung(rung);
        backend->active_set_stages = 0;
    }
    nlp->resumed = solved;
    return solved ? QP_SOLVED : QP_FAILED;
}
