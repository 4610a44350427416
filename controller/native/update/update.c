/* An update: cross the delay, then make attempts from one start after another, while one may do better. */
#include <string.h>

#include "optimiser/guess.h"
#include "update/attempt.h"
#include "update/delay.h"
#include "update/schedule.h"
#include "update/settings.h"
#include "update/turns.h"

/* All of these are tuning. */
static const double HIGH_PENALTY = 100;
static const double WARY_DAMPING = 100; /* a simulation follows the model, and one long step would throw that away */
enum { THROUGH_ITERATIONS = 30, MOST_DISTRUST = 64 };

/* In order. The model's own guess comes first, if it has one. THROUGH first ignores the nonlinear constraints. */
typedef enum { GIVEN, PLAIN, SIMULATED, BOLD, UNSETTLED, THROUGH, STARTS } ColdStart;

/* A violation that has just appeared may be a local minimum's, or too low a penalty's. One that lasts is real. */
static bool is_worth_another_start(EtmpcSolver *solver, bool was_certified)
{
    const EtmpcResult *result = &solver->result;
    if (solver->out_of_memory || solver->clock.interrupted)
        return false;
    if (result->finding.verdict == ETMPC_NO_PLAN)
        return true;
    if (result->finding.verdict == ETMPC_CERTIFIED || attempt_must_end(solver))
        return false;
    return !result->converged || (was_certified && is_avoidable(solver, result->finding));
}

/* A path that goes through an obstacle is then pushed out at its side, and one that stops before it is not. */
static bool start_through(EtmpcSolver *solver)
{
    const SqpGoal goal = {false, THROUGH_ITERATIONS, {INFINITY, 0}, false};
    Nlp *nlp = &solver->nlp;
    attempt_pose(solver, &solver->mesh.plan);
    for (int k = 0; k < nlp->count; k++)
        for (int r = FIRST_GENERAL; r < FIRST_RATE; r++)
            nlp->stage[k].upper[r] = INFINITY;
    const SqpOutcome outcome = sqp_solve(&solver->sqp, nlp, &goal);
    guess_nudge(solver->mesh.variables, &solver->mesh.plan);
    return outcome <= SQP_STOPPED;
}

/* A simulation helps only where the optimiser could not find its way. */
static bool start_simulated(EtmpcSolver *solver, const double *state, bool boldly)
{
    Mesh *mesh = &solver->mesh;
    if ((solver->result.finding.verdict != ETMPC_NO_PLAN && solver->result.converged) ||
        !guess_by_simulation(&solver->problem, mesh->variables, solver->trajectory.allowed, mesh->segments,
                             mesh->max_segments, state, boldly, &solver->simulated))
        return false;
    mesh_start_warm(mesh, &solver->simulated, state);
    solver->sqp.next_damping = WARY_DAMPING;
    return true;
}

/* Returns whether there is a guess. A rival takes the result's mesh, so that their costs compare. */
static bool start_cold(EtmpcSolver *solver, ColdStart start, const double *state)
{
    Mesh *mesh = &solver->mesh;
    if (start == BOLD || start == SIMULATED)
        return start_simulated(solver, state, start == BOLD);
    if ((start == GIVEN && !HAS_GUESS) || (start == THROUGH && NG + NSOFT == 0))
        return false;
    if (solver->badness == 0)
        plan_copy(&solver->kept, &mesh->plan);
    else
        mesh_start_cold(mesh);
    guess_at_rest(mesh->variables, state, start == UNSETTLED, &mesh->plan);
    if (start == GIVEN)
        guess_as_given(&solver->problem, mesh->variables, &mesh->plan);
    return start != THROUGH || start_through(solver);
}

static void start_until_certified(EtmpcSolver *solver, const double *state, bool was_certified)
{
    for (ColdStart start = GIVEN; start < STARTS && is_worth_another_start(solver, was_certified); start++) {
        const double penalty = solver->sqp.penalty, before = solver->badness;
        if (!start_cold(solver, start, state))
            continue;
        if (start == UNSETTLED && is_violation(solver->result.finding.verdict))
            solver->sqp.penalty = HIGH_PENALTY;
        attempt_run(solver, ATTEMPT_COLD);
        if (!(solver->badness < before / 2))
            solver->sqp.penalty = penalty;
    }
}

/* Returns whether it found a cheaper plan. The mesh's needs stay those of whichever plan is kept. */
static bool challenge(EtmpcSolver *solver, ColdStart start, const double *state)
{
    const double cost = solver->result.cost;
    const Budget budget = solver->budget;
    const bool collocated_cost = solver->nlp.collocated_cost;
    clock_relax(&solver->clock);
    if (!attempt_must_end(solver) && start_cold(solver, start, state))
        attempt_run(solver, ATTEMPT_RIVAL);
    if (solver->result.cost < cost)
        return true;
    solver->budget = budget;
    solver->nlp.collocated_cost = collocated_cost;
    return false;
}

/* A doubt that other starts do not bear out is tested half as often each time. */
static void resolve_doubt(EtmpcSolver *solver, const double *state)
{
    Review *review = &solver->review;
    if (review->trust-- > 0)
        return;
    const bool found = challenge(solver, UNSETTLED, state) | challenge(solver, THROUGH, state);
    review->trust = review->distrust = found ? 0 : lesser(2 * review->distrust + 1, MOST_DISTRUST);
}

static void plan_from(EtmpcSolver *solver, const double *state)
{
    const Problem *problem = &solver->problem;
    Review *review = &solver->review;
    const bool was_certified = solver->kept_certified || solver->kept.count == 0;
    const double shift = solver->mesh.plan.origin - solver->kept.origin;
    const bool warm = solver->kept.count > 0 && shift >= 0 && shift <= problem->timing.span;
    double jump[NX] = {0};
    if (warm) {
        plan_state_at(&solver->kept, shift + problem->timing.delay, jump);
        add_scaled(jump, -1, state, NX);
    }
    review_begin(review, norm_of(&problem->directions.norm, jump), problem->timing.threshold);
    if (warm) {
        mesh_start_warm(&solver->mesh, &solver->kept, state);
        schedule_forget_swings(&solver->claim, &solver->certificate.tube, &solver->tightening.wanted.margin);
        attempt_run(solver, ATTEMPT_WARM);
    } else {
        review->wait = solver->mesh.valued.count = 0;
    }
    if (solver->badness == 0 && review->surprised)
        challenge(solver, HAS_GUESS ? GIVEN : PLAIN, state);
    start_until_certified(solver, state, was_certified);
    if (solver->badness == 0 && review->doubtful)
        resolve_doubt(solver, state);
    review_end(review, solver->result.cost);
}

static void begin(EtmpcSolver *solver, const EtmpcRequest *request)
{
    Signals *signals = &solver->problem.signals;
    clock_start(&solver->clock, request->time_limit);
    solver->mesh.plan.origin = signals->origin = request->time;
    for (int i = 0; i < NP; i++) {
        signals->live[i] = request->parameters ? request->parameters[i] : NAN;
        signals->is_live[i] = !isnan(signals->live[i]);
    }
    for (int u = 0; u < NU; u++)
        solver->input_steps[u] = request->input_steps ? request->input_steps[u] : 0;
    if (solver->mesh.refining)
        breaks_find(&solver->problem, &solver->mesh.breaks);
    feedback_begin(&solver->feedback, request->corrects, &solver->nlp.variables);
    solver->badness = INFINITY;
    solver->is_first = solver->kept.count == 0;
    solver->sqp.solves = solver->sqp.iterations = solver->times_full = 0;
    solver->sqp.effort = (QpEffort){0, 0};
    solver->sqp.most_sweeps = INFINITY;
    solver->out_of_memory = false;
}

static void finish(EtmpcSolver *solver)
{
    EtmpcResult *result = &solver->result;
    const EtmpcVerdict verdict = result->finding.verdict;
    clock_lap(&solver->clock, ETMPC_PHASE_MESH);
    memcpy(result->seconds, solver->clock.seconds, sizeof result->seconds);
    result->nlp_solves = solver->sqp.solves;
    result->iterations = solver->sqp.iterations;
    result->interior_point_solves = solver->sqp.effort.interior_point_solves;
    result->cut_short = solver->clock.cut_short;
    solver->kept_certified = verdict == ETMPC_CERTIFIED;
    if (verdict == ETMPC_NO_PLAN || (verdict == ETMPC_INACCURATE && !result->converged && !result->cut_short))
        etmpc_forget(solver);
}

EtmpcStatus etmpc_update(EtmpcSolver *solver, const EtmpcRequest *request)
{
    const Timing *timing = &solver->problem.timing;
    solver->result.finding.verdict = ETMPC_NO_PLAN;
    if (!request_is_valid(request, timing->delay, solver->result.most_pieces) ||
        (request->gains && !solver->feedback.enabled))
        return ETMPC_INVALID_REQUEST;
    const double longest = solver->mesh.refining ? INFINITY : timing->horizon / solver->mesh.segments;
    const DelayMesh delay_mesh = {solver->delay_capacity, longest, solver->budget, &solver->mesh.breaks};
    double state[NX], measurement[NX];
    EtmpcRequest unwrapped = *request;
    begin(solver, request);
    turns_count(&solver->kept, request->time, request->measurement, solver->turns);
    for (int i = 0; i < NX; i++)
        measurement[i] = request->measurement[i] + solver->turns[i];
    unwrapped.measurement = measurement;
    unwrapped.corrects = solver->feedback.active;
    if (delay_predict(&solver->problem, &delay_mesh, &unwrapped, &solver->trajectory, state))
        plan_from(solver, state);
    if (solver->clock.interrupted)
        solver->result.finding.verdict = ETMPC_NO_PLAN;
    finish(solver);
    if (solver->clock.interrupted)
        return ETMPC_INTERRUPTED;
    return solver->out_of_memory && solver->result.finding.verdict == ETMPC_NO_PLAN ? ETMPC_OUT_OF_MEMORY : ETMPC_OK;
}
