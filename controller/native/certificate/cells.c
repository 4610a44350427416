#include "certificate/cells.h"

#include <string.h>

#include "certificate/model.h"
#include "certificate/residual.h"

static const double STRETCH = 0.2;    /* tuning: a piece may be this many cells longer before it gets one more */
static const double BLOWN_UP = 4;     /* thresholds */
static const double WHOLE = 1 - 1e-9; /* a cell of this share of its piece is the piece */

Cell *cell_open(const Claim *claim, Tube *tube)
{
    if (tube->cells == tube->capacity)
        return NULL;
    const Piece *pieces = claim->trajectory->piece;
    Cell *cell = &tube->cell[tube->cells];
    const Cell *before = tube->cells ? cell - 1 : NULL;
    cell->t = tube->end;
    memset(cell->correction, 0, sizeof cell->correction);
    cell->piece = before ? before->piece : 0;
    cell->growth = before ? before->growth : 0;
    cell->lipschitz = before ? before->lipschitz : 0;
    if (before) {
        memcpy(cell->pushed, before->pushed, sizeof cell->pushed);
        cell->piece += pieces[cell->piece + 1].t <= cell->t + claim->problem->timing.instant;
    } else {
        const Spread *disturbance = &claim->uncertainty->disturbance;
        memset(cell->pushed, 0, sizeof cell->pushed);
        reach_add(&claim->problem->directions, disturbance->ball, disturbance->box, cell->pushed);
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

/* Any B0 is sound, and df/du in the cell's middle leaves least over. */
static void choose_input_gain(const Problem *problem, const Piece *piece, Cell *cell)
{
    const double s = (cell->t + cell->h / 2 - piece->t) / piece->h;
    double z[NZ], by_s[NZ], context[NCONTEXT], by_z[NX][NZ];
    curve_read(&piece->curve, s, z, by_s);
    signals_within(&problem->signals, piece->t, piece->h, s, context);
    model_smooth_rate_jacobian(z, context, (double[NX]){0}, (double *)by_z);
    for (int i = 0; i < NX; i++)
        for (int u = 0; u < NU; u++)
            cell->by_input[i][u] = isfinite(by_z[i][NX + u]) ? by_z[i][NX + u] : 0;
}

static double largest_w(const Hold *hold) { return hold->w.lasting + hold->w.peak; }

/* z = e - B0 w jumps where B0 changes, and where v does. */
static void prepare_hold(const Claim *claim, const Cell *before, Cell *cell)
{
    double at_node[NU] = {0};
    hold_over(claim, cell->piece, cell->t, cell->t + cell->h, cell->hold);
    choose_input_gain(claim->problem, &claim->trajectory->piece[cell->piece], cell);
    if (before && before->piece != cell->piece)
        hold_at_node(claim, cell->piece, at_node);
    for (int u = 0; u < NU; u++) {
        const double w = largest_w(&cell->hold[u]), w_between = before ? lesser(w, largest_w(&before->hold[u])) : 0;
        for (int i = 0; i < NX; i++) {
            const double gain = cell->by_input[i][u], earlier = before ? before->by_input[i][u] : 0;
            cell->swing[i] += fabs(gain) * w;
            cell->at_samples[i] += fabs(gain) * cell->hold[u].w_at_samples;
            cell->jump[i] += fabs(gain - earlier) * w_between + greater(fabs(gain), fabs(earlier)) * at_node[u];
        }
    }
}

void cell_prepare(const Claim *claim, const Tube *tube, Cell *cell, bool exact)
{
    const Piece *piece = &claim->trajectory->piece[cell->piece];
    const Cell *before = cell > tube->cell ? cell - 1 : NULL;
    const double from = (cell->t - piece->t) / piece->h;
    Transient *residual = &cell->residual;
    memset(residual, 0, sizeof *residual);
    if (!tube->ideal && exact && cell->h < WHOLE * piece->h)
        residual_within(claim->problem, piece, from, lesser(from + cell->h / piece->h, 1), residual);
    else if (!tube->ideal)
        *residual = piece->residual;
    for (int i = 0; i < NX; i++) {
        residual->area[i] = lesser(residual->area[i], residual->peak[i] * cell->h);
        cell->jump[i] = !tube->ideal && (!before || before->piece != cell->piece) ? piece->jump[i] : 0;
        cell->swing[i] = cell->at_samples[i] = 0;
    }
    cell->push.transient = *residual;
    if (claim->uncertainty->hold)
        prepare_hold(claim, before, cell);
    else if (claim->trajectory->law.count > 0)
        hold_over(claim, cell->piece, cell->t, cell->t + cell->h, cell->hold);
}

double cell_rate_along(const Norm *norm, const Cell *cell, const double *row, const double *box)
{
    double by_state[NX];
    interval_row(row, cell->jacobian, by_state);
    double rate = dot(by_state, box, NX) + push_along(norm, &cell->push, row);
    for (int u = 0; u < NU; u++) {
        Interval by_input = iv_point(0);
        for (int i = 0; i < NX; i++)
            by_input = iv_add(by_input, iv_mul(iv_point(row[i]), cell->by_applied[u][i]));
        rate += iv_magnitude(by_input) * cell->correction[u];
    }
    return rate;
}

void cell_close(const Claim *claim, Tube *tube, double end)
{
    Cell *cell = &tube->cell[tube->cells++];
    for (int d = 0; d < DIRECTIONS; d++)
        cell->line[d] = (Line){cell->line[d].start * LINE_MARGIN, cell->line[d].end * LINE_MARGIN};
    const Line line = cell->line[NORM];
    const double level = claim->problem->timing.threshold - claim->uncertainty->noise_norm -
                         norm_of(&claim->problem->directions.norm, cell->at_samples);
    if (isnan(tube->crossing) && line_top(line) >= level)
        tube->crossing = cell->t + (line.start >= level ? 0 : cell->h * (level - line.start) / (line.end - line.start));
    tube->end = end;
}

/* Any division has a pole somewhere, so one that only a very wide tube reaches is not the cause. */
bool cell_fail(const Claim *claim, Tube *tube, int culprit)
{
    const bool wide =
        tube->cells > 0 && tube->cell[tube->cells - 1].line[NORM].end > BLOWN_UP * claim->problem->timing.threshold;
    tube->failure =
        (EtmpcFinding){culprit == ENCLOSED || wide ? ETMPC_TUBE_EXPLODES : ETMPC_UNBOUNDED, culprit, 0, tube->end};
    return false;
}
