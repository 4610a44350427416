/* When the next request goes, how far the guarantee reaches, and how much accuracy the interval is worth. */
#include "solver.h"

static const double MOST_LOSS = 0.05, AIMED_LOSS = 0.035; /* of the interval, to the residual */

static double last_sample(const Solver *solver, double t)
{
    return solver->settings.sample_period * floor(t / solver->settings.sample_period + 1e-9);
}

static double radius_at(const Tube *tube, double t)
{
    int c = 0;
    while (c + 1 < tube->cells && tube->cell[c + 1].t < t)
        c++;
    return line_at(tube->cell[c].line[NORM], lesser((t - tube->cell[c].t) / tube->cell[c].h, 1));
}

/* The next plan starts from a noisy measurement, with a tube of its own: 2 Th e^(mu H) + r(D). */
static void leave_room(Solver *solver)
{
    const EtmpcSettings *settings = &solver->settings;
    const Tube *tube = &solver->tube;
    solver->room = (Room){solver->work.least_interval + settings->delay, settings->threshold, 3 * solver->noise};
    if (tube->failure.verdict != CERTIFIED)
        return;
    const double growth = exp(greater(tube->cell[0].growth, 0) * (settings->sample_period + settings->delay));
    solver->room.extra = 2 * solver->noise * growth + radius_at(tube, settings->delay);
    if (settings->mode != MODE_STC)
        solver->room.tail = settings->mode == MODE_PERIODIC ? radius_at(tube, tube->end) : 0;
}

Finding schedule(Solver *solver)
{
    const EtmpcSettings *settings = &solver->settings;
    EtmpcResult *work = &solver->work;
    Tube *tube = &solver->tube;
    Finding finding = {CERTIFIED, 0, 0, 0};
    tube_start(solver, tube);
    for (int kind = 0; kind < BOUNDS; kind++) {
        const bool drives = settings->mode == MODE_STC && kind == settings->schedule;
        const bool states = kind == BOUND_TUBE && settings->mode == MODE_ETC;
        work->bounds[kind] = drives || states || settings->all_bounds ? bound_of(solver, kind) : NAN;
    }
    work->lipschitz = bound_lipschitz(solver, tube->end);

    double request = settings->mode == MODE_PERIODIC ? settings->period : settings->horizon;
    if (settings->mode == MODE_STC) {
        request = work->bounds[settings->schedule] - settings->delay;
        if (last_sample(solver, request) < settings->first_sample * (1 - 1e-9))
            finding = (Finding){NO_SCHEDULE, 0, work->bounds[settings->schedule], 0};
    }
    work->least_interval = work->next_request = greater(last_sample(solver, request), settings->first_sample);
    if (settings->mode == MODE_ETC) {
        const double event = -last_sample(solver, -work->bounds[BOUND_TUBE]);
        work->least_interval = lesser(greater(event, settings->first_sample), work->next_request);
        tube_finish_monitored(solver, tube);
    } else {
        const double takeover = lesser(work->next_request + settings->delay, solver->span);
        while (tube->end < takeover - solver->instant && tube_grow(solver, tube)) {
        }
        if (tube->end >= takeover - solver->instant)
            tube->failure.verdict = CERTIFIED;
        tube_cut(solver, tube, takeover);
    }
    leave_room(solver);
    return tube->failure.verdict != CERTIFIED ? tube->failure : finding;
}

/* An uncertified plan is replaced as soon as a new one could pass, and within a tenth of the horizon. */
void schedule_retry(Solver *solver, Finding finding, double clear)
{
    const EtmpcSettings *settings = &solver->settings;
    EtmpcResult *work = &solver->work;
    if (finding.verdict == CERTIFIED || settings->mode == MODE_PERIODIC || settings->tightening == TIGHTEN_NONE)
        return;
    const double retry = greater(last_sample(solver, lesser(clear, settings->horizon / 10)), settings->first_sample);
    work->next_request = lesser(work->next_request, retry);
    work->least_interval = lesser(work->least_interval, work->next_request);
}

/* The residual for each second, over the segments that start before `until`. */
static double residual_rate(const Solver *solver, double until)
{
    double sum = 0;
    int k = 0;
    for (; k < solver->plan.count && solver->plan.at[k].t < until; k++)
        sum += norm_of(&solver->norm, solver->measured[k].residual.area);
    return sum / solver->plan.at[k].t;
}

static bool budget_for_tube(Solver *solver)
{
    Tube *ideal = &solver->ideal_tube;
    tube_start(solver, ideal);
    while (isnan(ideal->crossing) && tube_grow(solver, ideal)) {
    }
    const double best = lesser(ideal->crossing, ideal->end), reached = solver->work.bounds[BOUND_TUBE];
    if (!(best > 0 && reached >= 0))
        return false;
    const double loss = greater(best / greater(reached, 1e-3 * best) - 1, 1e-9);
    const double rate = residual_rate(solver, best) * lesser(greater(AIMED_LOSS / loss, 0.01), 2);
    solver->budget = (Budget){greater(rate, 1e-6 * solver->settings.threshold / best), best};
    return reached < (1 - MOST_LOSS) * best;
}

/* The next plan must be able to act by the bound. Noise and disturbance may leave the residual no share of it. */
static bool budget_for_schedule(Solver *solver)
{
    const EtmpcSettings *settings = &solver->settings;
    const double needed = settings->first_sample + settings->delay, reached = solver->work.bounds[settings->schedule];
    if (reached >= needed) {
        solver->budget.rate *= reached > 1.25 * needed ? 1.3 : 1;
        return false;
    }
    const double left = settings->threshold * exp(-bound_lipschitz(solver, needed) * needed) - 2 * solver->noise -
                        solver->disturbance * needed;
    if (!(left > 0))
        return false;
    solver->budget =
        (Budget){greater(lesser(0.7 * left / needed, residual_rate(solver, needed) / 4), 1e-12 * left), needed};
    return true;
}

bool schedule_budget(Solver *solver)
{
    const EtmpcSettings *settings = &solver->settings;
    if (!solver->refining || settings->mode == MODE_PERIODIC)
        return false;
    const bool for_tube =
        settings->schedule == BOUND_TUBE || (settings->mode == MODE_ETC && settings->refine_for_interval);
    if (for_tube && budget_for_tube(solver))
        return true;
    return settings->mode == MODE_STC && budget_for_schedule(solver);
}
