/* The plant's Jacobian along the plan: enclosed for the tube, and sampled to check a declared constant. */
#include <string.h>

#include "solver.h"

void enclosure_widen(const Solver *solver, int k, double from, double to, const double *box, Interval *z,
                     Interval *by_s, Interval *context)
{
    const Segment *segment = &solver->plan.at[k];
    const double start = greater((from - segment->t) / segment->h, 0), end = lesser((to - segment->t) / segment->h, 1);
    curve_enclose(&solver->measured[k].curve, start < 1e-12 ? 0 : start, end > 1 - 1e-12 ? 1 : end, z, by_s);
    for (int i = 0; i < NX; i++)
        z[i] = (Interval){z[i].lo - box[i], z[i].hi + box[i]};
    signals_enclose(&solver->signals, from, to, context);
}

static int enclose_jacobian(const Solver *solver, int k, double from, double to, const double *box,
                            Interval (*jacobian)[NX])
{
    Interval z[NZ], context[NCONTEXT], rate[NX];
    enclosure_widen(solver, k, from, to, box, z, NULL, context);
    if (RATE_CAN_JUMP && !enclose_rate(z, context, rate))
        return -1;
    enclose_rate_jacobian(z, context, (Interval *)jacobian);
    for (int i = 0; i < NX; i++)
        if (!all_finite((const double *)jacobian[i], 2 * NX))
            return i;
    return ENCLOSED;
}

/* Only a monitored tube needs the speeds. A state's own decay cannot move it outward, so it counts as 0. */
static void set_speeds(const Solver *solver, const Interval (*jacobian)[NX], double *speed)
{
    for (int i = 0; i < NX; i++) {
        double row[NX];
        for (int j = 0; j < NX; j++)
            row[j] = i == j ? greater(jacobian[i][j].hi, 0) : iv_magnitude(jacobian[i][j]);
        speed[i] = norm_dual(&solver->norm, row);
    }
    for (int c = 0; c < NA; c++) {
        double row[NX];
        interval_row(solver->directions.normal[c], jacobian, row);
        speed[NX + c] = norm_dual(&solver->norm, row);
    }
}

/* A linear plant's cells mostly share one Jacobian. */
static void set_rates(const Solver *solver, const Interval (*jacobian)[NX], Cell *cell)
{
    Rates *last = solver->last_rates;
    if (!RATE_IS_LINEAR || !last->known || memcmp(last->jacobian, jacobian, sizeof last->jacobian)) {
        memcpy(last->jacobian, jacobian, sizeof last->jacobian);
        norm_bounds(&solver->norm, jacobian, &last->lipschitz, &last->growth);
        if (solver->settings.mode == MODE_ETC)
            set_speeds(solver, jacobian, last->speed);
        last->known = true;
    }
    cell->lipschitz = last->lipschitz;
    cell->growth = last->growth;
    memcpy(cell->speed, last->speed, sizeof cell->speed);
}

int enclosure_of_cell(const Solver *solver, Cell *cell, const double *box, Interval (*jacobian)[NX])
{
    const int culprit = enclose_jacobian(solver, cell->segment, cell->t, cell->t + cell->h, box, jacobian);
    cell->lipschitz = cell->growth = INFINITY;
    for (int d = 0; d < NORM; d++)
        cell->speed[d] = INFINITY;
    if (culprit == ENCLOSED)
        set_rates(solver, (const Interval(*)[NX])jacobian, cell);
    cell->enclosed = cell->lipschitz;
    cell->lipschitz = lesser(solver->settings.lipschitz, cell->lipschitz);
    cell->growth = lesser(cell->lipschitz, cell->growth);
    return culprit;
}

static double jacobian_norm(const Solver *solver, const double *z, const double *context)
{
    double by_z[NX][NZ];
    Matrix by_x;
    model_rate_jacobian(z, context, (double *)by_z);
    for (int i = 0; i < NX; i++)
        memcpy(by_x.at[i], by_z[i], sizeof by_x.at[i]);
    return all_finite((double *)by_x.at, NX * NX) ? norm_induced(&solver->norm, &by_x) : INFINITY;
}

/* How steep the rate gets as the state moves from z by `move`. A jump has no derivative to sample, so this follows
 * the half that changes more: a slope settles, and a jump's keeps doubling. */
static double steepest_secant(const Solver *solver, const double *z, const double *move, const double *context)
{
    double from[NZ], to[NZ], rates[3][NX], span = norm_of(&solver->norm, move), slope = 0, before = INFINITY;
    const double least = 1e-8 * (norm_of(&solver->norm, z) + norm_of(&solver->norm, solver->nlp.nominal));
    memcpy(from, z, sizeof from);
    for (double share = 0.5; span > least; share /= 2, span /= 2) {
        double change[2];
        memcpy(to, from, sizeof to);
        for (int n = 0; n < 3; n++) {
            model_rate(to, context, rates[n]);
            add_scaled(to, share, move, NX);
        }
        for (int n = 0; n < 2; n++) {
            add_scaled(rates[n], -1, rates[n + 1], NX);
            change[n] = norm_of(&solver->norm, rates[n]);
        }
        before = slope;
        slope = 2 * greater(change[0], change[1]) / span;
        if (!(slope > 1.01 * before))
            return greater(slope, before);
        add_scaled(from, change[1] > change[0] ? share : 0, move, NX);
    }
    return before > 0 && slope > 1.9 * before ? INFINITY : slope;
}

/* In the middle of a span of segment k, and at the tube's edge along each state. */
static void sample(const Solver *solver, int k, double from, double to, const double *box, Finding *worst)
{
    const Segment *segment = &solver->plan.at[k];
    const Curve *curve = &solver->measured[k].curve;
    const double t = (from + to) / 2, s = (t - segment->t) / segment->h;
    double z[NZ], by_s[NZ], context[NCONTEXT], move[NZ];
    curve_read(curve, s, z, by_s);
    segment_context(&solver->signals, segment, s, context);
    double largest = jacobian_norm(solver, z, context);
    for (int side = 0; box && side < 2 * NX; side++) {
        const int i = side / 2;
        const double centre = z[i];
        memset(move, 0, sizeof move);
        move[i] = side % 2 ? box[i] : -box[i];
        if (RATE_CAN_JUMP)
            largest = greater(largest, steepest_secant(solver, z, move, context));
        z[i] += move[i];
        largest = greater(largest, jacobian_norm(solver, z, context));
        z[i] = centre;
    }
    for (int side = 0; box && RATE_CAN_JUMP && side < 2; side++) {
        curve_read(curve, ((side ? to : from) - segment->t) / segment->h, move, by_s);
        add_scaled(move, -1, z, NX);
        largest = greater(largest, steepest_secant(solver, z, move, context));
    }
    if (largest > worst->value)
        *worst = (Finding){LIPSCHITZ_LOW, 0, largest, t};
}

/* Samples more densely wherever the enclosure stays well above the declared constant. */
static void search(const Solver *solver, int k, double from, double to, const double *box, double enclosed, int depth,
                   Finding *worst)
{
    const double declared = solver->settings.lipschitz, middle = (from + to) / 2;
    if (enclosed <= declared)
        return;
    sample(solver, k, from, to, box, worst);
    for (int half = 0; half < 2 && depth > 0 && enclosed > 1.25 * declared; half++) {
        Interval jacobian[NX][NX];
        double part = INFINITY, growth;
        if (enclose_jacobian(solver, k, half ? middle : from, half ? to : middle, box, jacobian) == ENCLOSED)
            norm_bounds(&solver->norm, (const Interval(*)[NX])jacobian, &part, &growth);
        search(solver, k, half ? middle : from, half ? to : middle, box, part, depth - 1, worst);
    }
}

Finding enclosure_check_declared(const Solver *solver)
{
    const Plan *plan = &solver->plan;
    Finding worst = {CERTIFIED, 0, solver->settings.lipschitz * (1 + 1e-5), 0};
    if (isnan(solver->settings.lipschitz))
        return worst;
    for (int c = 0; c < solver->tube.cells; c++) {
        const Cell *cell = &solver->tube.cell[c];
        double box[NX];
        for (int i = 0; i < NX; i++)
            box[i] = line_top(cell->line[i]);
        search(solver, cell->segment, cell->t, cell->t + cell->h, box, cell->enclosed, 4, &worst);
    }
    for (int k = 0; k < plan->count; k++)
        for (int j = k > 0; j <= NS; j++) {
            const double t = plan->at[k].t + HULL[j].s * plan->at[k].h;
            sample(solver, k, t, t, NULL, &worst);
        }
    return worst;
}
