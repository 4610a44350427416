#include "update/feedback.h"

#include <string.h>

#include "certificate/model.h"

/* All of these are tuning. At the usual effort, an error of one threshold weighs as much as USUAL_SHARE of an input's
 * range. Each step of effort is EFFORT_STEP times that share, and the least is no feedback at all. */
static const double USUAL_SHARE = 0.05, EFFORT_STEP = 4;
enum { NO_EFFORT = -5, MOST_EFFORT = 3, MOST_PATIENCE = 64 };
static const double MOST_RESERVE = 0.25;    /* of an input's range, at each end */
static const double RESERVE_HEADROOM = 1.1; /* over the reach, so that a plan on its bound still has room */
static const double PLANNED_RATE = 0.75;    /* of a rate limit: the rest is for the correction's steps */
static const double UNCOVERED = 8;          /* thresholds: what a time with no tube counts as */
static const double PRICE_OF_REACH = 0.5;   /* in thresholds, where the reach is MOST_RESERVE */
static const double RELEVANT = 1.5;         /* thresholds: a wider tube's corrections are not made room for */
static const double LONG_ENOUGH = 0.75;     /* of the span */

static bool has_rate_limit(int u) { return MAX_RATE[u] > 0 && isfinite(MAX_RATE[u]); }

/* Weights that are given alone set proportions: the largest, beside its default, takes that default's place. */
static void take_weights(const double *given, bool as_is, int n, double *weights)
{
    double largest = 0;
    for (int i = 0; given && i < n; i++)
        largest = isfinite(given[i]) ? greater(largest, given[i] / weights[i]) : largest;
    for (int i = 0; given && i < n; i++)
        weights[i] = as_is || largest == 0 ? given[i] : given[i] / largest;
}

/* A correction is a step, which an input with a rate limit may take only if it is held. With no delay, a request
 * does not say what correction the plan must start from. */
void feedback_init(Feedback *feedback, const EtmpcSettings *settings, const Problem *problem, const Variables *whole)
{
    GainDesign *usual = &feedback->usual;
    feedback->enabled = settings->feedback;
    feedback->is_given = settings->state_weights && settings->input_weights;
    feedback->whole = *whole;
    for (int i = 0; i < NX; i++)
        usual->state_weight[i] = pow(problem->directions.dual[i] * problem->timing.threshold, -2);
    for (int u = 0; u < NU; u++) {
        feedback->range[u] = lesser(problem->input_upper[u] - problem->input_lower[u], 2 * problem->nominal[NX + u]);
        usual->input_weight[u] = pow(USUAL_SHARE * feedback->range[u], -2);
    }
    take_weights(settings->state_weights, feedback->is_given, NX, usual->state_weight);
    take_weights(settings->input_weights, feedback->is_given, NU, usual->input_weight);
    for (int u = 0; u < NU; u++)
        if (has_rate_limit(u) && !(settings->hold && settings->delay >= settings->sample_period))
            usual->input_weight[u] = INFINITY;
}

void feedback_forget(Feedback *feedback)
{
    feedback->is_known = feedback->is_vital = false;
    feedback->effort = feedback->wait = feedback->patience = 0;
    memset(feedback->reach, 0, sizeof feedback->reach);
}

/* A plant that does not run away loses little while an input is saturated and has no gain. A continuous input cannot
 * be moved inside new bounds at once. */
static double reserve_of(const Feedback *feedback, int u)
{
    const bool kept = feedback->active && feedback->is_vital && !feedback->released && MAX_RATE[u] == 0;
    return kept ? RESERVE_HEADROOM * feedback->reach[u] : 0;
}

static void set_bounds(const Feedback *feedback, Variables *variables)
{
    for (int j = 0; j < NV; j++) {
        variables->lower[j] = feedback->whole.lower[j] + reserve_of(feedback, j % NU);
        variables->upper[j] = feedback->whole.upper[j] - reserve_of(feedback, j % NU);
    }
}

void feedback_begin(Feedback *feedback, bool wanted, Variables *variables)
{
    if (!feedback->enabled)
        return;
    feedback->active = wanted;
    feedback->searched = feedback->released = false;
    set_bounds(feedback, variables);
    for (int u = 0; u < NU; u++) {
        const bool shared = wanted && isfinite(feedback->usual.input_weight[u]);
        variables->max_rate[u] = (shared ? PLANNED_RATE : 1) * feedback->whole.max_rate[u];
    }
}

bool feedback_reserve(const Feedback *feedback, Variables *variables, Plan *plan)
{
    bool moved = false;
    if (!feedback->searched)
        return false;
    set_bounds(feedback, variables);
    for (int k = 0; k < plan->count; k++)
        for (int j = 0; j < NV; j++) {
            const double control = plan->at[k].w[j];
            plan->at[k].w[j] = clamp(control, variables->lower[j], variables->upper[j]);
            moved |= reserve_of(feedback, j % NU) > 0 && plan->at[k].w[j] != control;
        }
    return moved;
}

bool feedback_release(Feedback *feedback, Variables *variables)
{
    bool kept = false;
    for (int u = 0; u < NU; u++)
        kept |= reserve_of(feedback, u) > 0;
    feedback->released = true;
    if (kept)
        set_bounds(feedback, variables);
    return kept;
}

static void design_at(const Feedback *feedback, int effort, const double *reach, const Problem *problem,
                      Trajectory *trajectory)
{
    GainDesign design = feedback->usual;
    for (int u = 0; u < NU; u++) {
        design.input_weight[u] *= effort == NO_EFFORT ? INFINITY : pow(EFFORT_STEP, -2 * effort);
        design.reach[u] = reach[u];
    }
    gains_design(problem, &design, trajectory);
}

typedef struct {
    int effort;
    double score, reach[NU];
} Trial;

/* Its score is the tube's mean radius in thresholds, plus a price on the input that it takes. The claim's inputs have
 * no bounds, so the reach is what the gains would need. */
static Trial try_effort(const Feedback *feedback, int effort, const Claim *claim, Trajectory *trajectory,
                        Certificate *certificate)
{
    const Timing *timing = &claim->problem->timing;
    const double needed = certificate_earliest_renewal(timing);
    Tube *tube = &certificate->tube;
    Trial trial = {.effort = effort};
    design_at(feedback, effort, trial.reach, claim->problem, trajectory);
    tube_start(claim, tube);
    tube_grow_corrected(claim, certificate->correction, needed, tube);
    double area = UNCOVERED * (timing->span - tube->end);
    for (const Cell *cell = tube->cell; cell < tube->cell + tube->cells; cell++) {
        const double radius = line_top(cell->line[NORM]) / timing->threshold;
        area += cell->h * lesser(radius, UNCOVERED);
        for (int u = 0; u < NU && cell->piece >= trajectory->first && (cell->t < needed || radius < RELEVANT); u++)
            trial.reach[u] = greater(trial.reach[u], cell->correction[u]);
    }
    trial.score = area / timing->span;
    for (int u = 0; u < NU; u++) {
        const double most = MOST_RESERVE * feedback->range[u];
        trial.score += PRICE_OF_REACH * pow(trial.reach[u] / most, 2);
        trial.reach[u] = lesser(trial.reach[u], most);
    }
    return trial;
}

/* Climbs from the present effort: up if that helps, and else down while that does no harm. */
static void search(Feedback *feedback, const Claim *claim, Trajectory *trajectory, Certificate *certificate)
{
    Problem unbounded = *claim->problem;
    const Claim free_claim = {&unbounded, claim->uncertainty, trajectory};
    for (int u = 0; u < NU; u++) {
        unbounded.input_lower[u] = -INFINITY;
        unbounded.input_upper[u] = INFINITY;
    }
    const int start = feedback->effort == NO_EFFORT ? 0 : feedback->effort;
    Trial best = try_effort(feedback, start, &free_claim, trajectory, certificate);
    for (int step = 1; step >= -1 && best.effort == start && !feedback->is_given; step -= 2)
        while (NO_EFFORT <= best.effort + step && best.effort + step <= MOST_EFFORT) {
            const Trial next = try_effort(feedback, best.effort + step, &free_claim, trajectory, certificate);
            if (step > 0 ? !(next.score < best.score) : !(next.score <= best.score))
                break;
            best = next;
        }
    const bool changed = feedback->is_known && best.effort != feedback->effort;
    feedback->wait = feedback->patience = changed ? 1 : lesser(2 * feedback->patience + 1, MOST_PATIENCE);
    feedback->effort = best.effort;
    memcpy(feedback->reach, best.reach, sizeof best.reach);
    feedback->is_vital = gains_are_vital(claim->problem, trajectory);
    feedback->is_known = feedback->searched = true;
}

static void cover_at(const Feedback *feedback, int effort, const Claim *claim, Trajectory *trajectory,
                     Certificate *certificate)
{
    design_at(feedback, effort, feedback->reach, claim->problem, trajectory);
    certificate_cover(claim, false, certificate);
}

/* Gains whose very first steps may break a rate limit are not sent. */
void feedback_cover(Feedback *feedback, const Claim *claim, Trajectory *trajectory, Certificate *certificate)
{
    const Tube *tube = &certificate->tube;
    if (!feedback->is_known)
        search(feedback, claim, trajectory, certificate);
    cover_at(feedback, feedback->effort, claim, trajectory, certificate);
    const bool poor = certificate->bounds[ETMPC_BOUND_TUBE] < LONG_ENOUGH * claim->problem->timing.span;
    if (poor && !feedback->searched && feedback->wait-- <= 0) {
        search(feedback, claim, trajectory, certificate);
        cover_at(feedback, feedback->effort, claim, trajectory, certificate);
    }
    for (int effort = feedback->effort - 1; effort >= NO_EFFORT && tube->failure.verdict == ETMPC_TOO_FAST; effort--)
        cover_at(feedback, effort, claim, trajectory, certificate);
}
