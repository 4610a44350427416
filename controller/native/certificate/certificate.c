#include "certificate/certificate.h"

#include "certificate/bounds.h"
#include "certificate/cap.h"
#include "certificate/declared.h"
#include "certificate/model.h"
#include "certificate/stated.h"

/* Tuning: a monitored tube is not worth its back-off where it is this many times the judged set along a constraint, or
 * fills this share of a two-sided one's range. */
static const double TOO_WIDE = 8, TOO_FULL = 0.25;
static const double CLEARLY_GROWN = 1.5; /* tuning, of a corrected tube up to the earliest renewal */

/* Of a period: a sample may be this far from its time before the client warns. */
static const double OFF_GRID = 0.1;

static bool is_too_wide(const Claim *claim, const double *judged, const Cell *cell)
{
    const Problem *problem = claim->problem;
    bool wide = NG > 0 && cell->line[NORM].end > TOO_WIDE * judged[NORM];
    for (int c = 0; c < NA; c++) {
        const double extent = cell->line[NX + c].end, range = problem->affine_upper[c] - problem->affine_lower[c];
        wide |= judged[NX + c] > 0 &&
                (extent > TOO_WIDE * judged[NX + c] || extent > greater(TOO_FULL * range, judged[NX + c]));
    }
    for (int i = 0; i < NX; i++)
        wide |= PERIOD[i] > 0 && cell->line[i].end > PERIOD[i] / TOO_WIDE;
    return wide;
}

static double takeover_after(const Timing *timing, double request)
{
    return lesser(request + timing->jitter + timing->delay, timing->span);
}

double certificate_earliest_renewal(const Timing *timing)
{
    const double period = timing->mode == ETMPC_MODE_PERIODIC ? timing_last_sample(timing, timing->period) : 0;
    return takeover_after(timing, greater(period, timing->first_sample));
}

bool certificate_shorten(const Claim *claim, Certificate *certificate, double end)
{
    const Timing *timing = &claim->problem->timing;
    Tube *tube = &certificate->tube;
    int cells = tube->cells;
    double reached = tube->end;
    while (cells > 0 && reached > end + timing->instant)
        reached = tube->cell[--cells].t;
    if (reached < certificate_earliest_renewal(timing) - timing->instant)
        return false;
    tube->cells = cells;
    tube->end = reached;
    tube->failure.verdict = ETMPC_CERTIFIED;
    const double request = timing_last_sample(timing, reached - timing->delay - timing->jitter + timing->instant);
    certificate->next_request = clamp(request, timing->first_sample, certificate->next_request);
    certificate->least_interval = lesser(certificate->least_interval, certificate->next_request);
    return true;
}

/* The first event comes at a sample after the crossing: one that is due before it may be late. */
static double first_event(const Timing *timing, const Certificate *certificate)
{
    const double crossing = certificate->bounds[ETMPC_BOUND_TUBE];
    const double late = greater(OFF_GRID * timing->sample_period, timing->jitter + timing->drift * crossing);
    const double event = -timing_last_sample(timing, late - crossing);
    return lesser(greater(event, timing->first_sample), certificate->next_request);
}

/* Under a monitor the tube runs as far as it can. */
static void cover_monitored(const Claim *claim, Certificate *certificate)
{
    const Timing *timing = &claim->problem->timing;
    Tube *tube = &certificate->tube;
    double judged[DIRECTIONS];
    certificate->least_interval = first_event(timing, certificate);
    tube_grow_monitored(claim, tube);
    cap_judged(claim, judged);
    double end = tube->end;
    for (int c = tube->cells - 1; c >= 0 && tube->cell[c].t > timing->next_takeover - timing->instant; c--)
        end = is_too_wide(claim, judged, &tube->cell[c]) ? tube->cell[c].t : end;
    if (end < timing->span - timing->instant)
        certificate_shorten(claim, certificate, end);
}

/* With none, it runs to the next takeover. */
static void cover_scheduled(const Claim *claim, Certificate *certificate)
{
    const Timing *timing = &claim->problem->timing;
    const double takeover = takeover_after(timing, certificate->next_request);
    Tube *tube = &certificate->tube;
    while (tube->end < takeover - timing->instant && tube_grow(claim, tube)) {
    }
    if (tube->end >= takeover - timing->instant)
        tube->failure.verdict = ETMPC_CERTIFIED;
    tube_cut(timing, tube, takeover);
    certificate->least_interval = certificate->next_request;
}

/* Under feedback it has been grown already, and stands for as far as it goes. */
static void cover_corrected(const Claim *claim, Certificate *certificate)
{
    const Timing *timing = &claim->problem->timing;
    Tube *tube = &certificate->tube;
    certificate->least_interval =
        timing->mode == ETMPC_MODE_ETC ? first_event(timing, certificate) : certificate->next_request;
    if (tube->end < timing->span - timing->instant)
        certificate_shorten(claim, certificate, tube->end);
}

/* A corrected tube may level off above the threshold, and a fresh plan would not bring it lower. Its plan then lasts
 * until it has clearly grown. */
static double allowed_under_feedback(const Claim *claim, const Certificate *certificate)
{
    const Timing *timing = &claim->problem->timing;
    const Tube *tube = &certificate->tube;
    double level = 0;
    int c = 0;
    for (; c < tube->cells && tube->cell[c].t < certificate_earliest_renewal(timing); c++)
        level = greater(level, CLEARLY_GROWN * line_top(tube->cell[c].line[NORM]));
    while (c < tube->cells && line_top(tube->cell[c].line[NORM]) <= level)
        c++;
    return greater(certificate->bounds[ETMPC_BOUND_TUBE], c < tube->cells ? tube->cell[c].t : tube->end);
}

/* A declared constant proves nothing, so a bound that rests on one gives way to the tube's crossing. Finding the bound
 * has grown the tube at least as far. */
double certificate_allowed(const Claim *claim, const Certificate *certificate)
{
    if (claim->trajectory->law.count > 0)
        return allowed_under_feedback(claim, certificate);
    const double bound = certificate->bounds[claim->problem->timing.schedule];
    return isnan(claim->uncertainty->lipschitz) ? bound : lesser(certificate->tube.crossing, bound);
}

void certificate_cover(const Claim *claim, bool all_bounds, Certificate *certificate)
{
    const Timing *timing = &claim->problem->timing;
    Tube *tube = &certificate->tube;
    const bool corrected = claim->trajectory->law.count > 0;
    tube_start(claim, tube);
    if (corrected)
        tube_grow_corrected(claim, certificate->correction, certificate_earliest_renewal(timing), tube);
    for (EtmpcBound kind = 0; kind < ETMPC_BOUND_COUNT; kind++) {
        const bool drives = timing->mode == ETMPC_MODE_STC && kind == timing->schedule;
        const bool states = timing->mode == ETMPC_MODE_ETC && kind == ETMPC_BOUND_TUBE;
        if (corrected) /* the paper's bounds are those of an open loop */
            certificate->bounds[kind] = kind == ETMPC_BOUND_TUBE ? lesser(tube->crossing, tube->end) : NAN;
        else
            certificate->bounds[kind] = drives || states || all_bounds ? bound_of(claim, tube, kind, all_bounds) : NAN;
    }
    certificate->lipschitz = bound_lipschitz(claim, tube, tube->end);
    certificate->coverage = (EtmpcFinding){ETMPC_CERTIFIED, 0, 0, 0};

    double request =
        timing->mode == ETMPC_MODE_PERIODIC ? timing->period : lesser(timing->horizon, timing->max_interval);
    if (timing->mode == ETMPC_MODE_STC) {
        const double allowed = certificate_allowed(claim, certificate);
        const double latest = allowed - timing->delay - timing->jitter;
        request = lesser(timing->max_interval, latest);
        if (!(timing_last_sample(timing, latest) > timing->first_sample - timing->sample_period / 2))
            certificate->coverage = (EtmpcFinding){ETMPC_NO_SCHEDULE, 0, allowed, 0};
    }
    certificate->next_request = greater(timing_last_sample(timing, request), timing->first_sample);
    if (corrected)
        cover_corrected(claim, certificate);
    else if (timing->mode == ETMPC_MODE_ETC)
        cover_monitored(claim, certificate);
    else
        cover_scheduled(claim, certificate);
    tube_finish(claim, tube);
    if (tube->failure.verdict != ETMPC_CERTIFIED)
        certificate->coverage = tube->failure;
    else if (certificate->coverage.verdict == ETMPC_CERTIFIED)
        certificate->coverage = stated_check_periods(claim, tube);
}

static EtmpcFinding check_accuracy(const Problem *problem, const Trajectory *trajectory)
{
    EtmpcFinding worst = {ETMPC_CERTIFIED, 0, 1, 0};
    for (int k = 0; k < trajectory->count; k++)
        for (int i = 0; i < NX; i++) {
            const double eta = piece_error(&trajectory->piece[k], i) + trajectory->piece[k].jump[i];
            const double ratio =
                isfinite(eta) ? eta / trajectory_allowed(problem, trajectory, &trajectory->piece[k], i) : INFINITY;
            if (ratio > worst.value)
                worst = (EtmpcFinding){ETMPC_INACCURATE, i, ratio, trajectory->piece[k].t};
        }
    return worst;
}

/* The finding that is reported is the one nearest the cause: a tube that fails hides what the constraints would do. */
Judgement certificate_judge(const Claim *claim, const Certificate *certificate, const double *unit)
{
    const double span = claim->problem->timing.span;
    const EtmpcFinding accuracy = check_accuracy(claim->problem, claim->trajectory), coverage = certificate->coverage;
    if (accuracy.verdict != ETMPC_CERTIFIED)
        return (Judgement){accuracy, accuracy.value, 0, span, false};
    const EtmpcFinding inputs = stated_check_inputs(claim);
    if (inputs.verdict != ETMPC_CERTIFIED)
        return (Judgement){inputs, 0, 0, span, false};
    const EtmpcFinding declared = declared_check(claim, &certificate->tube);
    if (declared.verdict != ETMPC_CERTIFIED)
        return (Judgement){declared, 0, 0, span, false};
    const Judgement constraints = constraints_check(claim, &certificate->tube, unit);
    const bool crosses = constraints.finding.verdict != ETMPC_CERTIFIED;
    if (coverage.verdict == ETMPC_CERTIFIED || (crosses && coverage.verdict == ETMPC_NO_SCHEDULE))
        return constraints;
    return (Judgement){coverage, constraints.excess, 0, span, false};
}
