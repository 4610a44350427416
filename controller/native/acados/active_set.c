#include "acados/active_set.h"

#include <stdlib.h>
#include <string.h>

#include "blasfeo_d_aux.h"
#include "hpipm_d_ocp_qp_ipm.h"
#include "hpipm_d_ocp_qp_kkt.h"

/* An active constraint is a spring this stiff, so that rows may depend on each other. The multiplier is its force. */
static const double STIFFNESS = 1e9;
static const double PINNED = 1e30;     /* holds the first state */
static const double GIVE = 2e-7;       /* a spring that gives more than this is preloaded with its force */
static const double DOUBT = 1e-6;      /* the rounding of a force */
static const double AT_PENALTY = 0.99; /* an interior point's multiplier this near the penalty is a breach */

struct ActiveSet {
    struct d_ocp_qp loaded; /* storage for stages that have springs */
    struct d_ocp_qp_ipm_arg arg;
    struct d_ocp_qp_ipm_ws work;
    struct blasfeo_dmat *hessian;
    struct blasfeo_dvec *gradient;
    void *memory[2];
};

/* One side or both of one constraint of a stage: lower <= normal . step <= upper. */
typedef struct {
    int variable, row; /* one of them is negative */
    double lower, upper, penalty;
} Constraint;

ActiveSet *active_set_create(ocp_qp_dims *dims)
{
    ActiveSet *set = calloc(1, sizeof *set);
    if (!set)
        return NULL;
    d_ocp_qp_ipm_arg_set_default(SPEED, &set->arg);
    set->arg.square_root_alg = 0; /* the classical recursion needs convexity in the controls alone */
    set->arg.comp_dual_sol_eq = 1;
    set->arg.reg_prim = 0;
    set->memory[0] = calloc(1, d_ocp_qp_memsize(dims));
    set->memory[1] = calloc(1, d_ocp_qp_ipm_ws_memsize(dims, &set->arg));
    set->hessian = calloc(dims->N + 1, sizeof *set->hessian);
    set->gradient = calloc(dims->N + 1, sizeof *set->gradient);
    if (!set->memory[0] || !set->memory[1] || !set->hessian || !set->gradient) {
        active_set_destroy(set);
        return NULL;
    }
    d_ocp_qp_create(dims, &set->loaded, set->memory[0]);
    d_ocp_qp_ipm_ws_create(dims, &set->arg, &set->work, set->memory[1]);
    return set;
}

void active_set_destroy(ActiveSet *set)
{
    if (!set)
        return;
    free(set->memory[0]);
    free(set->memory[1]);
    free(set->hessian);
    free(set->gradient);
    free(set);
}

static inline int first_constraint(const ocp_qp_in *qp, int k) { return k < qp->dim->N ? NCARRIED : NV; }
static inline int variables(const ocp_qp_in *qp, int k) { return k < qp->dim->N ? NW : QP_STATES; }

/* HPIPM stores lower bounds, then negated upper bounds; in each, the boxes come before the rows. */
static inline Constraint constraint(const ocp_qp_in *qp, int k, int c)
{
    const int boxes = qp->dim->nb[k], row = c - NV, place = row < 0 ? c - NCARRIED : boxes + row;
    const double *d = qp->d[k].pa;
    return (Constraint){row < 0 ? place : -1, row, d[place], -d[boxes + qp->dim->ng[k] + place],
                        row < 0 ? INFINITY : qp->rqz[k].pa[variables(qp, k) + row]};
}

static void add_force(ActiveSet *set, const ocp_qp_in *qp, int k, Constraint c, double stiffness, double force)
{
    const int n = variables(qp, k);
    double normal[NW];
    if (c.row < 0) {
        BLASFEO_DMATEL(&set->hessian[k], c.variable, c.variable) += stiffness;
        set->gradient[k].pa[c.variable] += force;
        return;
    }
    for (int i = 0; i < n; i++)
        normal[i] = BLASFEO_DMATEL(&qp->DCt[k], i, c.row);
    add_scaled(set->gradient[k].pa, force, normal, n);
    for (int i = 0; i < n && stiffness > 0; i++)
        for (int j = 0; j <= i; j++)
            BLASFEO_DMATEL(&set->hessian[k], i, j) += stiffness * normal[i] * normal[j];
}

static void load_stage(ActiveSet *set, const ocp_qp_in *qp, int k, const ActiveStage *stage)
{
    const int n = variables(qp, k), end = NV + qp->dim->ng[k];
    bool plain = k > 0;
    for (int c = first_constraint(qp, k); c < end; c++)
        plain &= stage->active[c] == FREE;
    set->hessian[k] = plain ? qp->RSQrq[k] : set->loaded.RSQrq[k];
    set->gradient[k] = plain ? qp->rqz[k] : set->loaded.rqz[k];
    if (plain)
        return;
    blasfeo_dgecp(n, n, &qp->RSQrq[k], 0, 0, &set->hessian[k], 0, 0);
    memcpy(set->gradient[k].pa, qp->rqz[k].pa, n * sizeof(double));
    for (int i = QP_CONTROLS; i < NW && k == 0; i++)
        BLASFEO_DMATEL(&set->hessian[k], i, i) += PINNED;
    for (int c = first_constraint(qp, k); c < end; c++) {
        const int active = stage->active[c];
        const Constraint it = constraint(qp, k, c);
        if (abs(active) == AT_UPPER)
            add_force(set, qp, k, it, STIFFNESS, stage->preload[c] - STIFFNESS * (active > 0 ? it.upper : it.lower));
        else if (active != FREE)
            add_force(set, qp, k, it, 0, copysign(it.penalty, active));
    }
}

static bool is_positive_definite(const ActiveSet *set, int stages)
{
    bool positive = true;
    for (int k = 0; k < stages; k++)
        for (int i = 0; i < QP_CONTROLS; i++)
            positive &= BLASFEO_DMATEL(&set->work.L[k], i, i) > 0;
    return positive;
}

static inline double value_of(const ocp_qp_in *qp, const ocp_qp_out *out, int k, Constraint c)
{
    double value = c.row < 0 ? out->ux[k].pa[c.variable] : 0;
    for (int i = 0; c.row >= 0 && i < variables(qp, k); i++)
        value += BLASFEO_DMATEL(&qp->DCt[k], i, c.row) * out->ux[k].pa[i];
    return value;
}

/* The range of an active constraint's multiplier. */
static inline Interval multiplier_range(Constraint c, int active)
{
    const bool equality = c.lower == c.upper;
    return (Interval){active < 0 || equality ? -c.penalty : 0, active > 0 || equality ? c.penalty : 0};
}

/* The share of the way from a multiplier to its spring's force at which it leaves its range. */
static inline double share_in_range(Interval range, double multiplier, double force)
{
    const double edge = force < range.lo - DOUBT ? range.lo : force > range.hi + DOUBT ? range.hi : NAN;
    return isnan(edge) ? INFINITY : (edge - multiplier) / (force - multiplier);
}

typedef struct {
    double share; /* the least of any active constraint */
    double give;
} Strain;

/* Reads each constraint's value, and each spring's force. */
static Strain measure(const ocp_qp_in *qp, const ocp_qp_out *out, ActiveStage *stages)
{
    Strain strain = {INFINITY, 0};
    for (int k = 0; k <= qp->dim->N; k++)
        for (int c = first_constraint(qp, k); c < NV + qp->dim->ng[k]; c++) {
            ActiveStage *stage = &stages[k];
            const Constraint it = constraint(qp, k, c);
            const int active = stage->active[c];
            stage->value[c] = value_of(qp, out, k, it);
            if (abs(active) != AT_UPPER)
                continue;
            const double beyond = stage->value[c] - (active > 0 ? it.upper : it.lower);
            stage->force[c] = stage->preload[c] + STIFFNESS * beyond;
            strain.give = greater(strain.give, fabs(beyond));
            strain.share = lesser(strain.share,
                                  share_in_range(multiplier_range(it, active), stage->multiplier[c], stage->force[c]));
        }
    return strain;
}

/* Moves the multipliers `share` of the way to the forces, and lets go of those that reach the end of their range. */
static void release(const ocp_qp_in *qp, ActiveStage *stages, double share)
{
    for (int k = 0; k <= qp->dim->N; k++)
        for (int c = first_constraint(qp, k); c < NV + qp->dim->ng[k]; c++) {
            ActiveStage *stage = &stages[k];
            if (abs(stage->active[c]) != AT_UPPER)
                continue;
            const Interval range = multiplier_range(constraint(qp, k, c), stage->active[c]);
            const double force = stage->force[c];
            const bool leaves = share_in_range(range, stage->multiplier[c], force) <= share * (1 + 1e-9);
            const double multiplier = leaves ? force : lerp(stage->multiplier[c], force, share);
            stage->multiplier[c] = lesser(greater(multiplier, range.lo), range.hi);
            if (leaves) {
                stage->active[c] = stage->multiplier[c] == 0 ? FREE : force > 0 ? BREACHED_UPPER : BREACHED_LOWER;
                stage->preload[c] = stage->multiplier[c];
            }
        }
}

/* A run of one path constraint's rows that all ask to be active. They nearly depend on each other, so only the most
 * insistent one is. */
typedef struct {
    signed char *active, side;
    double need;
} Run;

static inline int close_run(Run *run)
{
    const bool open = run->need > 0;
    if (open)
        *run->active = run->side;
    run->need = 0;
    return open;
}

/* Activates free constraints that are crossed, and breached ones that no longer are. Returns how many. */
static int activate(const ocp_qp_in *qp, ActiveStage *stages)
{
    Run runs[SOME(NPATH + NSOFT)] = {{NULL, 0, 0}};
    int taken = 0;
    for (int k = 0; k <= qp->dim->N; k++)
        for (int c = first_constraint(qp, k); c < NV + qp->dim->ng[k]; c++) {
            const Constraint it = constraint(qp, k, c);
            signed char *active = &stages[k].active[c];
            const double over = stages[k].value[c] - it.upper, under = it.lower - stages[k].value[c];
            const int side = *active == FREE ? (over > under ? AT_UPPER : AT_LOWER) : *active / 2;
            const double need = (*active == FREE ? greater(over, under) - stages[k].leeway[c]
                                 : side > 0      ? -over
                                 : side < 0      ? -under
                                                 : 0) -
                                GIVE;
            Run own = {active, side, need},
                *run = it.row >= 0 && it.row < FIRST_RATE && k < qp->dim->N ? &runs[ROWS[it.row].constraint] : NULL;
            if (!run)
                taken += close_run(&own);
            else if (need <= 0)
                taken += close_run(run);
            else if (need > run->need)
                *run = own;
        }
    for (int c = 0; c < NPATH + NSOFT; c++)
        taken += close_run(&runs[c]);
    return taken;
}

/* A spring that keeps its last force as a preload gives less and less as the SQP converges. */
static void start(const ocp_qp_in *qp, ActiveStage *stages)
{
    for (int k = 0; k <= qp->dim->N; k++)
        for (int c = first_constraint(qp, k); c < NV + qp->dim->ng[k]; c++) {
            const int active = stages[k].active[c];
            const double before = active == FREE ? 0 : stages[k].multiplier[c];
            stages[k].multiplier[c] =
                abs(active) == BREACHED_UPPER ? copysign(constraint(qp, k, c).penalty, active) : 0;
            stages[k].preload[c] = before;
        }
}

/* Lawson and Hanson's method on the dual: the multipliers stay in range, and the dual cost only rises. So it cannot
 * cycle. */
bool active_set_solve(ActiveSet *set, ocp_qp_in *qp, ocp_qp_out *out, ActiveStage *stages, int *guesses)
{
    struct d_ocp_qp view = *qp;
    view.RSQrq = set->hessian;
    view.rqz = set->gradient;
    start(qp, stages);
    while (*guesses > 0) {
        --*guesses;
        for (int k = 0; k <= qp->dim->N; k++)
            load_stage(set, qp, k, &stages[k]);
        d_ocp_qp_fact_solve_kkt_unconstr(&view, out, &set->arg, &set->work);
        if (!is_positive_definite(set, qp->dim->N))
            return false;
        const Strain strain = measure(qp, out, stages);
        release(qp, stages, lesser(strain.share, 1));
        if (strain.share < 1 || activate(qp, stages))
            continue;
        if (strain.give <= GIVE)
            return true;
        for (int k = 0; k <= qp->dim->N; k++)
            memcpy(stages[k].preload, stages[k].multiplier, sizeof stages[k].multiplier);
    }
    return false;
}

void active_set_read(const ocp_qp_in *qp, const ocp_qp_out *out, ActiveStage *stages)
{
    for (int k = 0; k <= qp->dim->N; k++)
        for (int c = first_constraint(qp, k); c < NV + qp->dim->ng[k]; c++) {
            const Constraint it = constraint(qp, k, c);
            const int place = it.row < 0 ? it.variable : qp->dim->nb[k] + it.row,
                      sides = qp->dim->nb[k] + qp->dim->ng[k];
            const double multiplier = out->lam[k].pa[sides + place] - out->lam[k].pa[place];
            const double value = value_of(qp, out, k, it),
                         beyond = multiplier > 0 ? value - it.upper : it.lower - value;
            const int active = fabs(multiplier) > AT_PENALTY * it.penalty ? BREACHED_UPPER
                               : fabs(multiplier) > -beyond               ? AT_UPPER
                                                                          : FREE;
            stages[k].active[c] = multiplier > 0 ? active : -active;
            stages[k].multiplier[c] = active == FREE ? 0 : multiplier;
        }
}
