#include "certificate/cells.h"

#include <string.h>

#include "certificate/residual.h"

static const double STRETCH = 0.2;    /* tuning: a piece may be this many cells longer before it gets one more */
static const double WHOLE = 1 - 1e-9; /* a cell of this share of its piece is the piece */

Cell *cell_open(const Claim *claim, Tube *tube)
{
    if (tube->cells == tube->capacity)
        return NULL;
    const Piece *pieces = claim->trajectory->piece;
    Cell *cell = &tube->cell[tube->cells];
    const Cell *before = tube->cells ? cell - 1 : NULL;
    cell->t = tube->end;
    cell->piece = before ? before->piece : 0;
    cell->growth = before ? before->growth : 0;
    cell->lipschitz = before ? before->lipschitz : 0;
    for (int d = 0; d < DIRECTIONS; d++)
        cell->pushed[d] =
            before ? before->pushed[d] : claim->uncertainty->disturbance * claim->problem->directions.plain[d];
    memset(cell->jump, 0, sizeof cell->jump);
    if (!before || pieces[cell->piece + 1].t <= cell->t + claim->problem->timing.instant) {
        cell->piece += before != NULL;
        if (!tube->ideal)
            memcpy(cell->jump, pieces[cell->piece].jump, sizeof cell->jump);
    }
    return cell;
}

/* The monitor's cap begins at the earliest next takeover, so a cell ends there. */
double cell_size(const Claim *claim, Cell *cell, double h)
{
    const Timing *timing = &claim->problem->timing;
    double stop = claim->trajectory->piece[cell->piece + 1].t;
    if (timing->mode == ETMPC_MODE_ETC && cell->t < timing->next_takeover - timing->instant &&
        timing->next_takeover < stop - timing->instant)
        stop = timing->next_takeover;
    const double parts = ceil((stop - cell->t) / h - STRETCH);
    cell->h = (stop - cell->t) / greater(parts, 1);
    return parts > 1 ? cell->t + cell->h : stop;
}

void cell_set_residual(const Claim *claim, const Tube *tube, Cell *cell, bool exact)
{
    const Piece *piece = &claim->trajectory->piece[cell->piece];
    const double from = (cell->t - piece->t) / piece->h;
    Transient *residual = &cell->push.transient;
    memset(residual, 0, sizeof *residual);
    if (!tube->ideal && exact && cell->h < WHOLE * piece->h)
        residual_within(claim->problem, piece, from, lesser(from + cell->h / piece->h, 1), residual);
    else if (!tube->ideal)
        *residual = piece->residual;
    for (int i = 0; i < NX; i++)
        residual->area[i] = lesser(residual->area[i], residual->peak[i] * cell->h);
}

void cell_close(const Claim *claim, Tube *tube, double end)
{
    Cell *cell = &tube->cell[tube->cells++];
    for (int d = 0; d < DIRECTIONS; d++)
        cell->line[d] = (Line){cell->line[d].start * LINE_MARGIN, cell->line[d].end * LINE_MARGIN};
    const Line line = cell->line[NORM];
    const double level = claim->problem->timing.threshold - claim->uncertainty->noise_norm;
    if (isnan(tube->crossing) && line_top(line) >= level)
        tube->crossing = cell->t + (line.start >= level ? 0 : cell->h * (level - line.start) / (line.end - line.start));
    tube->end = end;
}

bool cell_fail(Tube *tube, int culprit)
{
    tube->failure = (EtmpcFinding){culprit == ENCLOSED ? ETMPC_TUBE_EXPLODES : ETMPC_UNBOUNDED, culprit, 0, tube->end};
    return false;
}
