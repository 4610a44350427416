/* Algorithm 1: solve, measure, refine, tighten, certify and schedule, until the plan passes or cannot. */
#include <stdlib.h>
#include <string.h>

#include "solver.h"

enum { PLAIN, SIMULATED, UNSETTLED }; /* the cold starts, in order */
enum { MOST_PASSES = 24, WARM_ITERATIONS = 25, COLD_ITERATIONS = 120, ITERATIONS_PER_ATTEMPT = 400 };

/* A demand over these means a split: the tolerance is passed, or a guess at the cost's loss is well over its aim. */
static const double OVER_TOLERANCE = 1.05, OVER_AIM = 1.5;

/* What one attempt has tried. */
typedef struct {
    bool warm, precise, converged;
    int budgets, sharpenings, tightenings, rescues, stalls;
    double excess;
} Attempt;

static bool is_violation(int verdict)
{
    return verdict == PATH_UPPER || verdict == PATH_LOWER || verdict == END_MISSED;
}

static void write_polynomials(const Solver *solver, EtmpcResult *result)
{
    const Plan *plan = &solver->plan;
    for (int k = 0; k < plan->count; k++) {
        const Measured *m = &solver->measured[k];
        result->mesh[k] = plan->at[k].t;
        for (int i = 0; i < NX; i++) {
            result->eta[k * NX + i] = measured_eta(m, i);
            for (int j = 0; j <= NS; j++)
                result->state[(k * NX + i) * (NS + 1) + j] = m->curve.power[j][i];
        }
        for (int u = 0; u < NU; u++)
            for (int j = 0; j < NS; j++)
                result->input[(k * NU + u) * NS + j] = m->curve.power[j][NX + u];
        for (int c = 0; c < NPATH; c++)
            result->backoff[k * NPATH + c] = k < plan->first ? 0 : tighten_at_node(solver, k - plan->first, c);
    }
    result->mesh[plan->count] = solver->span;
}

/* The published tube also covers the rounding of whoever evaluates the polynomials. */
static void write_tube(const Solver *solver, EtmpcResult *result)
{
    const double rounding =
        1e-9 * (norm_of(&solver->norm, solver->nlp.nominal) + norm_of(&solver->norm, solver->measurement));
    result->cells = solver->tube.cells;
    for (int c = 0; c < result->cells; c++) {
        const Line line = solver->tube.cell[c].line[NORM];
        result->tube_mesh[c] = solver->tube.cell[c].t;
        result->tube[2 * c] = line.start + rounding;
        result->tube[2 * c + 1] = line.end - line.start;
    }
    result->tube_mesh[result->cells] = solver->tube.end;
}

/* A plan that does not follow the model is worse than one that does and breaks a constraint. */
static double badness_of(const Judgement *judgement)
{
    const int verdict = judgement->finding.verdict;
    const double excess = lesser(judgement->excess, 1e100);
    return verdict == CERTIFIED ? 0 : verdict == INACCURATE ? 1e200 * excess : 1e-12 + excess;
}

/* Makes the plan in hand the result. A later plan of an attempt replaces an earlier one, unless that passed and this
 * does not; another attempt's must be clearly better. */
static void offer(Solver *solver, const Judgement *judgement, double rival)
{
    const double badness = badness_of(judgement);
    if (badness > 0 && (solver->badness == 0 || badness > 0.9 * rival))
        return;
    EtmpcResult *result = &solver->result;
    *result = solver->work;
    result->verdict = judgement->finding.verdict;
    result->index = judgement->finding.index;
    result->value = judgement->finding.value;
    result->time = judgement->finding.time;
    result->from_start = judgement->from_start;
    result->segments = solver->plan.count;
    result->first = solver->plan.first;
    result->cost = solver->cost;
    write_polynomials(solver, result);
    write_tube(solver, result);
    solver->badness = badness;
    plan_copy(&solver->plan, &solver->kept);
}

static Judgement judge(Solver *solver)
{
    const Finding timing = schedule(solver);
    clock_lap(solver, PHASE_TUBE);
    Judgement judgement = certify(solver);
    const int verdict = judgement.finding.verdict;
    if (timing.verdict != CERTIFIED &&
        (verdict == CERTIFIED || (is_violation(verdict) && timing.verdict != NO_SCHEDULE)))
        judgement = (Judgement){timing, judgement.excess, solver->span, false};
    schedule_retry(solver, judgement.finding, judgement.clear);
    clock_lap(solver, PHASE_CERTIFY);
    return judgement;
}

/* Asks for a split where the plan broke a constraint, and wherever the rows' back-off proved too much to meet. */
static void demand_at_violation(Solver *solver, double time)
{
    for (int k = 0; k < solver->nlp.count; k++) {
        Segment *segment = &solver->nlp.segment[k];
        bool involved = segment->t <= time && time <= segment[1].t;
        for (int r = 0; r < NROW; r++)
            involved |= segment->held[NV + r] != FREE && solver->settings.tightening != TIGHTEN_BERNSTEIN;
        for (int r = 0; r < NROW; r++)
            involved |= abs(segment->held[NV + r]) == BREACHED_UPPER;
        if (involved)
            segment->demand = greater(segment->demand, 2);
    }
}

static bool is_avoidable(const Solver *solver, int verdict, double time)
{
    return is_violation(verdict) && time > solver->settings.delay + 1e-9 && solver->settings.tightening != TIGHTEN_NONE;
}

/* Prepares another solve, if one would help. The rows come in tightened by this plan's own tube. */
static bool improve(Solver *solver, Attempt *attempt, const Judgement *judgement, bool wants_finer)
{
    const bool failed = is_avoidable(solver, judgement->finding.verdict, judgement->finding.time);
    const bool polish =
        !attempt->warm && !attempt->precise && attempt->converged && (!failed || attempt->tightenings == 0);
    const bool stale = tighten_is_broken(solver, failed || !attempt->warm ? 0.01 : 0.15);
    attempt->precise |= polish;
    if (wants_finer && attempt->budgets++ < 8 && (mesh_refine(solver, OVER_TOLERANCE) || attempt->budgets < 2))
        return true;
    if (attempt->sharpenings < (attempt->warm ? 1 : 4) &&
        mesh_refine(solver, attempt->warm && !failed ? 2 * OVER_AIM - 0.1 : OVER_AIM)) {
        attempt->sharpenings++;
        return true;
    }
    if (stale && attempt->tightenings++ < (failed ? 6 : 2))
        return true;
    if (failed && attempt->converged && judgement->excess < 0.8 * attempt->excess && attempt->rescues++ < 6) {
        attempt->excess = judgement->excess;
        demand_at_violation(solver, judgement->finding.time);
        if (mesh_refine(solver, OVER_AIM))
            return true;
    }
    return polish;
}

static void run_attempt(Solver *solver, bool warm)
{
    Attempt attempt = {.warm = warm, .excess = INFINITY};
    const double rival = solver->badness;
    const int first_iteration = solver->work.iterations;
    for (int pass = 1;; pass++) {
        clock_lap(solver, PHASE_MESH);
        tighten(solver);
        clock_lap(solver, PHASE_TIGHTEN);
        const SqpOutcome outcome = sqp_solve(solver, attempt.precise, warm ? WARM_ITERATIONS : COLD_ITERATIONS);
        if (outcome == SQP_NOT_FINITE)
            return;
        attempt.stalls = outcome == SQP_CONVERGED ? 0 : attempt.stalls + 1;
        solver->work.converged = attempt.converged = outcome == SQP_CONVERGED;
        residual_measure(solver);
        clock_lap(solver, PHASE_RESIDUAL);
        const bool last = pass == MOST_PASSES || out_of_time(solver) || attempt.stalls >= (warm ? 1 : 3) ||
                          solver->work.iterations - first_iteration > ITERATIONS_PER_ATTEMPT;
        if (mesh_assess(solver) && !last && mesh_refine(solver, OVER_TOLERANCE))
            continue;
        const Judgement judgement = judge(solver);
        const bool wants_finer = schedule_budget(solver);
        clock_lap(solver, PHASE_TUBE);
        if (solver->budget.until > 0)
            mesh_assess(solver);
        tighten_demand(solver, warm ? 2e-3 : 1e-4);
        offer(solver, &judgement, rival);
        clock_lap(solver, PHASE_MESH);
        if (last)
            return;
        tighten(solver);
        clock_lap(solver, PHASE_TIGHTEN);
        if (!improve(solver, &attempt, &judgement, wants_finer))
            return;
    }
}

/* A violation that has just appeared may be a local minimum's, or too low a penalty's. One that lasts is real. */
static bool is_worth_another_start(Solver *solver, bool was_certified)
{
    const EtmpcResult *result = &solver->result;
    if (result->verdict == NO_PLAN)
        return true;
    if (out_of_time(solver) || result->verdict == CERTIFIED)
        return false;
    return !result->converged || (was_certified && is_avoidable(solver, result->verdict, result->time));
}

void etmpc_update(Solver *solver, const EtmpcRequest *request)
{
    EtmpcResult *work = &solver->work, *result = &solver->result;
    const bool was_certified = solver->kept_certified || solver->kept.count == 0;
    const double shift = request->time - solver->kept.origin;
    double state[NX];
    clock_start(solver, request->time_limit);
    solver->plan.origin = solver->signals.origin = request->time;
    solver->badness = INFINITY;
    memcpy(solver->measurement, request->measurement, sizeof solver->measurement);
    work->nlp_solves = work->iterations = work->interior_point_solves = work->cut_short = work->mesh_full = 0;
    result->verdict = NO_PLAN;
    if (gap_predict(solver, request, state)) {
        const bool warm = solver->kept.count > 0 && shift >= 0 && shift <= solver->span;
        if (warm) {
            mesh_start_warm(solver, &solver->kept, state);
            run_attempt(solver, true);
        }
        for (int start = PLAIN; start <= UNSETTLED && is_worth_another_start(solver, was_certified); start++) {
            const double penalty = solver->penalty, before = solver->badness;
            if (start != SIMULATED)
                mesh_start_cold(solver, state, start == UNSETTLED);
            else if ((result->verdict != NO_PLAN && result->converged) || !mesh_start_simulated(solver, state))
                continue;
            solver->penalty = start == UNSETTLED && is_violation(result->verdict) ? 100 : penalty;
            run_attempt(solver, false);
            solver->penalty = solver->badness < before / 2 ? solver->penalty : penalty;
        }
    }
    clock_lap(solver, PHASE_MESH);
    memcpy(result->seconds, work->seconds, sizeof result->seconds);
    result->nlp_solves = work->nlp_solves;
    result->iterations = work->iterations;
    result->interior_point_solves = work->interior_point_solves;
    result->cut_short = work->cut_short;
    solver->kept_certified = result->verdict == CERTIFIED;
    if (result->verdict == NO_PLAN || (result->verdict == INACCURATE && !result->converged && !result->cut_short))
        etmpc_forget(solver);
}
