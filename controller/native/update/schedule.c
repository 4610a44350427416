#include "update/schedule.h"

#include "certificate/bounds.h"
#include "certificate/cap.h"

/* All of these are tuning. */
static const double GENTLE_GROWTH = 0.5; /* of mu H */
static const double USUAL_CAP = 1.5;     /* of the threshold: stands for a tube that is of no use */
static const double RETRY = 0.1;         /* of the horizon: the longest wait after an uncertified plan */
static const double MOST_LOSS = 0.05, AIMED_LOSS = 0.035; /* of the interval, to the residual */
static const double LEAST_REACHED = 1e-3, LEAST_LOSS = 1e-9;
static const double DEEPEST_CUT = 0.01, LARGEST_RISE = 2;            /* of the residual's rate, in one revision */
static const double LEAST_FOR_TUBE = 1e-6, LEAST_FOR_UPDATE = 1e-12; /* of what the threshold leaves */
static const double AMPLE = 1.25, EASING = 1.3; /* a bound that is AMPLE times the need eases the budget */
static const double OF_WHAT_IS_LEFT = 0.7, OF_PRESENT = 0.25; /* the most that a short bound leaves the residual */

static const double OF_PUSH = 0.1, WORTH_A_SOLVE = 2; /* the residual's share under feedback, and of that */

/* Under feedback the tube may go on growing long after the renewal. Room is made for it up to what a monitor allows. */
static void level_margin(const Claim *claim, const Tube *tube, bool whole, Margin *margin)
{
    cap_judged(claim, margin->ceiling);
    for (int d = 0; d < DIRECTIONS; d++) {
        margin->ceiling[d] = greater(margin->ceiling[d], tube_extent(tube, d, margin->until));
        margin->tail[d] = whole ? 0 : lesser(margin->ceiling[d], tube_extent(tube, d, tube->end));
    }
    for (int c = 0; c < tube->cells; c++) {
        const Cell *cell = &tube->cell[c];
        for (int u = 0; u < NU && (cell->t < margin->until || cell->line[NORM].start < margin->ceiling[NORM]); u++)
            margin->correction[u] = greater(margin->correction[u], HEADROOM * cell->correction[u]);
    }
}

/* The next plan starts from a noisy measurement, with a tube of its own: 2 Th e^(mu H) + r(D). Where mu overstates the
 * growth, twice the tube at H stands for the first term. */
Margin schedule_margin(const Claim *claim, const Certificate *certificate)
{
    const Timing *timing = &claim->problem->timing;
    const Tube *tube = &certificate->tube;
    const double noise = claim->uncertainty->noise_norm;
    const bool exists = tube->failure.verdict == ETMPC_CERTIFIED, whole = tube->end >= timing->span - timing->instant;
    const double exponent = exists ? greater(tube->cell[0].growth, 0) * timing->window : 0;
    const double carried = noise > 0 ? 2 * noise * exp(exponent) : 0;
    Margin margin = {.until = certificate->least_interval + timing->delay};
    for (int d = 0; d < DIRECTIONS; d++) {
        const double dual = claim->problem->directions.dual[d];
        margin.tail[d] = dual * timing->threshold;
        margin.extra[d] = 3 * dual * noise;
        margin.ceiling[d] = exists ? INFINITY : USUAL_CAP * dual * timing->threshold;
        if (!exists)
            continue;
        margin.extra[d] = dual * (carried + tube_extent(tube, NORM, timing->delay));
        if (exponent > GENTLE_GROWTH)
            margin.extra[d] =
                lesser(margin.extra[d], 2 * tube_extent(tube, d, timing->window) + tube_extent(tube, d, timing->delay));
        if (timing->mode == ETMPC_MODE_PERIODIC)
            margin.tail[d] = tube_extent(tube, d, tube->end);
        if (timing->mode == ETMPC_MODE_ETC)
            margin.tail[d] = whole ? 0 : lesser(margin.tail[d], tube_extent(tube, d, tube->end));
    }
    if (exists && claim->trajectory->law.count > 0)
        level_margin(claim, tube, whole, &margin);
    return margin;
}

void schedule_forget_swings(const Claim *claim, const Tube *tube, Margin *margin)
{
    double usual[DIRECTIONS];
    cap_judged(claim, usual);
    for (int d = 0; d < DIRECTIONS && claim->uncertainty->hold; d++) {
        double least = INFINITY;
        for (int c = 0; c < tube->cells; c++)
            least = tube->cell[c].t >= margin->until ? lesser(least, line_top(tube->cell[c].line[d])) : least;
        margin->ceiling[d] =
            lesser(margin->ceiling[d], USUAL_CAP * (isinf(least) ? usual[d] : greater(usual[d], least)));
    }
}

void schedule_retry(const Timing *timing, double clear, Certificate *certificate)
{
    const double retry =
        greater(timing_last_sample(timing, lesser(clear, RETRY * timing->horizon)), timing->first_sample);
    certificate->next_request = lesser(certificate->next_request, retry);
    certificate->least_interval = lesser(certificate->least_interval, certificate->next_request);
}

/* The residual for each second, over the pieces that start before `until`. */
static double residual_rate(const Claim *claim, double until)
{
    const Trajectory *trajectory = claim->trajectory;
    double sum = 0;
    int k = 0;
    for (; k < trajectory->count && trajectory->piece[k].t < until; k++)
        sum += piece_error_norm(&claim->problem->directions.norm, &trajectory->piece[k]);
    return sum / trajectory->piece[k].t;
}

bool schedule_budget_for_tube(const Claim *claim, const Certificate *certificate, Tube *ideal, Budget *budget)
{
    tube_start(claim, ideal);
    const double best = tube_grow_to_crossing(claim, ideal), reached = certificate->bounds[ETMPC_BOUND_TUBE];
    if (!(best > 0 && reached >= 0))
        return false;
    const double loss = greater(best / greater(reached, LEAST_REACHED * best) - 1, LEAST_LOSS);
    const double rate = residual_rate(claim, best) * clamp(AIMED_LOSS / loss, DEEPEST_CUT, LARGEST_RISE);
    *budget = (Budget){greater(rate, LEAST_FOR_TUBE * claim->problem->timing.threshold / best), best};
    return reached < (1 - MOST_LOSS) * best;
}

/* Noise and disturbance may leave the residual no share of the threshold. */
bool schedule_budget_for_update(const Claim *claim, const Certificate *certificate, Budget *budget)
{
    const Timing *timing = &claim->problem->timing;
    const Tube *tube = &certificate->tube;
    const double needed = timing->next_takeover, reached = certificate_allowed(claim, certificate);
    if (reached >= needed) {
        budget->rate *= reached > AMPLE * needed ? EASING : 1;
        return false;
    }
    const double left = timing->threshold * exp(-bound_lipschitz(claim, tube, needed) * needed) -
                        2 * claim->uncertainty->noise_norm - bound_disturbance(tube, needed) * needed;
    if (!(left > 0))
        return false;
    const double rate = lesser(OF_WHAT_IS_LEFT * left / needed, OF_PRESENT * residual_rate(claim, needed));
    *budget = (Budget){greater(rate, LEAST_FOR_UPDATE * left), needed};
    return true;
}

bool schedule_budget_for_feedback(const Claim *claim, const Certificate *certificate, Budget *budget)
{
    const Timing *timing = &claim->problem->timing;
    const double push =
        greater(bound_disturbance(&certificate->tube, timing->next_takeover), timing->threshold / timing->horizon);
    *budget = (Budget){OF_PUSH * push, timing->span};
    return residual_rate(claim, timing->span) > WORTH_A_SOLVE * budget->rate;
}
