/* The tube under a monitor: a plan acts only if a sample at most H earlier raised no event, and that caps the error. */
#include <string.h>

#include "certificate/cells.h"
#include "certificate/cap.h"

/* Tuning. */
static const double BOX_INFLATION = 1.2; /* of an assumed box over the last cap */
static const double LOOSE_GROWTH = 0.1;  /* a cell that raises mu H by this is halved, */
enum { LOOSE_HALVINGS = 4 };             /* this many times at most */
static const double SHORTEST = 0.1;      /* of H: a shorter cell would hardly change the window */
static const double SLIVER = 0.01;       /* no cell is cut this near its ends */

/* Tries a few boxes, the first from the cap that `cap` comes in with. Returns whether one stood. */
static bool settle_cap(const Claim *claim, Tube *tube, Cell *cell, double *cap, int *culprit)
{
    for (int attempt = 0; attempt < ASSUMPTIONS && all_finite(cap, NX); attempt++) {
        double box[NX];
        for (int i = 0; i < NX; i++)
            box[i] = BOX_INFLATION * cap[i];
        *culprit = enclosure_of_cell(claim, &tube->rates, cell, box);
        if (!isfinite(cell->growth))
            return false;
        cap_of(claim, tube, cell, cap);
        bool inside = true;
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
        return cell_fail(claim, tube, ENCLOSED);
    const double growth_before = greater(cell->growth, 0);
    int culprit = ENCLOSED;
    double h = timing->span + timing->window;
    for (int halving = 0; halving < HALVINGS && h > SHORTEST * timing->window; halving++, h = cell->h / 2) {
        const double stop = cell_size(claim, cell, h);
        double found[DIRECTIONS];
        memcpy(found, cap, sizeof found);
        cell_prepare(claim, tube, cell, false);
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
    return cell_fail(claim, tube, culprit);
}

/* Lowers cell c's lines to the cap. If its radius rises through the cap, the tube is cut there, and this says so. */
static bool apply_cap(const Claim *claim, Tube *tube, int c, double *cap)
{
    Cell *cell = &tube->cell[c];
    cap_of(claim, tube, cell, cap);
    const Line line = cell->line[NORM];
    const bool passed = line.end >= cap[NORM] && line.end >= line.start;
    const double share = line.start < cap[NORM] ? (cap[NORM] - line.start) / (line.end - line.start) : 0;
    if (passed)
        tube_cut(&claim->problem->timing, tube, cell->t + cell->h * (SLIVER < share && share < 1 - SLIVER ? share : 1));
    for (int d = 0; d < DIRECTIONS; d++)
        cell->line[d] = lower_line((Line){cap[d] * LINE_MARGIN, cap[d] * LINE_MARGIN}, cell->line[d]);
    return passed;
}

void tube_grow_monitored(const Claim *claim, Tube *tube)
{
    const Timing *timing = &claim->problem->timing;
    const double first_capped = timing->next_takeover - timing->instant;
    double cap[DIRECTIONS];
    cap_judged(claim, cap);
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
