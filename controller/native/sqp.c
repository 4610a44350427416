/* The SQP loop around acados' iteration: a line search, damping, and the test for convergence. */
#include <stdlib.h>
#include <string.h>

#include "solver.h"

static const double LEAST_DAMPING = 1e-9;
enum { MEMORY = 3, MOST_HALVINGS = 20, PATIENCE = 10 };

/* The local model's change over a full step. */
typedef struct {
    double slope, change; /* of the cost: to first order, and with the Hessian */
    double path, end;     /* the violation that remains */
    double excused;       /* the part of it that is within the rows' leeway */
} Forecast;

static bool is_finite(Standing at) { return isfinite(at.cost + at.dynamics + at.path + at.end); }

static double merit(Standing weight, Standing at)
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
            const double curved = fabs(nlp->stage[k].hessian[j][j]) * nlp->unit[j];
            largest = greater(largest, nlp->unit[j] * greater(curved, fabs(nlp->stage[k].gradient[j])));
        }
        sum += largest;
    }
    return sum > 1e-200 ? sum / nlp->count : 1;
}

/* Each weight must pass its multipliers for the step to descend. */
static void reweigh(const Nlp *nlp, Standing *weight)
{
    Standing most = {1, 1e-3 * nlp->cost_unit, 0, 0};
    for (int k = 0; k <= nlp->count; k++) {
        double *rows = k < nlp->count ? &most.path : &most.end;
        for (int i = 0; i < NX && k < nlp->count; i++)
            most.dynamics = greater(most.dynamics, fabs(nlp->segment[k].costate[i]) * nlp->nominal[i]);
        for (int r = 0; r < nlp_rows(nlp, k); r++)
            *rows = greater(*rows, fabs(nlp->segment[k].price[r]) * nlp_row_unit(nlp, k, r));
    }
    weight->dynamics = greater(1.5 * most.dynamics, weight->dynamics / 4);
    weight->path = lesser(greater(1.5 * most.path, weight->path / 4), nlp->path_penalty * nlp->cost_unit);
    weight->end = lesser(greater(1.5 * most.end, weight->end / 4), nlp->end_penalty * nlp->cost_unit);
}

static Forecast forecast(const Nlp *nlp)
{
    Forecast f = {0, 0, 0, 0, 0};
    for (int k = 0; k <= nlp->count; k++) {
        const Stage *stage = &nlp->stage[k];
        double curved[NW];
        for (int j = 0; j < NW; j++)
            curved[j] =
                stage->gradient[j] + nlp->damping * nlp->cost_unit * stage->step[j] / (2 * nlp->unit[j] * nlp->unit[j]);
        for (int j = 0; j < NW; j++)
            add_scaled(curved, stage->step[j] / 2, stage->hessian[j], NW);
        f.slope += stage->cost_by_correction + dot(stage->cost_by_w, stage->step, NW);
        f.change += stage->constant + dot(curved, stage->step, NW);
        for (int r = 0; r < nlp_rows(nlp, k); r++) {
            const double value = stage->local_row[r] + dot(stage->row_by_w[r], stage->step, NW);
            const double violation = stage_violation(stage, r, value), unit = nlp_row_unit(nlp, k, r);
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
            segment->w[j] = lesser(greater(segment->w[j], nlp->lower[j]), nlp->upper[j]);
        for (int j = 0; j < NS; j++)
            for (int i = 0; i < NX; i++)
                segment->slope[j][i] =
                    from[k].slope[j][i] +
                    share * (stage->collocation.correction[j][i] + dot(stage->collocation.by_w[j][i], stage->step, NW));
    }
}

/* Whether the gaps and the rows' second-order errors are too small to matter. Adds their price to `lagrangian`. */
static bool is_consistent(const Solver *solver, bool precise, double *lagrangian)
{
    const Nlp *nlp = &solver->nlp;
    bool small = true;
    for (int k = 0; k <= nlp->count; k++) {
        const Segment *segment = &nlp->segment[k];
        const Stage *stage = &nlp->stage[k];
        const double budget = segment->t < solver->budget.until ? 0.1 * solver->budget.rate * segment->h : INFINITY;
        for (int i = 0; i < NX && k < nlp->count; i++) {
            double sum = stage->gap[i], size = fabs(sum);
            for (int j = 0; j < NS; j++) {
                sum += segment->h * HULL[NS].slope[j] * stage->collocation.defect[j][i];
                size += segment->h * HULL[NS].slope[j] * fabs(stage->collocation.defect[j][i]);
            }
            const double limit =
                lesser(solver->fine[i], precise ? 1e-8 * nlp->nominal[i] : budget * solver->norm.inverse[i]);
            small &= size <= greater(limit, 1e-13 * fabs(segment->w[NV + i]));
            *lagrangian += segment->costate[i] * sum;
        }
        for (int r = 0; r < nlp_rows(nlp, k); r++) {
            const double planned = stage->local_row[r] + dot(stage->row_by_w[r], stage->step, NW);
            const double surprise = stage_violation(stage, r, stage->row[r]) - stage_violation(stage, r, planned);
            small &= surprise <= 3e-7 * nlp_row_unit(nlp, k, r) || abs(segment->held[NV + r]) == BREACHED_UPPER;
            *lagrangian += segment->price[r] * (stage->row[r] - planned);
        }
    }
    return small;
}

/* Whether the local model foretold a full step well. Damping shortens steps, so under it the slope must vanish too. */
static bool has_settled(const Solver *solver, bool precise, int iteration, Standing weight, Forecast f, Standing from,
                        Standing to)
{
    const Nlp *nlp = &solver->nlp;
    const double size = fabs(to.cost) + weight.path * f.path + weight.end * f.end + 1e-6 * nlp->cost_unit;
    double error = to.cost - from.cost - f.change;
    return is_consistent(solver, precise, &error) && fabs(error) <= (precise ? 1e-7 : 1e-3) * size &&
           (nlp->damping < 1e-3 || fabs(f.slope) <= (iteration < PATIENCE ? 1e-8 : 1e-4) * size);
}

static bool step_with(Solver *solver, Curvature curvature, bool rescale)
{
    Nlp *nlp = &solver->nlp;
    clock_lap(solver, PHASE_SEARCH);
    bool found = nlp_linearise(nlp, curvature);
    if (found && rescale)
        nlp->cost_unit = typical_cost(nlp);
    clock_lap(solver, PHASE_LINEARISE);
    found =
        found && backend_step(solver->backend, nlp, curvature != EXACT_CURVATURE, &solver->work.interior_point_solves);
    clock_lap(solver, PHASE_QP);
    return found;
}

/* The exact Hessian converges fastest, but is of use only where it is convex on the active constraints. */
static bool find_step(Solver *solver, bool first, bool *exact)
{
    if (*exact && step_with(solver, EXACT_CURVATURE, first))
        return true;
    const Curvature curvature = *exact ? CONVEX_CURVATURE : COST_CURVATURE;
    *exact = false;
    return step_with(solver, curvature, first);
}

/* Backtracks until the merit is under the worst of the last few iterates. Returns the share taken, or 0. */
static double search_line(Solver *solver, Standing weight, const Standing *past, Forecast f, Standing *reached)
{
    Nlp *nlp = &solver->nlp;
    Segment *from = memcpy(solver->spare.at, nlp->segment, (nlp->count + 1) * sizeof *from);
    const double descent = merit(weight, (Standing){past[0].cost + f.slope, 0, f.path, f.end}) - merit(weight, past[0]);
    double worst = -INFINITY, share = 1;
    for (int i = 0; i < MEMORY; i++)
        worst = greater(worst, merit(weight, past[i]));
    worst += 1e-12 * fabs(worst) + (1e-8 + f.excused) * (weight.path + weight.end) + 1e-12 * weight.dynamics;
    for (int halving = 0; halving < MOST_HALVINGS; halving++, share /= 2) {
        move(nlp, from, share);
        *reached = nlp_evaluate(nlp);
        if (is_finite(*reached) && merit(weight, *reached) <= worst + 1e-4 * share * lesser(descent, 0))
            return share;
    }
    move(nlp, from, 0);
    *reached = nlp_evaluate(nlp);
    return 0;
}

SqpOutcome sqp_solve(Solver *solver, bool precise, int most_iterations)
{
    Nlp *nlp = &solver->nlp;
    Standing past[MEMORY], weight = {1, 0, 0, 0}, reached = nlp_evaluate(nlp);
    if (!is_finite(reached))
        return SQP_NOT_FINITE;
    for (int i = 0; i < MEMORY; i++)
        past[i] = reached;
    solver->work.nlp_solves++;
    nlp->damping = LEAST_DAMPING;
    nlp->resumed = false;
    nlp->path_penalty = 1e5 * solver->penalty;
    nlp->end_penalty = 1e4 * solver->penalty;

    for (int iteration = 0, failures = 0, full_steps = 0; iteration < most_iterations && failures < 4; iteration++) {
        if (solver->work.iterations > 0 && out_of_time(solver))
            break;
        solver->work.iterations++;
        bool exact = iteration >= 2 && full_steps > 0;
        double share = 0;
        Forecast f = {0, 0, 0, 0, 0};
        if (find_step(solver, iteration == 0, &exact)) {
            reweigh(nlp, &weight);
            f = forecast(nlp);
            share = search_line(solver, weight, past, f, &reached);
        }
        clock_lap(solver, PHASE_SEARCH);
        if (share == 1 && has_settled(solver, precise && iteration < PATIENCE, iteration, weight, f, past[0], reached))
            return SQP_CONVERGED;
        memmove(past + 1, past, (MEMORY - 1) * sizeof *past);
        past[0] = reached;
        failures = share > 0 ? 0 : failures + 1;
        full_steps = share == 1 ? full_steps + 1 : 0;
        if (share == 1)
            nlp->damping = nlp->damping > 1e-5 ? nlp->damping / 10 : LEAST_DAMPING;
        else if (share < 0.3)
            nlp->damping = lesser(greater(nlp->damping, 1e-4) * (share > 0 ? 10 : 1e3), 1e6);
    }
    return SQP_STOPPED;
}
