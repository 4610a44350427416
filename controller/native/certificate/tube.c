/* The tube, cell by cell. The enclosure needs the tube and the tube needs the enclosure, so each cell assumes a box,
 * encloses the Jacobian over it, and stands only if the error then stays strictly inside that box. */
#include "certificate/tube.h"

#include <string.h>

#include "certificate/cells.h"
#include "certificate/growth.h"

/* Tuning: the cells' lengths. The first and the shortest are shares of the plan's span. A line's rise is a share of the
 * threshold: FINE_RISE where fine cells buy time, and LATE_RISE once the crossing no longer matters. */
static const double FIRST_CELL = 1.0 / 16, SHORTEST_CELL = 1.0 / 512;
static const double FINE_RISE = 0.05, USUAL_RISE = 0.2, LATE_RISE = 0.25;
static const double TOO_STEEP = 2;     /* a cell whose line rises this many times the aim is shortened, */
static const double WORTH_A_CUT = 1.5; /* if it is this many times the shortest, */
static const double DEEPEST_CUT = 0.1; /* to no less than this share of its length */
static const double LEAST_RISE = 1e-3; /* of the aim */

void tube_start(const Claim *claim, Tube *tube)
{
    const Spread *noise = &claim->uncertainty->noise;
    tube->cells = 0;
    tube->end = 0;
    tube->crossing = NAN;
    tube->failure.verdict = ETMPC_CERTIFIED;
    tube->scalar = false;
    tube->step = FIRST_CELL * claim->problem->timing.span;
    memset(tube->reach, 0, sizeof tube->reach);
    memset(&tube->metzler, 0, sizeof tube->metzler);
    reach_add(&claim->problem->directions, noise->ball, noise->box, tube->reach);
    flow_start(&tube->flow, noise->ball, noise->box);
}

/* A cell that is being tried. */
typedef struct {
    int culprit;
    double start[DIRECTIONS], end[DIRECTIONS], box[NX];
} Trial;

/* Tries a few boxes. Returns whether one stood. */
static bool settle_cell(const Claim *claim, Tube *tube, Cell *cell, Trial *trial)
{
    const Directions *directions = &claim->problem->directions;
    for (int attempt = 0; attempt < ASSUMPTIONS; attempt++) {
        growth_assume_box(directions, &tube->metzler, cell, trial->start, tube->scalar, trial->box);
        trial->culprit = ENCLOSED;
        if (!all_finite(trial->box, NX))
            break;
        trial->culprit = enclosure_of_cell(claim, &tube->rates, cell, trial->box);
        if (!isfinite(cell->growth))
            break;
        tube->scalar = !cell->enclosed || attempt == ASSUMPTIONS - 2;
        for (int i = 0; i < NX && cell->enclosed; i++)
            for (int j = 0; j < NX; j++)
                tube->metzler.at[i][j] = i == j ? cell->jacobian[i][j].hi : iv_magnitude(cell->jacobian[i][j]);
        if (growth_in_box(directions, &tube->metzler, cell, trial->start, trial->box, trial->end))
            return true;
    }
    memset(&tube->metzler, 0, sizeof tube->metzler);
    memset(cell->pushed, 0, sizeof cell->pushed);
    cell->growth = cell->lipschitz = 0;
    tube->scalar = false;
    return false;
}

/* How far a cell's line should rise: little, and less as the threshold nears, since lines overstate the growth. */
static double wanted_rise(const Claim *claim, const Tube *tube, double radius)
{
    const Timing *timing = &claim->problem->timing;
    const double threshold = timing->threshold, left = threshold - claim->uncertainty->noise_norm - radius;
    if (!isnan(tube->crossing) || timing->mode == ETMPC_MODE_PERIODIC)
        return LATE_RISE * greater(threshold, radius);
    const double most = timing->schedule == ETMPC_BOUND_TUBE ? FINE_RISE : USUAL_RISE;
    return lesser(most * threshold, greater(left, FINE_RISE * threshold));
}

/* The next cell starts from the least of the three bounds. */
static void carry_reach(const Directions *directions, Tube *tube, const Cell *cell, const Trial *trial)
{
    double flowed[DIRECTIONS];
    if (cell->enclosed) {
        flow_jump(&tube->flow, cell->jump);
        flow_advance(&tube->flow, directions, cell->jacobian, cell->h, &cell->push, trial->box);
        flow_reach(&tube->flow, directions, flowed);
    }
    const bool flowing = cell->enclosed && all_finite(flowed, DIRECTIONS);
    for (int d = 0; d < DIRECTIONS; d++)
        tube->reach[d] = lesser(lesser(flowing ? flowed[d] : INFINITY, cell->line[d].end), trial->end[d]);
    reach_reconcile(directions, tube->reach);
    if (!flowing)
        flow_start(&tube->flow, 0, tube->reach);
}

bool tube_grow(const Claim *claim, Tube *tube)
{
    const Timing *timing = &claim->problem->timing;
    const Directions *directions = &claim->problem->directions;
    if (tube->end >= timing->span - timing->instant || tube->failure.verdict != ETMPC_CERTIFIED)
        return false;
    Cell *cell = cell_open(claim, tube);
    if (!cell)
        return cell_fail(claim, tube, ENCLOSED);
    Trial trial;
    const double shortest = SHORTEST_CELL * timing->span, wanted = wanted_rise(claim, tube, tube->reach[NORM]);
    double h = tube->step;
    for (int halving = 0; halving < HALVINGS; halving++) {
        const double stop = cell_size(claim, cell, h);
        cell_prepare(claim, tube, cell, true);
        memcpy(trial.start, tube->reach, sizeof trial.start);
        reach_add(directions, 0, cell->jump, trial.start);
        h = cell->h / 2;
        if (!settle_cell(claim, tube, cell, &trial))
            continue;
        const double rise = greater(line_top(cell->line[NORM]) - trial.start[NORM], LEAST_RISE * wanted);
        if (rise > TOO_STEEP * wanted && cell->h > WORTH_A_CUT * shortest && halving < HALVINGS - 1) {
            h = greater(cell->h * greater(wanted / rise, DEEPEST_CUT), shortest);
            continue;
        }
        carry_reach(directions, tube, cell, &trial);
        cell_close(claim, tube, stop);
        const double next = cell->h * wanted_rise(claim, tube, tube->reach[NORM]) / rise;
        tube->step = greater(lesser(next, 2 * greater(cell->h, tube->step)), shortest);
        return true;
    }
    return cell_fail(claim, tube, trial.culprit);
}

double tube_grow_to_crossing(const Claim *claim, Tube *tube)
{
    while (isnan(tube->crossing) && tube_grow(claim, tube)) {
    }
    return lesser(tube->crossing, tube->end);
}

void tube_cut(const Timing *timing, Tube *tube, double end)
{
    if (end >= tube->end - timing->instant)
        return;
    while (tube->cells > 1 && tube->cell[tube->cells - 1].t >= end - timing->instant)
        tube->cells--;
    Cell *cell = &tube->cell[tube->cells - 1];
    for (int d = 0; d < DIRECTIONS; d++)
        cell->line[d].end = line_at(cell->line[d], (end - cell->t) / cell->h);
    cell->h = end - cell->t;
    tube->end = end;
}

void tube_finish(const Claim *claim, Tube *tube)
{
    for (int c = 0; c < tube->cells && claim->uncertainty->hold; c++) {
        double swing[DIRECTIONS] = {0};
        Line *line = tube->cell[c].line;
        reach_add(&claim->problem->directions, 0, tube->cell[c].swing, swing);
        for (int d = 0; d < DIRECTIONS; d++)
            line[d] = (Line){line[d].start + LINE_MARGIN * swing[d], line[d].end + LINE_MARGIN * swing[d]};
    }
}

double tube_extent(const Tube *tube, int direction, double t)
{
    int c = 0;
    while (c + 1 < tube->cells && tube->cell[c + 1].t < t)
        c++;
    return line_at(tube->cell[c].line[direction], lesser((t - tube->cell[c].t) / tube->cell[c].h, 1));
}
