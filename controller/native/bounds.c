/* The bounds on the time between updates: how long the measured error is sure to stay under the threshold. */
#include <string.h>

#include "solver.h"

double bound_lipschitz(const Solver *solver, double until)
{
    double largest = 0;
    for (int c = 0; c < solver->tube.cells && solver->tube.cell[c].t <= until; c++)
        largest = greater(largest, solver->tube.cell[c].lipschitz);
    return isnan(solver->settings.lipschitz) ? largest : solver->settings.lipschitz;
}

/* Sampled bounds on the rate's change with each input and with time, and a bound on the prediction's bend. */
typedef struct {
    double by_input[NU], by_time;
} Sensitivity;

static Sensitivity sensitivity(const Solver *solver, int k)
{
    const Segment *segment = &solver->plan.at[k];
    const Curve *curve = &solver->measured[k].curve;
    Sensitivity most = {{0}, 0};
    double z[NZ], by_s[NZ], context[NCONTEXT], slope[NCONTEXT], by_z[NX][NZ], by_context[NX][NCONTEXT], column[NX];
    for (int n = 0; n < NSAMPLE; n++) {
        curve_read(curve, SAMPLE[n], z, by_s);
        segment_context(&solver->signals, segment, SAMPLE[n], context);
        signals_slope(&solver->signals, segment->t + lerp(1e-9, 1 - 1e-9, SAMPLE[n]) * segment->h, slope);
        model_rate_jacobian(z, context, (double *)by_z);
        model_rate_drift(z, context, (double *)by_context);
        for (int u = 0; u <= NU; u++) {
            for (int i = 0; i < NX; i++)
                column[i] = u < NU ? by_z[i][NX + u] : dot(by_context[i], slope, NCONTEXT);
            double *largest = u < NU ? &most.by_input[u] : &most.by_time;
            *largest = greater(*largest, norm_of(&solver->norm, column));
        }
    }
    double bend = 0;
    for (int j = 0; j + 2 <= NS; j++) {
        for (int i = 0; i < NX; i++)
            column[i] = curve->hull[j + 2][i] - 2 * curve->hull[j + 1][i] + curve->hull[j][i];
        bend = greater(bend, norm_of(&solver->norm, column));
    }
    most.by_time += NS * (NS - 1) * bend / (segment->h * segment->h);
    return most;
}

/* CT's bound on the residual's integral, from the start of segment k to `until` in its s. It knows the residual at
 * the collocation points alone. */
static double collocation_bound(const Solver *solver, int k, const Sensitivity *most, double lipschitz, double until)
{
    enum { PANELS = 8 };
    const Segment *segment = &solver->plan.at[k];
    const Curve *curve = &solver->measured[k].curve;
    Collocation collocation;
    collocation_defect(&solver->signals, segment, &collocation);
    double sum = 0, at_point[NZ], z[NZ], by_s[NZ];
    for (int side = 0; side < 2 * NS; side++) {
        const int j = side / 2, beside = side % 2 ? j + 1 : j - 1;
        const double point = COLLOCATION[j].s;
        const double edge = beside < 0 ? 0 : beside == NS ? 1 : (point + COLLOCATION[beside].s) / 2;
        const double from = lesser(point, edge), to = lesser(greater(point, edge), until);
        curve_read(curve, point, at_point, by_s);
        for (int n = 0; n <= PANELS && from < to; n++) {
            const double s = lerp(from, to, (double)n / PANELS);
            curve_read(curve, s, z, by_s);
            add_scaled(z, -1, at_point, NZ);
            const double value = most->by_time * fabs(s - point) * segment->h + lipschitz * norm_of(&solver->norm, z) +
                                 magnitude_dot(z + NX, most->by_input, NU) +
                                 norm_of(&solver->norm, collocation.defect[j]);
            sum += value * (to - from) / (n % PANELS ? PANELS : 2 * PANELS);
        }
    }
    return sum * segment->h;
}

/* The walk along the tube's cells, with the residual gathered before the present cell (QET running) or segment. */
typedef struct {
    const Solver *solver;
    int kind;
    const Cell *cell;
    double lipschitz, gathered[NX], collocated;
    Sensitivity sensitivity;
} Walk;

static double residual_until(const Walk *walk, double t)
{
    const Solver *solver = walk->solver;
    const Cell *cell = walk->cell;
    const Segment *segment = &solver->plan.at[cell->segment];
    const double s = (t - segment->t) / segment->h;
    if (walk->kind == BOUND_QET)
        return norm_of(&solver->norm, walk->gathered);
    if (walk->kind == BOUND_CT)
        return walk->collocated + collocation_bound(solver, cell->segment, &walk->sensitivity, walk->lipschitz, s);
    Residual part = cell->residual;
    if (t < cell->t + cell->h)
        residual_span(solver, segment, &solver->measured[cell->segment].curve, (cell->t - segment->t) / segment->h, s,
                      &part, NULL);
    add_scaled(part.area, 1, walk->gathered, NX);
    return norm_of(&solver->norm, part.area);
}

/* (S + 2 Th + V t) e^(L t) less the threshold. */
static double excess(const Walk *walk, double t)
{
    const Solver *solver = walk->solver;
    const double spent = residual_until(walk, t) + 2 * solver->noise + solver->disturbance * t;
    return (spent > 0 ? spent * exp(walk->lipschitz * t) : spent) - solver->settings.threshold;
}

static void enter_cell(Walk *walk, const Cell *cell)
{
    const Solver *solver = walk->solver;
    const Cell *before = walk->cell;
    const double lipschitz = greater(walk->lipschitz, cell->lipschitz);
    const bool new_segment = !before || before->segment != cell->segment;
    if (walk->kind == BOUND_CT && new_segment) {
        if (before)
            walk->collocated = residual_until(walk, cell->t);
        walk->collocated += norm_of(&solver->norm, cell->jump);
        walk->sensitivity = sensitivity(solver, cell->segment);
    }
    if (walk->kind == BOUND_QET && new_segment)
        add_scaled(walk->gathered, 1, solver->measured[cell->segment].residual.area, NX);
    if (walk->kind == BOUND_QET_RUNNING && before)
        add_scaled(walk->gathered, 1, before->residual.area, NX);
    add_scaled(walk->gathered, 1, cell->jump, NX);
    walk->lipschitz = lipschitz;
    walk->cell = cell;
}

static double lipschitz_bound(Solver *solver, int kind)
{
    Walk walk = {solver, kind, NULL, bound_lipschitz(solver, -1), {0}, 0, {{0}, 0}};
    for (int c = 0; c < solver->tube.cells || tube_grow(solver, &solver->tube); c++) {
        enter_cell(&walk, &solver->tube.cell[c]);
        double safe = walk.cell->t, unsafe = safe + walk.cell->h;
        if (excess(&walk, unsafe) < 0)
            continue;
        const double precision = solver->settings.all_bounds ? 1e-7 * unsafe : solver->settings.sample_period / 16;
        while (unsafe - safe > precision)
            *(excess(&walk, (safe + unsafe) / 2) < 0 ? &safe : &unsafe) = (safe + unsafe) / 2;
        return safe;
    }
    return solver->tube.end;
}

static double tube_bound(Solver *solver)
{
    while (isnan(solver->tube.crossing) && tube_grow(solver, &solver->tube)) {
    }
    return lesser(solver->tube.crossing, solver->tube.end);
}

/* The bound that is known before the solve, from the tolerance. With none, the plan's largest eta stands for it. */
static double least_bound(Solver *solver)
{
    const double known = tube_bound(solver), threshold = solver->settings.threshold;
    double xi[NX], shortest = INFINITY;
    for (int i = 0; i < NX; i++)
        xi[i] = isfinite(solver->allowed[i]) ? solver->allowed[i] : 0;
    for (int k = 0; k < solver->plan.count; k++) {
        shortest = lesser(shortest, solver->plan.at[k].h);
        for (int i = 0; i < NX; i++)
            xi[i] = greater(xi[i], measured_eta(&solver->measured[k], i));
    }
    const double size = norm_of(&solver->norm, xi), left = threshold - size - 2 * solver->noise;
    const double rate = size / shortest + bound_lipschitz(solver, known) * threshold + solver->disturbance;
    return left > 0 && solver->tube.cells ? lesser(left / rate, isnan(solver->tube.crossing) ? known : solver->span)
                                          : NAN;
}

/* CT rests on sampled constants, so the measured residual must bear it out. */
double bound_of(Solver *solver, int kind)
{
    if (kind == BOUND_CT)
        return lesser(lipschitz_bound(solver, BOUND_CT), lipschitz_bound(solver, BOUND_QET_RUNNING));
    return kind == BOUND_MIN    ? least_bound(solver)
           : kind == BOUND_TUBE ? tube_bound(solver)
                                : lipschitz_bound(solver, kind);
}
