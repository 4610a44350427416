#include "update/review.h"

#include "optimiser/cost_error.h"
#include "update/attempt.h"

/* All of these are tuning. */
static const double FADING = 0.9;   /* of what is usual, at each update */
static const double FAR_JUMP = 5;   /* of the usual one, or of the threshold */
static const double SPLIT_AT = 1.1; /* a demand */
enum { REVIEW_EVERY = 12, FINE_ITERATIONS = 30, MOST_SPREADS = 3 };

void review_begin(Review *review, double jump, double threshold)
{
    review->surprised = jump > FAR_JUMP * greater(review->usual_jump, threshold);
    review->usual_jump = greater(jump, FADING * review->usual_jump);
    review->doubtful = review->reviewed = review->refined = false;
    review->spreads = 0;
}

void review_cost(Review *review, double cost, double last) { review->surprised |= cost - last > review->usual_cost; }

void review_end(Review *review, double cost)
{
    review->usual_cost = greater(fabs(cost), FADING * review->usual_cost);
    if (review->reviewed) /* what needed a fine mesh may soon be past */
        review->interval = review->refined    ? 1
                           : review->interval ? lesser(2 * review->interval, REVIEW_EVERY)
                                              : REVIEW_EVERY;
    review->wait = review->reviewed ? review->interval : review->wait - (review->wait > 0);
}

static bool ends_pressed(const Plan *plan)
{
    bool pressed = false;
    for (int r = FIRST_GENERAL; r < FIRST_RATE; r++)
        pressed |= plan->at[plan->count - 1].active[NV + r] != FREE;
    return pressed;
}

/* Returns whether the halved mesh has a solution. */
static bool solve_halved(EtmpcSolver *solver)
{
    const SqpGoal goal = {false, FINE_ITERATIONS, {INFINITY, 0}, true};
    mesh_halve(&solver->mesh, &solver->halved);
    attempt_pose(solver, &solver->halved);
    solver->nlp.keeps_prices = true; /* so that the two costs compare */
    const SqpOutcome outcome = sqp_solve(&solver->sqp, &solver->nlp, &goal);
    solver->nlp.keeps_prices = false;
    return outcome == SQP_CONVERGED;
}

bool review_mesh(EtmpcSolver *solver)
{
    Review *review = &solver->review;
    Mesh *mesh = &solver->mesh;
    if (review->wait > 0 && !review->surprised)
        return false;
    if (solver->badness == 0)
        clock_relax(&solver->clock);
    if (attempt_must_end(solver))
        return false;
    const double least_cost = cost_error_floor(&solver->nlp);
    review->doubtful = ends_pressed(&mesh->plan) || sqp_is_saddle(&solver->sqp, &solver->nlp);
    review->reviewed = true;
    if (!mesh->refining || !solve_halved(solver))
        return false;
    plan_copy(&mesh->plan, &mesh->valued);
    const double error =
        cost_error_assess(&solver->problem, &solver->halved, least_cost, ETMPC_COST_ERROR, &mesh->valued);
    solver->result.cost_error = error;
    if (!(error > ETMPC_COST_ERROR))
        return false;
    review->refined = true;
    const Refinement refinement = mesh_refine_for_cost(mesh, SPLIT_AT, &solver->halved);
    if (refinement != MESH_FULL || review->spreads++ >= MOST_SPREADS)
        return refinement == MESH_SPLIT;
    mesh_spread(mesh);
    return true;
}
