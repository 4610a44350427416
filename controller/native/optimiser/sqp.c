#include "optimiser/sqp.h"

#include <stdlib.h>
#include <string.h>

#include "optimiser/continuity.h"
#include "optimiser/smoothing.h"
#include "optimiser/soft.h"

/* All of these are tuning: the certificate judges whatever comes out. */

/* The merit function. Penalties are in cost units for each unit of a row. */
static const double PATH_PENALTY = 1e5, END_PENALTY = 1e4;
static const double WEIGHT_MARGIN = 1.5; /* of a weight over its largest multiplier */
static const double WEIGHT_DECAY = 0.25; /* the most that a weight falls to in one iteration */
static const double LEAST_WEIGHT = 1e-3; /* of the dynamics, in cost units */

/* The line search. */
static const double ARMIJO = 1e-4;
static const double MERIT_ROUNDING = 1e-12, ROW_ROUNDING = 1e-8;
static const double SHORT_STEP = 0.3; /* a step under this share raises the damping */
enum { MEMORY = 3, MOST_HALVINGS = 20, MOST_FAILURES = 4 };

/* Damping: it is off under NO_DAMPING, and starts from FIRST_DAMPING. */
static const double LEAST_DAMPING = 1e-9, NO_DAMPING = 1e-5, FIRST_DAMPING = 1e-4, MOST_DAMPING = 1e6;
static const double SADDLE_DAMPING = 1e-5; /* a direction that curves down by less is only flat */
static const double DAMPING_STEP = 10, DAMPING_LEAP = 1e3;
static const double CLOSING_DAMPING = 10; /* of the first step that only closes the defects */
enum {
    CLOSING_STEPS = 6,
    TRUSTED_STEPS = 5
}; /* after the latter, a step that does not lower the merit is a short one */

/* Convergence. After PATIENCE iterations, the looser of each pair holds. */
static const double PRECISE_DEFECT = 1e-8, DEFECT_ROUNDING = 1e-13; /* of a state's nominal and actual size */
static const double BUDGET_SHARE = 0.1;                             /* that the defects may take */
static const double ROW_SURPRISE = 3e-7;                            /* of a row's unit */
static const double PRECISE_FORECAST = 1e-7, ROUGH_FORECAST = 1e-3; /* the local model's error, over the cost */
static const double PRECISE_SLOPE = 1e-8, ROUGH_SLOPE = 1e-4, HEAVY_DAMPING = 1e-3;
static const double LEAST_COST = 1e-9; /* in cost units */
enum { PATIENCE = 10 };

/* The local model's change over a full step. */
typedef struct {
    double slope, change; /* of the cost: to first order, and with the Hessian */
    double path, end;     /* the violation that remains */
    double excused;       /* the part of it that is within the rows' leeway */
    double soft_rounding; /* what the soft rows pay for the QP's own error */
} Forecast;

static bool is_finite(MeritTerms at) { return isfinite(at.cost + at.dynamics + at.path + at.end); }

static double merit(MeritTerms weight, MeritTerms at)
{
    return at.cost + weight.dynamics * at.dynamics + weight.path * at.path + weight.end * at.end;
}

/* The size of a stage's cost terms, so that the QP's are about 1. */
static double typical_cost(const Nlp *nlp)
{
    double sum = 0;
    for (int k = 0; k <= nlp->count; k++) {
        double largest = 0;
        for (int j = 0; j < NW; j++) {
            const double curved = fabs(nlp->stage[k].hessian[j][j]) * nlp->variables.unit[j];
            largest = greater(largest, nlp->variables.unit[j] * greater(curved, fabs(nlp->stage[k].gradient[j])));
        }
        sum += largest;
    }
    return sum > 1e-200 ? sum / nlp->count : 1;
}

/* Each weight must pass its multipliers for the step to descend. */
static void reweigh(const Nlp *nlp, MeritTerms *weight)
{
    MeritTerms most = {1, LEAST_WEIGHT * nlp->cost_unit, 0, 0};
    for (int k = 0; k <= nlp->count; k++) {
        double *rows = k < nlp->count ? &most.path : &most.end;
        for (int i = 0; i < NX && k < nlp->count; i++)
            most.dynamics = greater(most.dynamics, fabs(nlp->segment[k].costate[i]) * nlp->problem->nominal[i]);
        for (int r = 0; r < nlp_rows(nlp, k); r++)
            if (!nlp_is_soft(nlp, k, r))
                *rows = greater(*rows, fabs(nlp->segment[k].multiplier[r]) * nlp_row_unit(nlp, k, r));
    }
    weight->dynamics = greater(WEIGHT_MARGIN * most.dynamics, WEIGHT_DECAY * weight->dynamics);
    weight->path =
        lesser(greater(WEIGHT_MARGIN * most.path, WEIGHT_DECAY * weight->path), nlp->path_penalty * nlp->cost_unit);
    weight->end =
        lesser(greater(WEIGHT_MARGIN * most.end, WEIGHT_DECAY * weight->end), nlp->end_penalty * nlp->cost_unit);
}

static Forecast forecast(const Nlp *nlp)
{
    Forecast f = {0};
    for (int k = 0; k <= nlp->count; k++) {
        const Stage *stage = &nlp->stage[k];
        double curved[NW];
        for (int j = 0; j < NW; j++)
            curved[j] = stage->gradient[j] + nlp->damping * nlp->cost_unit * stage->step[j] /
                                                 (2 * nlp->variables.unit[j] * nlp->variables.unit[j]);
        for (int j = 0; j < NW; j++)
            add_scaled(curved, stage->step[j] / 2, stage->hessian[j], NW);
        f.slope += stage->cost_by_correction + dot(stage->cost_by_w, stage->step, NW);
        f.change += stage->constant + dot(curved, stage->step, NW);
        for (int r = 0; r < nlp_rows(nlp, k); r++) {
            const double value = stage->local_row[r] + dot(stage->row_by_w[r], stage->step, NW);
            const double violation = stage_violation(stage, r, value), unit = nlp_row_unit(nlp, k, r);
            if (nlp_is_soft(nlp, k, r)) {
                const double price = soft_price(nlp, k, r);
                const double change = price * (violation - stage_violation(stage, r, stage->row[r]));
                f.slope += change;
                f.change += change;
                f.soft_rounding += price * lesser(violation, ROW_SURPRISE * unit);
                continue;
            }
            *(k < nlp->count ? &f.path : &f.end) += violation / unit;
            f.excused += lesser(violation, stage->leeway[r]) / unit;
        }
    }
    return f;
}

static void move(Nlp *nlp, const Segment *from, double share)
{
    for (int k = 0; k <= nlp->count; k++) {
        Segment *segment = &nlp->segment[k];
        const Stage *stage = &nlp->stage[k];
        for (int j = 0; j < NW; j++)
            segment->w[j] = from[k].w[j] + share * stage->step[j];
        if (k == nlp->count)
            break;
        for (int j = 0; j < NV; j++)
            segment->w[j] = lesser(greater(segment->w[j], nlp->variables.lower[j]), nlp->variables.upper[j]);
        for (int j = 0; j < NS; j++)
            for (int i = 0; i < NX; i++)
                segment->slope[j][i] =
                    from[k].slope[j][i] +
                    share * (stage->collocation.correction[j][i] + dot(stage->collocation.by_w[j][i], stage->step, NW));
    }
    continuity_impose(nlp);
}

/* Whether the defects and the rows' second-order errors are too small to matter. Adds their cost to `lagrangian`. */
static bool is_consistent(const Nlp *nlp, Budget allowed, bool precise, double *lagrangian)
{
    bool small = true;
    for (int k = 0; k <= nlp->count; k++) {
        const Segment *segment = &nlp->segment[k];
        const Stage *stage = &nlp->stage[k];
        const double budget = segment->t < allowed.until ? BUDGET_SHARE * allowed.rate * segment->h : INFINITY;
        for (int i = 0; i < NX && k < nlp->count; i++) {
            double sum = stage->shooting_defect[i], size = fabs(sum);
            for (int j = 0; j < NS; j++) {
                sum += segment->h * HULL[NS].slope[j] * stage->collocation.defect[j][i];
                size += segment->h * HULL[NS].slope[j] * fabs(stage->collocation.defect[j][i]);
            }
            const double limit = lesser(nlp->problem->fine[i], precise ? PRECISE_DEFECT * nlp->problem->nominal[i]
                                                                       : budget * nlp->problem->directions.dual[i]);
            small &= size <= greater(limit, DEFECT_ROUNDING * fabs(segment->w[NV + i]));
            *lagrangian += segment->costate[i] * sum;
        }
        for (int r = 0; r < nlp_rows(nlp, k); r++) {
            const double planned = stage->local_row[r] + dot(stage->row_by_w[r], stage->step, NW);
            const double surprise = stage_violation(stage, r, stage->row[r]) - stage_violation(stage, r, planned);
            small &=
                surprise <= ROW_SURPRISE * nlp_row_unit(nlp, k, r) || abs(segment->active[NV + r]) == BREACHED_UPPER;
            *lagrangian += segment->multiplier[r] * (stage->row[r] - planned);
            *lagrangian -= nlp_is_soft(nlp, k, r) ? soft_price(nlp, k, r) * surprise : 0;
        }
    }
    return small;
}

/* Whether the local model foretold a full step well. Damping shortens steps, so under it the slope must vanish too. */
static bool has_settled(const Nlp *nlp, const SqpGoal *goal, int iteration, MeritTerms weight, Forecast f,
                        MeritTerms from, MeritTerms to)
{
    const bool patient = iteration < PATIENCE, precise = goal->precise && patient;
    const double size = fabs(to.cost) + weight.path * f.path + weight.end * f.end + LEAST_COST * nlp->cost_unit;
    double error = to.cost - from.cost - f.change;
    return is_consistent(nlp, goal->budget, precise, &error) &&
           fabs(error) <= (precise ? PRECISE_FORECAST : ROUGH_FORECAST) * size &&
           (nlp->damping < HEAVY_DAMPING || fabs(f.slope) <= (patient ? PRECISE_SLOPE : ROUGH_SLOPE) * size);
}

static void lap(const Sqp *sqp, EtmpcPhase phase) { sqp->timer.lap(sqp->timer.clock, phase); }

/* Sets the cost's unit, and what follows from it. Returns whether the model is finite. */
static bool rescale(Nlp *nlp, bool smooths)
{
    if (smooths)
        memset(nlp->slope_price, 0, sizeof nlp->slope_price);
    const double cost = smooths ? nlp_evaluate(nlp).cost : 0;
    if (!nlp_linearise(nlp, COST_CURVATURE))
        return false;
    nlp->cost_unit = typical_cost(nlp);
    if (smooths)
        smoothing_pose(nlp, cost);
    return true;
}

static QpOutcome step_with(Sqp *sqp, Nlp *nlp, Curvature curvature, bool first)
{
    const bool smooths = first && nlp->is_held && !nlp->keeps_prices;
    lap(sqp, ETMPC_PHASE_SEARCH);
    bool finite = !first || rescale(nlp, smooths);
    if (finite && (!first || smooths || curvature != COST_CURVATURE))
        finite = nlp_linearise(nlp, curvature);
    lap(sqp, ETMPC_PHASE_LINEARISE);
    const QpOutcome outcome =
        finite ? backend_step(sqp->backend, nlp, curvature != EXACT_CURVATURE, &sqp->effort) : QP_FAILED;
    lap(sqp, ETMPC_PHASE_QP);
    return outcome;
}

/* Against a nonlinear constraint, whose curvature may far outweigh the cost's. */
static bool is_pressed(const Nlp *nlp)
{
    for (int k = 0; k < nlp->count; k++)
        for (int r = FIRST_GENERAL; r < FIRST_RATE; r++)
            if (nlp->segment[k].multiplier[r] != 0)
                return true;
    return false;
}

/* The exact Hessian converges fastest, but is of use only where it is convex on the active constraints. */
static QpOutcome find_step(Sqp *sqp, Nlp *nlp, bool first, bool exact)
{
    if (exact && step_with(sqp, nlp, EXACT_CURVATURE, first) == QP_SOLVED)
        return QP_SOLVED;
    return step_with(sqp, nlp, exact || is_pressed(nlp) ? CONVEX_CURVATURE : COST_CURVATURE, first);
}

/* Backtracks until the merit is under the worst of the last few iterates. Returns the share taken, or 0. */
static double search_line(Sqp *sqp, Nlp *nlp, MeritTerms weight, const MeritTerms *past, Forecast f,
                          MeritTerms *reached)
{
    Segment *from = memcpy(sqp->base, nlp->segment, (nlp->count + 1) * sizeof *from);
    const double descent =
        merit(weight, (MeritTerms){past[0].cost + f.slope, 0, f.path, f.end}) - merit(weight, past[0]);
    double worst = -INFINITY, share = 1;
    for (int i = 0; i < MEMORY; i++)
        worst = greater(worst, merit(weight, past[i]));
    worst += MERIT_ROUNDING * fabs(worst) + (ROW_ROUNDING + f.excused) * (weight.path + weight.end) +
             MERIT_ROUNDING * weight.dynamics + f.soft_rounding;
    for (int halving = 0; halving < MOST_HALVINGS; halving++, share /= 2) {
        move(nlp, from, share);
        *reached = nlp_evaluate(nlp);
        if (is_finite(*reached) && merit(weight, *reached) <= worst + ARMIJO * share * lesser(descent, 0))
            return share;
    }
    move(nlp, from, 0);
    *reached = nlp_evaluate(nlp);
    return 0;
}

static double next_damping(double damping, double share)
{
    if (share == 1)
        return damping > NO_DAMPING ? damping / DAMPING_STEP : LEAST_DAMPING;
    if (share < SHORT_STEP)
        return lesser(greater(damping, FIRST_DAMPING) * (share > 0 ? DAMPING_STEP : DAMPING_LEAP), MOST_DAMPING);
    return damping;
}

/* A solve's memory of its last few iterates. */
typedef struct {
    MeritTerms past[MEMORY], weight;
    Forecast forecast;
    double share; /* of the last step */
} Progress;

static QpOutcome iterate(Sqp *sqp, Nlp *nlp, bool first, bool exact, Progress *p)
{
    sqp->iterations++;
    const QpOutcome outcome = find_step(sqp, nlp, first, exact);
    for (int i = 0; i < MEMORY && (NSOFT > 0 || nlp->is_held) && first; i++) /* prices follow the cost's unit */
        p->past[i] = i ? p->past[0] : nlp_evaluate(nlp);
    MeritTerms reached = p->past[0];
    p->share = 0;
    if (outcome == QP_SOLVED) {
        reweigh(nlp, &p->weight);
        p->forecast = forecast(nlp);
        p->share = search_line(sqp, nlp, p->weight, p->past, p->forecast, &reached);
    }
    lap(sqp, ETMPC_PHASE_SEARCH);
    memmove(p->past + 1, p->past, (MEMORY - 1) * sizeof *p->past);
    p->past[0] = reached;
    return outcome;
}

/* A plan that is not the best can be certified, and one that does not follow the model cannot. Under heavy damping a
 * step does little but close the defects. */
static SqpOutcome close_defects(Sqp *sqp, Nlp *nlp, const SqpGoal *goal, Progress *p)
{
    double unused = 0;
    nlp->damping = greater(nlp->damping, CLOSING_DAMPING);
    for (int step = 0; step < CLOSING_STEPS && !sqp->timer.is_late(sqp->timer.clock); step++) {
        if (iterate(sqp, nlp, false, false, p) != QP_SOLVED)
            break;
        if (p->share == 1 && is_consistent(nlp, goal->budget, false, &unused))
            return SQP_FEASIBLE;
        nlp->damping = lesser(DAMPING_STEP * nlp->damping, MOST_DAMPING);
    }
    return SQP_STOPPED;
}

SqpOutcome sqp_solve(Sqp *sqp, Nlp *nlp, const SqpGoal *goal)
{
    nlp->path_penalty = PATH_PENALTY * sqp->penalty;
    nlp->end_penalty = END_PENALTY * sqp->penalty;
    Progress p = {.past = {nlp_evaluate(nlp)}, .weight = {1, 0, 0, 0}};
    if (!is_finite(p.past[0]))
        return SQP_NOT_FINITE;
    for (int i = 1; i < MEMORY; i++)
        p.past[i] = p.past[0];
    sqp->solves++;
    nlp->damping = greater(sqp->next_damping, LEAST_DAMPING);
    sqp->next_damping = 0;
    nlp->resumed = false;

    for (int iteration = 0, failures = 0; iteration < goal->most_iterations; iteration++) {
        if (sqp->iterations > 0 && sqp->timer.is_late(sqp->timer.clock))
            return SQP_STOPPED;
        if (iterate(sqp, nlp, iteration == 0, iteration >= 2 && p.share == 1, &p) == QP_OUT_OF_MEMORY)
            return SQP_OUT_OF_MEMORY;
        if (p.share == 1 && has_settled(nlp, goal, iteration, p.weight, p.forecast, p.past[1], p.past[0]))
            return SQP_CONVERGED;
        failures = p.share > 0 ? 0 : failures + 1;
        if (failures == (goal->is_optional ? 1 : MOST_FAILURES))
            return SQP_STOPPED;
        const bool rose = iteration >= TRUSTED_STEPS && merit(p.weight, p.past[0]) > merit(p.weight, p.past[1]);
        nlp->damping = next_damping(nlp->damping, rose ? lesser(p.share, SHORT_STEP / 2) : p.share);
        if (sqp_is_spent(sqp))
            break;
    }
    return close_defects(sqp, nlp, goal, &p);
}

bool sqp_is_saddle(Sqp *sqp, Nlp *nlp)
{
    nlp->damping = SADDLE_DAMPING;
    return step_with(sqp, nlp, EXACT_CURVATURE, false) == QP_FAILED;
}
