#include "active_set.h"

#include <stdlib.h>
#include <string.h>

#include "blasfeo_d_aux.h"
#include "hpipm_d_ocp_qp_ipm.h"
#include "hpipm_d_ocp_qp_kkt.h"

/* A held constraint is a spring this stiff, so that rows may depend on each other. The multiplier is its force. */
static const double STIFFNESS = 1e9;
static const double PINNED = 1e30; /* holds the first state */
static const double GIVE = 2e-7;   /* a spring that gives more than this is preloaded with its force */
static const double DOUBT = 1e-6;  /* the rounding of a force */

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

static inline int first_constraint(const ocp_qp_in *qp, int k) { return k < qp->dim->N ? 0 : NV; }
static inline int variables(const ocp_qp_in *qp, int k) { return k < qp->dim->N ? NW : NX; }

/* HPIPM stores lower bounds, then negated upper bounds; in each, the boxes come before the rows. */
static inline Constraint constraint(const ocp_qp_in *qp, int k, int c)
{
    const int boxes = qp->dim->nb[k], row = c - NV, place = row < 0 ? c : boxes + row;
    const double *d = qp->d[k].pa;
    return (Constraint){row < 0 ? c : -1, row, d[place], -d[boxes + qp->dim->ng[k] + place],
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
        plain &= stage->held[c] == FREE;
    set->hessian[k] = plain ? qp->RSQrq[k] : set->loaded.RSQrq[k];
    set->gradient[k] = plain ? qp->rqz[k] : set->loaded.rqz[k];
    if (plain)
        return;
    blasfeo_dgecp(n, n, &qp->RSQrq[k], 0, 0, &set->hessian[k], 0, 0);
    memcpy(set->gradient[k].pa, qp->rqz[k].pa, n * sizeof(double));
    for (int i = NV; i < NW && k == 0; i++)
        BLASFEO_DMATEL(&set->hessian[k], i, i) += PINNED;
    for (int c = first_constraint(qp, k); c < end; c++) {
        const int held = stage->held[c];
        const Constraint it = constraint(qp, k, c);
        if (abs(held) == AT_UPPER)
            add_force(set, qp, k, it, STIFFNESS, stage->preload[c] - STIFFNESS * (held > 0 ? it.upper : it.lower));
        else if (held != FREE)
            add_force(set, qp, k, it, 0, copysign(it.penalty, held));
    }
}

static bool is_positive_definite(const ActiveSet *set, int stages)
{
    bool positive = true;
    for (int k = 0; k < stages; k++)
        for (int i = 0; i < NV; i++)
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

/* The range of a held constraint's multiplier. */
static inline Interval price_range(Constraint c, int held)
{
    const bool equality = c.lower == c.upper;
    return (Interval){held < 0 || equality ? -c.penalty : 0, held > 0 || equality ? c.penalty : 0};
}

/* The share of the way from a multiplier to its spring's force at which it leaves its range. */
static inline double share_in_range(Interval range, double price, double force)
{
    const double edge = force < range.lo - DOUBT ? range.lo : force > range.hi + DOUBT ? range.hi : NAN;
    return isnan(edge) ? INFINITY : (edge - price) / (force - price);
}

typedef struct {
    double share; /* the least of any held constraint */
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
            const int held = stage->held[c];
            stage->value[c] = value_of(qp, out, k, it);
            if (abs(held) != AT_UPPER)
                continue;
            const double beyond = stage->value[c] - (held > 0 ? it.upper : it.lower);
            stage->force[c] = stage->preload[c] + STIFFNESS * beyond;
            strain.give = greater(strain.give, fabs(beyond));
            strain.share =
                lesser(strain.share, share_in_range(price_range(it, held), stage->price[c], stage->force[c]));
        }
    return strain;
}

/* Moves the multipliers `share` of the way to the forces, and lets go of those that reach the end of their range. */
static void release(const ocp_qp_in *qp, ActiveStage *stages, double share)
{
    for (int k = 0; k <= qp->dim->N; k++)
        for (int c = first_constraint(qp, k); c < NV + qp->dim->ng[k]; c++) {
            ActiveStage *stage = &stages[k];
            if (abs(stage->held[c]) != AT_UPPER)
                continue;
            const Interval range = price_range(constraint(qp, k, c), stage->held[c]);
            const double force = stage->force[c];
            const bool leaves = share_in_range(range, stage->price[c], force) <= share * (1 + 1e-9);
            const double price = leaves ? force : lerp(stage->price[c], force, share);
            stage->price[c] = lesser(greater(price, range.lo), range.hi);
            if (leaves) {
                stage->held[c] = stage->price[c] == 0 ? FREE : force > 0 ? BREACHED_UPPER : BREACHED_LOWER;
                stage->preload[c] = stage->price[c];
            }
        }
}

/* A run of one path constraint's rows that all ask to be held. They nearly depend on each other, so only the most
 * insistent one is. */
typedef struct {
    signed char *held, side;
    double need;
} Run;

static inline int close_run(Run *run)
{
    const bool open = run->need > 0;
    if (open)
        *run->held = run->side;
    run->need = 0;
    return open;
}

/* Holds free constraints that are crossed, and breached ones that no longer are. Returns how many. */
static int take_hold(const ocp_qp_in *qp, const Row *rows, ActiveStage *stages)
{
    Run runs[SOME(NPATH)] = {{NULL, 0, 0}};
    int taken = 0;
    for (int k = 0; k <= qp->dim->N; k++)
        for (int c = first_constraint(qp, k); c < NV + qp->dim->ng[k]; c++) {
            const Constraint it = constraint(qp, k, c);
            signed char *held = &stages[k].held[c];
            const double over = stages[k].value[c] - it.upper, under = it.lower - stages[k].value[c];
            const int side = *held == FREE ? (over > under ? AT_UPPER : AT_LOWER) : *held / 2;
            const double need = (*held == FREE ? greater(over, under) - stages[k].leeway[c]
                                 : side > 0    ? -over
                                 : side < 0    ? -under
                                               : 0) -
                                GIVE;
            Run own = {held, side, need}, *run = it.row >= 0 && k < qp->dim->N ? &runs[rows[it.row].constraint] : NULL;
            if (!run)
                taken += close_run(&own);
            else if (need <= 0)
                taken += close_run(run);
            else if (need > run->need)
                *run = own;
        }
    for (int c = 0; c < NPATH; c++)
        taken += close_run(&runs[c]);
    return taken;
}

/* A spring that keeps its last force as a preload gives less and less as the SQP converges. */
static void start(const ocp_qp_in *qp, ActiveStage *stages)
{
    for (int k = 0; k <= qp->dim->N; k++)
        for (int c = first_constraint(qp, k); c < NV + qp->dim->ng[k]; c++) {
            const int held = stages[k].held[c];
            const double before = held == FREE ? 0 : stages[k].price[c];
            stages[k].price[c] = abs(held) == BREACHED_UPPER ? copysign(constraint(qp, k, c).penalty, held) : 0;
            stages[k].preload[c] = before;
        }
}

/* Lawson and Hanson's method on the dual: the multipliers stay in range, and the dual cost only rises. So it cannot
 * cycle. */
bool active_set_solve(ActiveSet *set, ocp_qp_in *qp, ocp_qp_out *out, const Row *rows, ActiveStage *stages,
                      int most_guesses)
{
    struct d_ocp_qp view = *qp;
    view.RSQrq = set->hessian;
    view.rqz = set->gradient;
    start(qp, stages);
    for (int guess = 0; guess < most_guesses; guess++) {
        for (int k = 0; k <= qp->dim->N; k++)
            load_stage(set, qp, k, &stages[k]);
        d_ocp_qp_fact_solve_kkt_unconstr(&view, out, &set->arg, &set->work);
        if (!is_positive_definite(set, qp->dim->N))
            return false;
        const Strain strain = measure(qp, out, stages);
        release(qp, stages, lesser(strain.share, 1));
        if (strain.share < 1 || take_hold(qp, rows, stages))
            continue;
        if (strain.give <= GIVE)
            return true;
        for (int k = 0; k <= qp->dim->N; k++)
            memcpy(stages[k].preload, stages[k].price, sizeof stages[k].price);
    }
    return false;
}

void active_set_read(const ocp_qp_in *qp, const ocp_qp_out *out, ActiveStage *stages)
{
    for (int k = 0; k <= qp->dim->N; k++)
        for (int c = first_constraint(qp, k); c < NV + qp->dim->ng[k]; c++) {
            const Constraint it = constraint(qp, k, c);
            const int place = it.row < 0 ? c : qp->dim->nb[k] + it.row, sides = qp->dim->nb[k] + qp->dim->ng[k];
            const double price = out->lam[k].pa[sides + place] - out->lam[k].pa[place];
            const double value = value_of(qp, out, k, it), beyond = price > 0 ? value - it.upper : it.lower - value;
            const int held = fabs(price) > 0.99 * it.penalty ? BREACHED_UPPER : fabs(price) > -beyond ? AT_UPPER : FREE;
            stages[k].held[c] = price > 0 ? held : -held;
            stages[k].price[c] = held == FREE ? 0 : price;
        }
}
