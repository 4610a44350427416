/* The tube, cell by cell. The enclosure needs the tube and the tube needs the enclosure, so each cell assumes a box,
 * encloses the Jacobian over it, and stands only if the error then stays strictly inside that box. */
#include <string.h>

#include "solver.h"

static const double MARGIN = 1 + 1e-7; /* covers rounding, and the series of the matrix exponential */
enum { ASSUMPTIONS = 4, HALVINGS = 12 };

/* Opens the next cell, with the rates of the one before as a first guess. */
static Cell *open_cell(const Solver *solver, Tube *tube)
{
    Cell *cell = &tube->cell[tube->cells];
    const Cell *before = tube->cells ? cell - 1 : NULL;
    cell->t = tube->end;
    cell->segment = before ? before->segment : 0;
    cell->growth = before ? before->growth : 0;
    cell->lipschitz = before ? before->lipschitz : 0;
    memset(cell->jump, 0, sizeof cell->jump);
    if (!before || solver->plan.at[cell->segment + 1].t <= cell->t + solver->instant) {
        cell->segment += before != NULL;
        if (!tube->ideal)
            memcpy(cell->jump, solver->measured[cell->segment].jump, sizeof cell->jump);
    }
    return cell;
}

/* Gives the cell about the length h, in even parts of what is left of its segment. Returns where it ends. */
static double size_cell(const Solver *solver, Cell *cell, double h)
{
    const double first_judged = solver->settings.first_sample + solver->settings.delay;
    double stop = solver->plan.at[cell->segment + 1].t;
    if (solver->settings.mode == MODE_ETC && cell->t < first_judged - solver->instant &&
        first_judged < stop - solver->instant)
        stop = first_judged;
    const double parts = ceil((stop - cell->t) / h - 0.2);
    cell->h = (stop - cell->t) / greater(parts, 1);
    return parts > 1 ? cell->t + cell->h : stop;
}

static void set_residual(const Solver *solver, const Tube *tube, Cell *cell, bool resample)
{
    const Segment *segment = &solver->plan.at[cell->segment];
    const Measured *m = &solver->measured[cell->segment];
    const double from = (cell->t - segment->t) / segment->h;
    cell->residual = m->residual;
    if (tube->ideal)
        memset(&cell->residual, 0, sizeof cell->residual);
    else if (resample && cell->h < segment->h * (1 - 1e-9))
        residual_span(solver, segment, &m->curve, from, lesser(from + cell->h / segment->h, 1), &cell->residual, NULL);
    for (int i = 0; i < NX; i++)
        cell->residual.area[i] = lesser(cell->residual.area[i], cell->residual.peak[i] * cell->h);
}

static bool fail(Tube *tube, int culprit)
{
    tube->failure = (Finding){culprit == ENCLOSED ? TUBE_EXPLODES : UNBOUNDED, culprit, 0, tube->end};
    return false;
}

void tube_start(const Solver *solver, Tube *tube)
{
    const double none[NX] = {0};
    tube->cells = 0;
    tube->end = 0;
    tube->crossing = NAN;
    tube->failure.verdict = CERTIFIED;
    tube->scalar = false;
    tube->step = solver->span / 16;
    memset(tube->reach, 0, sizeof tube->reach);
    memset(&tube->metzler, 0, sizeof tube->metzler);
    reach_add(&solver->directions, solver->settings.noise, none, tube->reach);
    flow_start(&tube->flow, solver->settings.noise, none);
}

/* Tries a few boxes. Returns whether one stood. */
static bool settle_cell(const Solver *solver, Tube *tube, Cell *cell, const double *start, Interval (*jacobian)[NX],
                        double *box, double *end, int *culprit)
{
    for (int attempt = 0; attempt < ASSUMPTIONS; attempt++) {
        growth_assume_box(solver, tube, cell, start, box);
        *culprit = all_finite(box, NX) ? enclosure_of_cell(solver, cell, box, jacobian) : ENCLOSED;
        if (!all_finite(box, NX) || !isfinite(cell->growth))
            break;
        tube->scalar = *culprit != ENCLOSED || attempt == ASSUMPTIONS - 2;
        for (int i = 0; i < NX && *culprit == ENCLOSED; i++)
            for (int j = 0; j < NX; j++)
                tube->metzler.at[i][j] = i == j ? jacobian[i][j].hi : iv_magnitude(jacobian[i][j]);
        if (growth_in_box(solver, tube, cell, *culprit == ENCLOSED ? (const Interval(*)[NX])jacobian : NULL, start, box,
                          end))
            return true;
    }
    memset(&tube->metzler, 0, sizeof tube->metzler);
    cell->growth = cell->lipschitz = 0;
    return false;
}

/* How far a cell's line should rise: little, and less as the threshold nears, since lines overstate the growth. */
static double wanted_rise(const Solver *solver, const Tube *tube, double radius)
{
    const double threshold = solver->settings.threshold, left = threshold - solver->noise - radius;
    if (!isnan(tube->crossing) || solver->settings.mode == MODE_PERIODIC)
        return 0.25 * greater(threshold, radius);
    const double most = solver->settings.schedule == BOUND_TUBE ? 0.05 : 0.2; /* there, fine cells buy time */
    return lesser(most * threshold, greater(left, 0.05 * threshold));
}

static void close_cell(const Solver *solver, Tube *tube, double end)
{
    Cell *cell = &tube->cell[tube->cells++];
    for (int d = 0; d < DIRECTIONS; d++)
        cell->line[d] = (Line){cell->line[d].start * MARGIN, cell->line[d].end * MARGIN};
    const Line line = cell->line[NORM];
    const double level = solver->settings.threshold - solver->noise;
    if (isnan(tube->crossing) && line_top(line) >= level)
        tube->crossing = cell->t + (line.start >= level ? 0 : cell->h * (level - line.start) / (line.end - line.start));
    tube->end = end;
}

static void carry_reach(const Solver *solver, Tube *tube, const Cell *cell, const Interval (*jacobian)[NX],
                        const double *box, const double *end)
{
    double flowed[DIRECTIONS];
    if (jacobian) {
        flow_jump(&tube->flow, cell->jump);
        flow_advance(&tube->flow, &solver->directions, jacobian, cell, solver->settings.disturbance, box);
        flow_reach(&tube->flow, &solver->directions, flowed);
    }
    const bool flowing = jacobian && all_finite(flowed, DIRECTIONS);
    for (int d = 0; d < DIRECTIONS; d++)
        tube->reach[d] = lesser(lesser(flowing ? flowed[d] : INFINITY, cell->line[d].end), end[d]);
    reach_reconcile(&solver->directions, tube->reach);
    if (!flowing)
        flow_start(&tube->flow, 0, tube->reach);
}

bool tube_grow(const Solver *solver, Tube *tube)
{
    if (tube->end >= solver->span - solver->instant || tube->failure.verdict != CERTIFIED)
        return false;
    if (tube->cells == solver->cell_capacity)
        return fail(tube, ENCLOSED);
    Interval jacobian[NX][NX];
    double start[DIRECTIONS], end[DIRECTIONS], box[NX], h = tube->step;
    Cell *cell = open_cell(solver, tube);
    memcpy(start, tube->reach, sizeof start);
    reach_add(&solver->directions, 0, cell->jump, start);
    const double shortest = solver->span / 512, wanted = wanted_rise(solver, tube, start[NORM]);
    int culprit = ENCLOSED;
    for (int halving = 0; halving < HALVINGS; halving++) {
        const double stop = size_cell(solver, cell, h);
        set_residual(solver, tube, cell, true);
        h = cell->h / 2;
        if (!settle_cell(solver, tube, cell, start, jacobian, box, end, &culprit))
            continue;
        const double rise = greater(line_top(cell->line[NORM]) - start[NORM], 1e-3 * wanted);
        if (rise > 2 * wanted && cell->h > 1.5 * shortest && halving < HALVINGS - 1) {
            h = greater(cell->h * greater(wanted / rise, 0.1), shortest);
            continue;
        }
        carry_reach(solver, tube, cell, culprit == ENCLOSED ? (const Interval(*)[NX])jacobian : NULL, box, end);
        close_cell(solver, tube, stop);
        const double next = cell->h * wanted_rise(solver, tube, tube->reach[NORM]) / rise;
        tube->step = greater(lesser(next, 2 * greater(cell->h, tube->step)), shortest);
        return true;
    }
    return fail(tube, culprit);
}

void tube_cut(const Solver *solver, Tube *tube, double end)
{
    if (end >= tube->end - solver->instant)
        return;
    while (tube->cells > 1 && tube->cell[tube->cells - 1].t >= end - solver->instant)
        tube->cells--;
    Cell *cell = &tube->cell[tube->cells - 1];
    for (int d = 0; d < DIRECTIONS; d++)
        cell->line[d].end = line_at(cell->line[d], (end - cell->t) / cell->h);
    cell->h = end - cell->t;
    tube->end = end;
}

/* Adds a cell that rests on the monitor alone. `cap` comes in as the last cell's. */
static bool grow_capped(const Solver *solver, Tube *tube, double *cap)
{
    if (tube->cells == solver->cell_capacity)
        return fail(tube, ENCLOSED);
    const double window = solver->settings.sample_period + solver->settings.delay;
    Interval jacobian[NX][NX];
    Cell *cell = open_cell(solver, tube);
    const double growth_before = greater(cell->growth, 0);
    int culprit = ENCLOSED;
    double h = solver->span;
    for (int halving = 0; halving < HALVINGS; halving++, h = cell->h / 2) {
        const double stop = size_cell(solver, cell, h);
        double box[NX], found[DIRECTIONS];
        bool inside = false;
        memcpy(found, cap, sizeof found);
        set_residual(solver, tube, cell, false);
        for (int attempt = 0; attempt < ASSUMPTIONS && !inside && all_finite(found, NX); attempt++) {
            for (int i = 0; i < NX; i++)
                box[i] = 1.2 * found[i];
            culprit = enclosure_of_cell(solver, cell, box, jacobian);
            growth_cap(solver, tube, cell, found);
            inside = isfinite(cell->growth);
            for (int i = 0; i < NX; i++)
                inside &= found[i] < box[i];
        }
        const bool loose = (cell->growth - growth_before) * window > 0.1 && cell->h > window && halving < 4;
        if (!inside || loose)
            continue;
        memcpy(cap, found, sizeof found);
        for (int d = 0; d < DIRECTIONS; d++)
            cell->line[d] = (Line){cap[d], cap[d]};
        close_cell(solver, tube, stop);
        return true;
    }
    return fail(tube, culprit);
}

void tube_finish_monitored(const Solver *solver, Tube *tube)
{
    const double first_judged = solver->settings.first_sample + solver->settings.delay - solver->instant;
    double cap[DIRECTIONS];
    for (int d = 0; d < DIRECTIONS; d++)
        cap[d] = solver->directions.dual[d] * (solver->settings.threshold + solver->noise);
    for (int c = 0; c < tube->cells || tube_grow(solver, tube); c++) {
        Cell *cell = &tube->cell[c];
        if (cell->t < first_judged || isnan(tube->crossing))
            continue;
        growth_cap(solver, tube, cell, cap);
        const Line line = cell->line[NORM];
        const bool passed = line.end >= cap[NORM] && line.end >= line.start;
        const double share = line.start < cap[NORM] ? (cap[NORM] - line.start) / (line.end - line.start) : 0;
        if (passed)
            tube_cut(solver, tube, cell->t + cell->h * (0.01 < share && share < 0.99 ? share : 1));
        for (int d = 0; d < DIRECTIONS; d++)
            cell->line[d] = lower_line((Line){cap[d] * MARGIN, cap[d] * MARGIN}, cell->line[d]);
        if (c == tube->cells - 1 && (passed || tube->cells > solver->cell_capacity / 2))
            break;
    }
    if (tube->end < first_judged)
        return;
    tube->failure.verdict = CERTIFIED;
    if (isnan(tube->crossing))
        tube->crossing = tube->end;
    while (tube->end < solver->span - solver->instant && grow_capped(solver, tube, cap)) {
    }
}
