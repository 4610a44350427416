#include "certificate/corrected.h"

#include <string.h>

#include "certificate/cells.h"
#include "certificate/model.h"
#include "certificate/stride.h"

/* Soundness: strides whose lengths differ by this share are taken as one length. STRIDE_ROUNDING covers that. */
static const double SAME_LENGTH = 1e-11;
static const double RATE_ROUNDING = 1e-9; /* of an input's size, as for a plan's own steps */

/* Tuning. */
static const double INFLATION = 1.15, NOT_ZERO = 1e-300; /* of an assumption, over what is foreseen */
static const double LONGEST_CELL = 1.0 / 24;             /* of the plan's span */
static const double OF_AGE = 0.6;                        /* nor is a cell longer than this share of its start */
static const double USELESS = 8;                         /* a tube of this many thresholds */
static const double FASTEST_RISE = 4;                    /* that is foreseen from one cell to the next */
enum { TRIES = 5, LATE_HALVINGS = 3, ROOMY_PIECE = 4 };

/* What a cell assumes, or finds: the most of the error and of the correction. */
typedef struct {
    double box[NX], correction[NU];
} Extent;

/* A cell that is being crossed. */
typedef struct {
    const Claim *claim;
    Cell *cell;
    Carried *carried;
    Linearised rate;
    Stride stride;
    Interval offset[NU];
    double spare_step[NU]; /* what the rate limit leaves for a step of the correction */
    Extent found;
    double first[DIRECTIONS], slope[DIRECTIONS], most[DIRECTIONS]; /* of the strides' tops */
    EtmpcFinding failure;
} Crossing;

/* A held input with a rate limit may step by that much in a period. One that is not held may not step at all. */
static double spare_step(const Crossing *crossing, int u)
{
    const Claim *claim = crossing->claim;
    const Timing *timing = &claim->problem->timing;
    const Cell *cell = crossing->cell;
    if (MAX_RATE[u] == 0 || isinf(MAX_RATE[u]))
        return INFINITY;
    double slope;
    const double steps = hold_steps_near(claim, cell->piece, cell->t, cell->t + cell->h, u, &slope);
    const double gap = claim->uncertainty->hold ? timing->sample_period - timing_gap_error(timing) : 0;
    return greater(MAX_RATE[u] - slope, 0) * gap - steps + RATE_ROUNDING * claim->problem->nominal[NX + u];
}

/* The offset of the sample before may be another. The steps before the takeover are the acting plan's to answer for. */
static void check_rate(Crossing *crossing, double t)
{
    const Timing *timing = &crossing->claim->problem->timing;
    const Sample *sample = &crossing->carried->sample;
    for (int u = 0; u < NU && sample->next > timing->delay - 2 * timing_gap_error(timing); u++) {
        const double step = sample->step[u] + sample->doubt[u] +
                            iv_width(sample_offset(crossing->claim, crossing->cell, t - timing_bearing(timing), u));
        if (step > 0 && !(step <= crossing->spare_step[u]))
            crossing->failure = (EtmpcFinding){ETMPC_TOO_FAST, u, INFINITY, t};
    }
}

static void note_top(Crossing *crossing, double t, const double *top)
{
    const double age = t - crossing->cell->t;
    for (int d = 0; d < DIRECTIONS; d++) {
        if (age == 0)
            crossing->first[d] = top[d];
        else
            crossing->slope[d] = greater(crossing->slope[d], (top[d] - crossing->first[d]) / age);
        crossing->most[d] = isfinite(top[d]) ? greater(crossing->most[d], top[d]) : INFINITY;
    }
}

/* From t to `to`, with no window opening between. */
static void take_stride(Crossing *crossing, double t, double to)
{
    const Claim *claim = crossing->claim;
    Carried *carried = crossing->carried;
    Sample *sample = &carried->sample;
    const double waiting = clamp(sample->closes - t, 0, to - t);
    InputPush input;
    double top[DIRECTIONS];
    if (waiting > 0)
        sample_wait(claim, crossing->cell, crossing->rate.box, waiting, sample);
    for (int u = 0; u < NU; u++) {
        const double size = greater(sample->reach[u] + sample->doubt[u], waiting > 0 ? sample->before[u] : 0);
        const double moved = size + sample_clipped(claim->problem, crossing->cell, u, crossing->offset[u], 0);
        input.lasting[u] =
            sample->doubt[u] + sample_clipped(claim->problem, crossing->cell, u, crossing->offset[u], size);
        input.area[u] = sample->step[u] * waiting;
        crossing->found.correction[u] = isfinite(moved) ? greater(crossing->found.correction[u], moved) : INFINITY;
    }
    if (NCONTINUOUS > 0 && waiting > 0)
        check_rate(crossing, t);
    if (fabs(to - t - crossing->stride.length) > SAME_LENGTH * (to - t))
        stride_prepare(&crossing->rate, to - t, &crossing->stride);
    stride_take(&crossing->rate, &crossing->stride, &input, &carried->set, carried->reach, top);
    note_top(crossing, t, top);
}

static void cross(Crossing *crossing, const double *box, double stop)
{
    const Claim *claim = crossing->claim;
    const Directions *directions = &claim->problem->directions;
    const Cell *cell = crossing->cell;
    Carried *carried = crossing->carried;
    linearise_cell(directions, cell, box, &crossing->rate);
    for (int u = 0; u < NU; u++) {
        crossing->offset[u] = sample_offset(claim, cell, cell->t, u);
        crossing->spare_step[u] = spare_step(crossing, u);
    }
    generators_add_box(&carried->set, &directions->norm, cell->jump);
    reach_add(directions, 0, cell->jump, carried->reach);
    sample_enter_cell(claim, cell, &carried->sample);
    for (double t = cell->t, to; t < stop; t = to) {
        if (carried->sample.next <= t && !sample_next(claim, cell, &carried->set, &carried->sample)) {
            crossing->failure = (EtmpcFinding){ETMPC_TUBE_EXPLODES, ENCLOSED, 0, t};
            return;
        }
        to = lesser(carried->sample.next, stop);
        take_stride(crossing, t, to);
    }
    memcpy(crossing->found.box, crossing->most, sizeof crossing->found.box);
}

/* Raises an assumption that was too small. Returns whether it held. */
static bool bears_out(double found, double *assumed)
{
    const bool held = found < *assumed;
    *assumed = greater(*assumed, INFLATION * found);
    return held;
}

static void copy_carried(const Carried *source, Carried *target)
{
    target->sample = source->sample;
    memcpy(target->reach, source->reach, sizeof target->reach);
    generators_copy(&source->set, &target->set);
}

/* Tries a few assumptions, from `extent` on. If one stands, the cell has its lines, and `extent` is what it found. */
static bool settle(const Claim *claim, Correction *work, Tube *tube, Cell *cell, double stop, Extent *extent)
{
    Extent assumed = *extent;
    for (int attempt = 0; attempt < TRIES && all_finite(assumed.box, NX) && all_finite(assumed.correction, NU);
         attempt++) {
        memcpy(cell->correction, assumed.correction, sizeof cell->correction);
        const int culprit = enclosure_of_cell(claim, &tube->rates, cell, assumed.box);
        if (culprit != ENCLOSED)
            return cell_fail(claim, tube, culprit);
        Crossing crossing = {.claim = claim, .cell = cell, .carried = &work->trial};
        copy_carried(&work->settled, &work->trial);
        cross(&crossing, assumed.box, stop);
        if ((tube->failure = crossing.failure).verdict != ETMPC_CERTIFIED)
            return false;
        bool held = true;
        for (int i = 0; i < NX; i++)
            held &= bears_out(crossing.found.box[i], &assumed.box[i]);
        for (int u = 0; u < NU; u++)
            held &= bears_out(crossing.found.correction[u], &assumed.correction[u]);
        if (!held)
            continue;
        for (int d = 0; d < DIRECTIONS; d++)
            cell->line[d] = lower_line((Line){crossing.first[d], crossing.first[d] + crossing.slope[d] * cell->h},
                                       (Line){crossing.most[d], crossing.most[d]});
        memcpy(cell->correction, crossing.found.correction, sizeof cell->correction);
        copy_carried(&work->trial, &work->settled);
        *extent = crossing.found;
        return true;
    }
    return cell_fail(claim, tube, ENCLOSED);
}

/* What a node does to a held input lasts one sample, so that time gets cells of its own. */
static double size_cell(const Claim *claim, Cell *cell, double h)
{
    const Timing *timing = &claim->problem->timing;
    const Piece *piece = &claim->trajectory->piece[cell->piece];
    const double bearing = timing_bearing(timing) + 2 * timing->instant;
    double stop = cell_size(claim, cell, h);
    for (int side = 0; side < 2 && claim->uncertainty->hold && piece->h > ROOMY_PIECE * bearing; side++) {
        const double edge = side ? piece[1].t - bearing : piece->t + bearing;
        stop = edge > cell->t + timing->instant && edge < stop + timing->instant ? edge : stop;
    }
    cell->h = stop - cell->t;
    return stop;
}

static double foresee(double last, double before, double stretch)
{
    return INFLATION * last * (before > 0 ? clamp(1 + (last / before - 1) * stretch, 1, FASTEST_RISE) : 1) + NOT_ZERO;
}

/* `last` and `before` are what the last two cells found. */
static bool add_cell(const Claim *claim, Correction *work, double needed, Tube *tube, Extent *last, Extent *before)
{
    const Timing *timing = &claim->problem->timing;
    Cell *cell = cell_open(claim, tube);
    if (!cell)
        return cell_fail(claim, tube, ENCLOSED);
    double h = lesser(greater(OF_AGE * cell->t, timing->sample_period), LONGEST_CELL * timing->span);
    h = lesser(h, 2 * tube->step);
    for (int halving = 0; halving < HALVINGS; halving++, h = cell->h / 2) {
        const double stop = size_cell(claim, cell, h), stretch = tube->cells ? cell->h / cell[-1].h : 0;
        Extent extent;
        for (int i = 0; i < NX; i++)
            extent.box[i] = foresee(last->box[i], before->box[i], stretch);
        for (int u = 0; u < NU; u++)
            extent.correction[u] = foresee(last->correction[u], before->correction[u], stretch);
        cell_prepare(claim, tube, cell, true);
        if (settle(claim, work, tube, cell, stop, &extent)) {
            *before = *last;
            *last = extent;
            tube->step = h;
            cell_close(claim, tube, stop);
            return true;
        }
        if (tube->failure.verdict == ETMPC_TOO_FAST || (cell->t > needed && halving == LATE_HALVINGS))
            break;
    }
    return false;
}

void tube_grow_corrected(const Claim *claim, Correction *work, double needed, Tube *tube)
{
    const Timing *timing = &claim->problem->timing;
    Extent last = {.correction = {0}}, before = last;
    memcpy(last.box, tube->reach, sizeof last.box);
    memcpy(work->settled.reach, tube->reach, sizeof tube->reach);
    work->settled.set.count = 0;
    generators_add_box(&work->settled.set, &claim->problem->directions.norm, last.box);
    sample_first(claim, &work->settled.sample);
    while (tube->end < timing->span - timing->instant && add_cell(claim, work, needed, tube, &last, &before))
        if (tube->end > needed && work->settled.reach[NORM] > USELESS * timing->threshold)
            break;
}
