/* The tube under a monitor: a plan acts only if a sample at most H earlier raised no event, and that caps the error. */
#include <string.h>

#include "certificate/cells.h"
#include "certificate/growth.h"

/* Tuning. */
static const double BOX_INFLATION = 1.2; /* of an assumed box over the last cap */
static const double LOOSE_GROWTH = 0.1;  /* a cell that raises mu H by this is halved, */
enum { LOOSE_HALVINGS = 4 };             /* this many times at most */
static const double SLIVER = 0.01;       /* no cell is cut this near its ends */

static double judged_radius(const Claim *claim)
{
    return claim->problem->timing.threshold + claim->uncertainty->noise_norm;
}

/* The worst of each rate over the cells that a window before `cell` touches. The transient's area has their jumps. */
static void worst_in_window(const Tube *tube, const Cell *cell, double window, Cell *worst)
{
    double area[NX] = {0};
    Transient *transient = &worst->push.transient;
    memset(worst, 0, sizeof *worst);
    for (int c = cell - tube->cell; c >= 0 && tube->cell[c].t + tube->cell[c].h > cell->t - window; c--) {
        const Cell *seen = &tube->cell[c];
        worst->growth = greater(worst->growth, seen->growth);
        worst->lipschitz = greater(worst->lipschitz, seen->lipschitz);
        for (int d = 0; d < NORM; d++)
            worst->speed[d] = greater(worst->speed[d], seen->speed[d]);
        for (int d = 0; d < DIRECTIONS; d++)
            worst->pushed[d] = greater(worst->pushed[d], seen->pushed[d]);
        for (int i = 0; i < NX; i++) {
            area[i] += seen->push.transient.area[i];
            transient->peak[i] = greater(transient->peak[i], seen->push.transient.peak[i]);
            transient->area[i] += seen->jump[i];
        }
    }
    for (int i = 0; i < NX; i++)
        transient->area[i] += lesser(area[i], window * transient->peak[i]);
}

/* The error in a cell, given that it was within the threshold and the noise at a sample at most H before. */
static void find_cap(const Claim *claim, const Tube *tube, const Cell *cell, double *cap)
{
    const Directions *directions = &claim->problem->directions;
    const double window = claim->problem->timing.window, judged = judged_radius(claim);
    Cell worst;
    worst_in_window(tube, cell, window, &worst);
    const double mu = worst.growth, *area = worst.push.transient.area;
    const double radius = judged + growth_exposure(mu, window) * (mu * judged + worst.pushed[NORM]) +
                          growth_of_transient(&directions->norm, area, mu, worst.lipschitz, window);
    for (int d = 0; d < NORM; d++)
        cap[d] = directions->dual[d] * judged + window * (worst.speed[d] * radius + worst.pushed[d]);
    cap[NORM] = 0;
    reach_add(directions, 0, area, cap);
    cap[NORM] = radius;
    reach_reconcile(directions, cap);
}

/* Tries a few boxes, the first from the cap that `cap` comes in with. Returns whether one stood. */
static bool settle_cap(const Claim *claim, Tube *tube, Cell *cell, double *cap, int *culprit)
{
    for (int attempt = 0; attempt < ASSUMPTIONS && all_finite(cap, NX); attempt++) {
        Interval jacobian[NX][NX];
        double box[NX];
        for (int i = 0; i < NX; i++)
            box[i] = BOX_INFLATION * cap[i];
        *culprit = enclosure_of_cell(claim, &tube->rates, cell, box, jacobian);
        find_cap(claim, tube, cell, cap);
        bool inside = isfinite(cell->growth);
        for (int i = 0; i < NX; i++)
            inside &= cap[i] < box[i];
        if (inside)
            return true;
    }
    return false;
}

/* Adds a cell that rests on the monitor alone. `cap` comes in as the last cell's. */
static bool grow_capped(const Claim *claim, Tube *tube, double *cap)
{
    const Timing *timing = &claim->problem->timing;
    Cell *cell = cell_open(claim, tube);
    if (!cell)
        return cell_fail(tube, ENCLOSED);
    const double growth_before = greater(cell->growth, 0);
    int culprit = ENCLOSED;
    double h = timing->span;
    for (int halving = 0; halving < HALVINGS; halving++, h = cell->h / 2) {
        const double stop = cell_size(claim, cell, h);
        double found[DIRECTIONS];
        memcpy(found, cap, sizeof found);
        cell_set_residual(claim, tube, cell, false);
        if (!settle_cap(claim, tube, cell, found, &culprit))
            continue;
        const bool loose = (cell->growth - growth_before) * timing->window > LOOSE_GROWTH;
        if (loose && cell->h > timing->window && halving < LOOSE_HALVINGS)
            continue;
        memcpy(cap, found, sizeof found);
        for (int d = 0; d < DIRECTIONS; d++)
            cell->line[d] = (Line){cap[d], cap[d]};
        cell_close(claim, tube, stop);
        return true;
    }
    return cell_fail(tube, culprit);
}

/* Lowers cell c's lines to the cap. If its radius rises through the cap, the tube is cut there, and this says so. */
static bool apply_cap(const Claim *claim, Tube *tube, int c, double *cap)
{
    Cell *cell = &tube->cell[c];
    find_cap(claim, tube, cell, cap);
    const Line line = cell->line[NORM];
    const bool passed = line.end >= cap[NORM] && line.end >= line.start;
    const double share = line.start < cap[NORM] ? (cap[NORM] - line.start) / (line.end - line.start) : 0;
    if (passed)
        tube_cut(&claim->problem->timing, tube, cell->t + cell->h * (SLIVER < share && share < 1 - SLIVER ? share : 1));
    for (int d = 0; d < DIRECTIONS; d++)
        cell->line[d] = lower_line((Line){cap[d] * LINE_MARGIN, cap[d] * LINE_MARGIN}, cell->line[d]);
    return passed;
}

void tube_finish_monitored(const Claim *claim, Tube *tube)
{
    const Timing *timing = &claim->problem->timing;
    const double first_capped = timing->next_takeover - timing->instant;
    double cap[DIRECTIONS];
    for (int d = 0; d < DIRECTIONS; d++)
        cap[d] = claim->problem->directions.dual[d] * judged_radius(claim);
    for (int c = 0; c < tube->cells || tube_grow(claim, tube); c++) {
        if (tube->cell[c].t < first_capped || isnan(tube->crossing))
            continue;
        const bool passed = apply_cap(claim, tube, c, cap);
        if (c == tube->cells - 1 && (passed || tube->cells > tube->capacity / 2))
            break;
    }
    if (tube->end < first_capped)
        return;
    tube->failure.verdict = ETMPC_CERTIFIED;
    if (isnan(tube->crossing))
        tube->crossing = tube->end;
    while (tube->end < timing->span - timing->instant && grow_capped(claim, tube, cap)) {
    }
}
