/* How the error can grow within one cell: by the logarithmic norm, by the comparison system, and under a monitor. */
#include <string.h>

#include "solver.h"

/* The integral of e^(mu t) from 0 to h. */
static inline double exposure(double mu, double h)
{
    const double x = mu * h;
    return fabs(x) < 1e-3 ? h * (1 + x / 2 + x * x / 5) : expm1(x) / mu;
}

typedef struct {
    Line line; /* above the solution throughout */
    double end, top;
} Growth;

/* Of b' = mu b + input. A convex solution lies under its chord, and a concave one under its tangent and its end. */
static inline Growth grow(double start, double mu, double exposed, double input, double h)
{
    const double rate = mu * start + input, end = start + exposed * rate;
    Line line = {start, end};
    if (mu < 0 && rate > 0)
        line = mu * h > -1 ? (Line){start, start + h * rate} : (Line){end, end};
    return (Growth){line, end, greater(start, end)};
}

/* The residual enters as an input of its peak, or as an impulse that is `first` at once and at most `last` later.
 * The first cell takes the former, so that a plan can start on a bound. */
static inline Growth grow_with_residual(const Cell *cell, double start, double mu, double exposed, double input,
                                        double peak, double first, double last)
{
    const Growth steady = grow(start, mu, exposed, input + peak, cell->h),
                 bare = grow(start, mu, exposed, input, cell->h);
    const Line sudden = {bare.line.start + first, bare.line.end + last};
    return (Growth){cell->t == 0 ? steady.line : lower_line(steady.line, sudden), lesser(steady.end, bare.end + last),
                    lesser(steady.top, bare.top + last)};
}

/* What a residual of these areas can become within h. */
static double residual_effect(const Solver *solver, const double *area, double mu, double lipschitz, double h)
{
    const double summed = norm_sum(&solver->norm, area) * (mu > 0 ? exp(mu * h) : 1);
    return solver->norm.p == 1 ? summed : lesser(norm_of(&solver->norm, area) * exp(lipschitz * h), summed);
}

static Growth grow_norm(const Solver *solver, const Cell *cell, double start)
{
    const Residual *residual = &cell->residual;
    const double effect = residual_effect(solver, residual->area, cell->growth, cell->lipschitz, cell->h);
    return grow_with_residual(cell, start, cell->growth, exposure(cell->growth, cell->h), solver->disturbance,
                              norm_of(&solver->norm, residual->peak), effect, effect);
}

/* The comparison system: each state grows by its own diagonal, driven by the others at the edge of `box`. */
typedef struct {
    const Matrix *metzler;
    const double *start;
    double exposed[NX], ball;
} Comparison;

static Comparison compare(const Solver *solver, const Matrix *metzler, const double *start, double h)
{
    Comparison comparison = {metzler, start, {0}, solver->settings.disturbance};
    for (int i = 0; i < NX; i++)
        comparison.exposed[i] = exposure(metzler->at[i][i], h);
    return comparison;
}

static inline Growth grow_state(const Comparison *c, const Cell *cell, int i, const double *box)
{
    const double mu = c->metzler->at[i][i], area = cell->residual.area[i];
    const double input = c->ball + greater(dot(c->metzler->at[i], box, NX) - mu * box[i], 0);
    return grow_with_residual(cell, c->start[i], mu, c->exposed[i], input, cell->residual.peak[i], area,
                              area * (1 + greater(mu, 0) * c->exposed[i]));
}

void growth_assume_box(const Solver *solver, const Tube *tube, const Cell *cell, const double *start, double *box)
{
    const Comparison comparison = compare(solver, &tube->metzler, start, cell->h);
    const double radius = grow_norm(solver, cell, start[NORM]).top;
    memcpy(box, start, NX * sizeof *box);
    for (int sweep = 0; sweep < 3; sweep++)
        for (int i = 0; i < NX; i++)
            box[i] = lesser(grow_state(&comparison, cell, i, box).top, radius * solver->norm.inverse[i]);
    for (int i = 0; i < NX; i++)
        box[i] = 1.15 * (tube->scalar ? radius * solver->norm.inverse[i] : box[i]) +
                 1e-3 * radius * solver->norm.inverse[i] + 1e-300;
}

bool growth_in_box(const Solver *solver, const Tube *tube, Cell *cell, const Interval (*jacobian)[NX],
                   const double *start, double *box, double *end)
{
    const Directions *directions = &solver->directions;
    const Growth norm = grow_norm(solver, cell, start[NORM]);
    const Comparison comparison = compare(solver, &tube->metzler, start, cell->h);
    for (int d = 0; d < DIRECTIONS; d++) {
        cell->line[d] = (Line){norm.line.start * directions->dual[d], norm.line.end * directions->dual[d]};
        end[d] = norm.end * directions->dual[d];
    }
    double top[NX];
    bool inside = isfinite(norm.top);
    for (int i = 0; i < NX; i++) {
        top[i] = norm.top * directions->dual[i];
        if (jacobian)
            top[i] = lesser(grow_state(&comparison, cell, i, box).top, top[i]);
        inside &= top[i] < box[i];
    }
    if (!inside || !jacobian)
        return inside;
    memcpy(box, top, sizeof top);
    double first[NX], last[NX], implied[2][DIRECTIONS] = {{0}};
    for (int i = 0; i < NX; i++) {
        const Growth state = grow_state(&comparison, cell, i, box);
        cell->line[i] = lower_line(state.line, cell->line[i]);
        end[i] = lesser(state.end, end[i]);
        first[i] = cell->line[i].start;
        last[i] = cell->line[i].end;
    }
    reach_add(directions, 0, first, implied[0]);
    reach_add(directions, 0, last, implied[1]);
    for (int d = NX; d < DIRECTIONS; d++)
        cell->line[d] = lower_line((Line){implied[0][d], implied[1][d]}, cell->line[d]);
    for (int c = 0; c < NA; c++) {
        const double *normal = directions->normal[c], area = magnitude_dot(normal, cell->residual.area, NX);
        double row[NX];
        interval_row(normal, jacobian, row);
        const double input = dot(row, box, NX) + directions->plain[NX + c] * solver->settings.disturbance;
        const Growth own = grow_with_residual(cell, start[NX + c], 0, cell->h, input,
                                              magnitude_dot(normal, cell->residual.peak, NX), area, area);
        cell->line[NX + c] = lower_line(own.line, cell->line[NX + c]);
    }
    return true;
}

void growth_cap(const Solver *solver, const Tube *tube, const Cell *cell, double *cap)
{
    const double window = solver->settings.sample_period + solver->settings.delay;
    const double judged = solver->settings.threshold + solver->noise;
    double mu = 0, lipschitz = 0, speed[NORM] = {0}, area[NX] = {0}, peak[NX] = {0}, residual[NX] = {0};
    for (int c = cell - tube->cell; c >= 0 && tube->cell[c].t + tube->cell[c].h > cell->t - window; c--) {
        const Cell *seen = &tube->cell[c];
        mu = greater(mu, seen->growth);
        lipschitz = greater(lipschitz, seen->lipschitz);
        for (int d = 0; d < NORM; d++)
            speed[d] = greater(speed[d], seen->speed[d]);
        for (int i = 0; i < NX; i++) {
            area[i] += seen->residual.area[i];
            peak[i] = greater(peak[i], seen->residual.peak[i]);
            residual[i] += seen->jump[i];
        }
    }
    for (int i = 0; i < NX; i++)
        residual[i] += lesser(area[i], window * peak[i]);
    const double radius = grow(judged, mu, exposure(mu, window), solver->disturbance, window).end +
                          residual_effect(solver, residual, mu, lipschitz, window);
    for (int d = 0; d < NORM; d++)
        cap[d] = solver->directions.dual[d] * judged + window * speed[d] * radius;
    cap[NORM] = 0;
    reach_add(&solver->directions, window * solver->settings.disturbance, residual, cap);
    cap[NORM] = radius;
    reach_reconcile(&solver->directions, cap);
}
