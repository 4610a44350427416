/* Algorithm 1: solve, measure, refine, tighten, certify and schedule, until the plan passes or cannot. */
#include "update/attempt.h"

#include <stdlib.h>

#include "optimiser/cost.h"
#include "optimiser/smoothing.h"
#include "update/rounding.h"
#include "update/schedule.h"

/* All of these are tuning. */

/* How hard an attempt tries: a warm one has a cold one to fall back on. */
typedef struct {
    int iterations, stalls; /* of one solve; and solves in a row whose plans do not follow the model */
    int sharpenings;        /* splits for the rows' conservatism, */
    double conservatism;    /* where that is over this share of the cost, */
    double least_demand;    /* and, if the plan passed, a segment's demand is over this */
    double stale_share;     /* of a back-off: a plan that passed is solved again if it breaks its new rows by this */
} Effort;

static const Effort WARM = {25, 1, 1, 2e-3, 2.9, 0.15}, COLD = {120, 3, 4, 1e-4, 1.5, 0.01};
enum {
    MOST_PASSES = 32,
    ITERATIONS_PER_ATTEMPT = 400,
    MOST_BUDGETS = 8,
    MOST_SPREADS = 2,
    MOST_RESCUES = 6,
    MOST_SMOOTHINGS = 4
};
enum { TIGHTENINGS_IF_PASSED = 2, TIGHTENINGS_IF_FAILED = 6 };

static const double OVER_TOLERANCE = 1.05;  /* a demand over this has passed the tolerance */
static const double PROGRESS = 0.8;         /* a rescue must cut the excess to this share for another to follow */
static const double CLEARLY_BETTER = 0.9;   /* of another attempt's badness */
static const double CLEARLY_CHEAPER = 3e-3; /* of its cost, if both passed */
static const double FIRST_RECOVERY = 1.0 / 16, RECOVERY_STEP = 4; /* of the horizon; from one try to the next */
/* An update that has a plan ends once it has done this much work, so a hopeless one gives up in about a second. */
static const double SWEEPS_IF_PASSED = 3e4, SWEEPS_IF_FAILED = 2e5, SWEEPS_AT_FIRST = 6e5;
static const double AT_TAKEOVER = 1e-9; /* s */

/* What one attempt has tried. */
typedef struct {
    const Effort *effort;
    bool precise, converged, has_offered;
    int budgets, smoothings, sharpenings, tightenings, rescues, stalls;
    double excess;
    double rival_badness, rival_cost; /* of the result that it found */
} Attempt;

/* A plan that does not follow the model is worse than any that does and breaks a constraint. */
static double badness_of(const Judgement *judgement)
{
    const double least = 1e-12, most = 1e100, excess = lesser(judgement->excess, most);
    const EtmpcVerdict verdict = judgement->finding.verdict;
    return verdict == ETMPC_CERTIFIED ? 0 : verdict == ETMPC_INACCURATE ? most * most * excess : least + excess;
}

static bool is_cheaper(const Attempt *attempt, double cost)
{
    return attempt->rival_badness > 0 || cost < attempt->rival_cost - CLEARLY_CHEAPER * fabs(attempt->rival_cost);
}

/* A later plan of an attempt replaces an earlier one, unless that passed and this does not; another attempt's must be
 * clearly better. Returns whether it did. */
static bool offer(EtmpcSolver *solver, const Attempt *attempt, const Judgement *judgement, double cost)
{
    const double badness = badness_of(judgement);
    if (badness > 0 ? solver->badness == 0 || badness > CLEARLY_BETTER * attempt->rival_badness
                    : !is_cheaper(attempt, cost))
        return false;
    if (!attempt->has_offered)
        solver->result.cost_error = NAN;
    result_write(solver, judgement, cost, attempt->converged);
    solver->badness = badness;
    solver->sqp.most_sweeps = solver->is_first ? SWEEPS_AT_FIRST : badness == 0 ? SWEEPS_IF_PASSED : SWEEPS_IF_FAILED;
    plan_copy(&solver->mesh.plan, &solver->kept);
    return true;
}

/* Hands the optimiser's plan to the certificate, as polynomials. */
static void measure(EtmpcSolver *solver)
{
    const Plan *plan = &solver->mesh.plan;
    Trajectory *trajectory = &solver->trajectory;
    Piece *pieces = trajectory->piece + trajectory->first;
    trajectory->count = trajectory->first + plan->count;
    for (int k = 0; k < plan->count; k++) {
        pieces[k].t = plan->at[k].t;
        pieces[k].h = plan->at[k].h;
        rounding_trace(&plan->at[k], &solver->nlp.variables, solver->input_steps, &pieces[k].curve);
    }
    pieces[plan->count].t = solver->problem.timing.span;
    trajectory_measure(&solver->problem, trajectory);
}

static Judgement judge(EtmpcSolver *solver)
{
    const bool tightened = solver->tightening.kind != ETMPC_TIGHTENING_NONE;
    if (solver->feedback.active)
        feedback_cover(&solver->feedback, &solver->claim, &solver->trajectory, &solver->certificate);
    else
        certificate_cover(&solver->claim, solver->all_bounds, &solver->certificate);
    solver->tightening.wanted.margin = schedule_margin(&solver->claim, &solver->certificate);
    solver->mesh.corner = tightened ? solver->tightening.wanted.margin.until : 0;
    clock_lap(&solver->clock, ETMPC_PHASE_TUBE);
    const Judgement judgement = certificate_judge(&solver->claim, &solver->certificate, solver->nlp.path_unit);
    clock_lap(&solver->clock, ETMPC_PHASE_CERTIFY);
    return judgement;
}

/* A monitored or corrected plan whose tube meets a constraint late is certified up to there. Any other that fails is
 * replaced soon, and at once if the last one passed. The tube is left whole, for the next tightening. */
static bool offer_judged(EtmpcSolver *solver, const Attempt *attempt, Judgement judgement, double cost)
{
    const Timing *timing = &solver->problem.timing;
    Certificate *certificate = &solver->certificate;
    const int cells = certificate->tube.cells;
    const double end = certificate->tube.end;
    if (judgement.finding.verdict != ETMPC_CERTIFIED && solver->tightening.kind != ETMPC_TIGHTENING_NONE) {
        const bool outlasts = timing->mode == ETMPC_MODE_ETC || solver->feedback.active;
        const bool shortened = outlasts && is_violation(judgement.finding.verdict) &&
                               certificate_shorten(&solver->claim, certificate,
                                                   lesser(judgement.onset, certificate->tube.cell[cells - 1].t));
        const Judgement shorter =
            shortened ? certificate_judge(&solver->claim, certificate, solver->nlp.path_unit) : judgement;
        if (shorter.finding.verdict == ETMPC_CERTIFIED) {
            judgement = shorter;
        } else {
            certificate->tube.cells = cells;
            certificate->tube.end = end;
            if (timing->mode != ETMPC_MODE_PERIODIC)
                schedule_retry(timing, solver->kept_certified ? 0 : judgement.clear, certificate);
        }
    }
    const bool is_result = offer(solver, attempt, &judgement, cost);
    certificate->tube.cells = cells;
    certificate->tube.end = end;
    return is_result;
}

/* Returns whether the time between updates calls for a finer mesh now. */
static bool revise_budget(EtmpcSolver *solver)
{
    const Timing *timing = &solver->problem.timing;
    if (solver->mesh.refining && solver->feedback.active)
        return schedule_budget_for_feedback(&solver->claim, &solver->certificate, &solver->budget);
    if (!solver->mesh.refining || timing->mode == ETMPC_MODE_PERIODIC)
        return false;
    const bool for_tube =
        timing->schedule == ETMPC_BOUND_TUBE || (timing->mode == ETMPC_MODE_ETC && solver->refine_for_interval);
    if (for_tube &&
        schedule_budget_for_tube(&solver->claim, &solver->certificate, &solver->ideal_tube, &solver->budget))
        return true;
    return timing->mode == ETMPC_MODE_STC &&
           schedule_budget_for_update(&solver->claim, &solver->certificate, &solver->budget);
}

/* Returns whether the mesh changed. One that fills may be feeding a sawtooth input, so the cost's quadrature is
 * switched to the points that do not reward that. */
static bool refine(EtmpcSolver *solver, double least, bool for_accuracy)
{
    const Refinement refinement = mesh_refine(&solver->mesh, least, for_accuracy);
    if (refinement != MESH_FULL)
        return refinement == MESH_SPLIT;
    solver->nlp.collocated_cost = NS > 1;
    if (solver->times_full++ >= MOST_SPREADS)
        return false;
    mesh_spread(&solver->mesh);
    return true;
}

/* Asks for a split where the plan broke a constraint, and wherever the rows' back-off proved too much to meet. */
static void demand_at_violation(Plan *plan, EtmpcTightening tightening, double time)
{
    for (int k = 0; k < plan->count; k++) {
        Segment *segment = &plan->at[k];
        bool involved = segment->t <= time && time <= segment[1].t;
        for (int r = 0; r < FIRST_SOFT; r++) {
            const int side = abs(segment->active[NV + r]);
            involved |= side == BREACHED_UPPER || (side != FREE && tightening != ETMPC_TIGHTENING_BERNSTEIN);
        }
        if (involved)
            segment->demand = greater(segment->demand, 2);
    }
}

bool is_avoidable(const EtmpcSolver *solver, EtmpcFinding finding)
{
    return is_violation(finding.verdict) && finding.time > solver->problem.timing.delay + AT_TAKEOVER &&
           solver->tightening.kind != ETMPC_TIGHTENING_NONE;
}

/* Each of the next five prepares another solve, if its reason for one holds. */
static bool improve_interval(EtmpcSolver *solver, Attempt *attempt)
{
    return attempt->budgets++ < MOST_BUDGETS && (refine(solver, OVER_TOLERANCE, true) || attempt->budgets == 1);
}

static bool improve_conservatism(EtmpcSolver *solver, Attempt *attempt, bool failed)
{
    const Effort *effort = attempt->effort;
    if (attempt->sharpenings == effort->sharpenings || !refine(solver, (failed ? &COLD : effort)->least_demand, false))
        return false;
    attempt->sharpenings++;
    return true;
}

static bool improve_tightening(const EtmpcSolver *solver, Attempt *attempt, bool failed)
{
    return tighten_is_broken(&solver->tightening, &solver->nlp, (failed ? &COLD : attempt->effort)->stale_share) &&
           attempt->tightenings++ < (failed ? TIGHTENINGS_IF_FAILED : TIGHTENINGS_IF_PASSED);
}

static bool improve_violation(EtmpcSolver *solver, Attempt *attempt, const Judgement *judgement)
{
    if (!attempt->converged || !(judgement->excess < PROGRESS * attempt->excess) || attempt->rescues++ >= MOST_RESCUES)
        return false;
    attempt->excess = judgement->excess;
    demand_at_violation(&solver->mesh.plan, solver->tightening.kind, judgement->finding.time);
    return refine(solver, COLD.least_demand, false);
}

/* Slacks trade a long, slight breach of the back-off for a short, deep one of the constraint itself. A back-off that
 * sets in more slowly may need no breach. */
static bool improve_recovery(EtmpcSolver *solver, const Attempt *attempt, const Judgement *judgement)
{
    const double horizon = solver->problem.timing.horizon;
    double *recovery = &solver->tightening.wanted.recovery;
    if (solver->badness == 0 || !attempt->converged || judgement->from_start || *recovery >= horizon)
        return false;
    *recovery = greater(RECOVERY_STEP * *recovery, FIRST_RECOVERY * horizon);
    return true;
}

/* The rows come in tightened by this plan's own tube. A cold plan that is otherwise done is solved once precisely. */
static bool improve(EtmpcSolver *solver, Attempt *attempt, const Judgement *judgement, bool wants_finer)
{
    const bool failed = is_avoidable(solver, judgement->finding);
    const bool polish =
        attempt->effort == &COLD && !attempt->precise && attempt->converged && (!failed || attempt->tightenings == 0);
    const bool lost = failed && !(solver->feedback.active && solver->badness == 0); /* not by a late, wide tube */
    attempt->precise |= polish;
    if (solver->tightening.wanted.recovery > 0 && solver->badness == 0)
        return false;
    const bool swings =
        attempt->smoothings++ < MOST_SMOOTHINGS && smoothing_adapt(&solver->nlp, &solver->certificate.tube);
    return (swings && solver->badness > 0) ||
           feedback_reserve(&solver->feedback, &solver->nlp.variables, &solver->mesh.plan) ||
           (wants_finer && improve_interval(solver, attempt)) || improve_conservatism(solver, attempt, lost) ||
           improve_tightening(solver, attempt, failed) ||
           (lost && (feedback_release(&solver->feedback, &solver->nlp.variables) ||
                     improve_violation(solver, attempt, judgement))) ||
           polish || (failed && improve_recovery(solver, attempt, judgement));
}

bool attempt_must_end(EtmpcSolver *solver) { return clock_is_late(&solver->clock) || sqp_is_spent(&solver->sqp); }

void attempt_pose(EtmpcSolver *solver, Plan *plan)
{
    clock_lap(&solver->clock, ETMPC_PHASE_MESH);
    nlp_pose(&solver->nlp, plan);
    tighten(&solver->tightening, &solver->nlp);
    clock_lap(&solver->clock, ETMPC_PHASE_TIGHTEN);
}

/* Returns whether there is a plan to measure. */
static bool solve(EtmpcSolver *solver, Attempt *attempt)
{
    const SqpGoal goal = {attempt->precise, attempt->effort->iterations, solver->budget, solver->badness == 0};
    attempt_pose(solver, &solver->mesh.plan);
    const SqpOutcome outcome = sqp_solve(&solver->sqp, &solver->nlp, &goal);
    solver->out_of_memory |= outcome == SQP_OUT_OF_MEMORY;
    attempt->converged = outcome == SQP_CONVERGED;
    attempt->stalls = attempt->converged || outcome == SQP_FEASIBLE ? 0 : attempt->stalls + 1;
    return outcome <= SQP_STOPPED;
}

/* The multipliers of a plan that gives way on a constraint are the penalty's, and say nothing of the cost. */
static bool is_sound(const EtmpcSolver *solver, const Attempt *attempt, EtmpcVerdict verdict)
{
    return attempt->converged && verdict != ETMPC_INACCURATE && !nlp_is_breached(&solver->nlp);
}

void attempt_run(EtmpcSolver *solver, AttemptKind kind)
{
    const Effort *effort = kind == ATTEMPT_WARM ? &WARM : &COLD;
    Attempt attempt = {
        .effort = effort, .excess = INFINITY, .rival_badness = solver->badness, .rival_cost = solver->result.cost};
    const int first_iteration = solver->sqp.iterations;
    solver->tightening.wanted.recovery = 0;
    for (int pass = 1; solve(solver, &attempt); pass++) {
        measure(solver);
        clock_lap(&solver->clock, ETMPC_PHASE_RESIDUAL);
        const bool last = pass == MOST_PASSES || attempt_must_end(solver) || attempt.stalls >= effort->stalls ||
                          solver->sqp.iterations - first_iteration > ITERATIONS_PER_ATTEMPT;
        if (mesh_assess(&solver->mesh, &solver->trajectory, solver->budget) && !last &&
            refine(solver, OVER_TOLERANCE, true))
            continue;
        const Judgement judgement = judge(solver);
        const bool wants_finer = revise_budget(solver);
        clock_lap(&solver->clock, ETMPC_PHASE_TUBE);
        if (solver->budget.until > 0)
            mesh_assess(&solver->mesh, &solver->trajectory, solver->budget);
        const double cost =
            cost_of(&solver->problem, &solver->mesh.plan, solver->trajectory.piece + solver->trajectory.first);
        tighten_demand(&solver->tightening, &solver->nlp, cost, effort->conservatism);
        if (kind == ATTEMPT_WARM)
            review_cost(&solver->review, cost, attempt.rival_cost);
        const bool is_result = offer_judged(solver, &attempt, judgement, cost);
        attempt.has_offered |= is_result;
        if (last || (kind == ATTEMPT_RIVAL && !is_cheaper(&attempt, cost)))
            return;
        attempt_pose(solver, &solver->mesh.plan);
        if (improve(solver, &attempt, &judgement, wants_finer))
            continue;
        if (!is_result || !is_sound(solver, &attempt, judgement.finding.verdict) || !review_mesh(solver))
            return;
        attempt.tightenings = 0;
    }
}
