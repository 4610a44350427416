#include "certificate/constraints.h"

#include <stddef.h>

#include "certificate/model.h"

/* An end equality may miss by this share of its nominal size, beyond what the states' `fine` explains. */
static const double EQUALITY_SLACK = 2e-6;

/* Tuning: how hard a span is searched before it is called a violation. None of these can make one clear. */
static const double PEAK_PRECISION = 1e-8; /* of a constraint's unit */
static const double SETTLED_DRIFT = 0.02;  /* of the tube's gain: halving the span would win little */
static const double SETTLED_BOUND = 0.8;   /* of a bound: so much of it is sure that it will do as the size */
enum { ENOUGH_DEPTH = 3, DEEPEST = 14, MOST_BOXES = 20000 };

static const double AT_TAKEOVER = 1e-9; /* s */

typedef struct {
    const Claim *claim;
    const Problem *problem;
    const double *unit;
    Judgement judgement;
    int boxes;

    /* The span in hand. */
    int k;
    const Piece *piece;
    double from, to;
    const Line *line;         /* NULL past the tube */
    const double *correction; /* read only under the tube */
} Check;

static void note(Check *check, EtmpcFinding finding, double unit, double clear)
{
    const double excess = finding.value / unit;
    if (check->judgement.finding.verdict == ETMPC_CERTIFIED || excess > check->judgement.excess) {
        check->judgement.finding = finding;
        check->judgement.excess = excess;
    }
    check->judgement.from_start |= finding.verdict != ETMPC_END_MISSED && finding.time <= check->problem->timing.delay;
    check->judgement.onset =
        lesser(check->judgement.onset, finding.verdict == ETMPC_END_MISSED ? finding.time : check->from);
    check->judgement.clear = greater(check->judgement.clear, clear);
}

/* Whether the plant may apply another input than the plan's, in a way that constraint c can tell. */
static bool feels_holding(const Check *check, int c)
{
    return check->line && check->claim->uncertainty->hold && !check->problem->holds_for_mean[c];
}

/* The most that feedback moves an affine constraint by. */
static double corrected_by(const Check *check, int c)
{
    return check->line ? magnitude_dot(check->problem->affine[c] + NX, check->correction, NU) : 0;
}

static void check_affine(Check *check, int c)
{
    const Problem *problem = check->problem;
    const Piece *piece = check->piece;
    const Line line = check->line ? check->line[NX + c] : (Line){0, 0};
    const double from = (check->from - piece->t) / piece->h, to = (check->to - piece->t) / piece->h;
    const Interval held = iv_widened(feels_holding(check, c) ? hold_deviation(check->claim, check->k, check->from,
                                                                              check->to, problem->affine[c] + NX)
                                                             : iv_point(0),
                                     corrected_by(check, c));
    double value[NS + 1], excess[NS + 1], where;
    curve_project(&piece->curve, problem->affine[c], from, lesser(to, 1), value);
    for (EtmpcVerdict side = ETMPC_PATH_UPPER; side <= ETMPC_PATH_LOWER; side++) {
        for (int j = 0; j <= NS; j++)
            excess[j] = line_at(line, (double)j / NS) + (side == ETMPC_PATH_UPPER
                                                             ? value[j] + held.hi - problem->affine_upper[c]
                                                             : problem->affine_lower[c] - value[j] - held.lo);
        if (hull_range(excess, NS + 1).hi <= 0)
            continue;
        check->judgement.from_start |= excess[0] > 0 && check->from <= problem->timing.delay + AT_TAKEOVER;
        const double peak = hull_peak(excess, NS + 1, PEAK_PRECISION * check->unit[c], &where);
        if (!(peak <= 0))
            note(check, (EtmpcFinding){side, c, peak, lerp(check->from, check->to, where)}, check->unit[c], check->to);
    }
}

static void reach_over(const Check *check, double from, double to, double *reach)
{
    const double duration = check->to - check->from;
    for (int d = 0; d < DIRECTIONS; d++)
        reach[d] = check->line ? greater(line_at(check->line[d], (from - check->from) / duration),
                                         line_at(check->line[d], (to - check->from) / duration))
                               : 0;
}

/* What may differ from the plan on a span: the states by their reach, the inputs by holding and feedback, and the
 * parameters. */
typedef struct {
    double reach[DIRECTIONS], radius[SOME(NP)];
    Interval held[NU];
} Deviation;

static double gain_over(const Claim *claim, const Deviation *deviation, const Interval *gradient)
{
    double gain = reach_gain(&claim->problem->directions, gradient, deviation->reach) +
                  uncertainty_gain(claim->uncertainty, gradient + NZ, deviation->radius);
    for (int u = 0; u < NU; u++)
        if (iv_width(deviation->held[u]) > 0)
            gain += iv_mul(gradient[NX + u], deviation->held[u]).hi;
    return gain;
}

/* Bounds the general constraints that feel holding, or those that do not, on [from, to], which holds no knot: by the
 * plain enclosure, or by the value in the middle and the mean-value theorem. `sure` is what would be left of that
 * bound on a span of no length. */
static void bound_general(const Check *check, bool held, double from, double to, double *bound, double *sure)
{
    const Problem *problem = check->problem;
    const Piece *piece = check->piece;
    const double middle = (from + to) / 2;
    Interval z[NZ], by_s[NZ], context[NCONTEXT], values[SOME(NG)], gradient[SOME(NG)][NZ + NCONTEXT];
    double point[NZ], unused[NZ], at[NCONTEXT], slope[NCONTEXT], centre[SOME(NG)];
    Deviation deviation = {.radius = {0}};
    reach_over(check, from, to, deviation.reach);
    piece_enclose(&problem->signals, piece, from, to, deviation.reach, z, by_s, context);
    if (check->line)
        uncertainty_widen(check->claim->uncertainty, context, deviation.radius);
    for (int u = 0; u < NU && check->line; u++) {
        double a[NU] = {0};
        a[u] = 1;
        deviation.held[u] =
            iv_widened(held ? hold_deviation(check->claim, check->k, from, to, a) : iv_point(0), check->correction[u]);
        z[NX + u] = iv_add(z[NX + u], deviation.held[u]);
    }
    const bool continuous = enclose_general(z, context, values);
    bool clear = true;
    for (int g = 0; g < NG; g++)
        if (feels_holding(check, NA + g) == held) {
            sure[g] = -INFINITY;
            clear &= (bound[g] = values[g].hi) <= 0;
        }
    if (clear)
        return;
    curve_read(&piece->curve, (middle - piece->t) / piece->h, point, unused);
    signals_at(&problem->signals, middle, middle, at);
    signals_slope(&problem->signals, middle, slope);
    model_general(point, at, centre);
    enclose_general_jacobian(z, context, (Interval *)gradient);
    for (int g = 0; g < NG; g++) {
        if (feels_holding(check, NA + g) != held)
            continue;
        Interval rate = iv_point(0);
        for (int i = 0; i < NZ + NCONTEXT; i++)
            rate = iv_add(rate, iv_mul(gradient[g][i],
                                       i < NZ ? iv_mul(by_s[i], iv_point(1 / piece->h)) : iv_point(slope[i - NZ])));
        const double gain = gain_over(check->claim, &deviation, gradient[g]),
                     drift = iv_magnitude(rate) * (to - from) / 2;
        if (continuous && iv_is_finite(values[g]))
            bound[g] = lesser(centre[g] + drift + gain, bound[g]);
        sure[g] = drift < SETTLED_DRIFT * gain ? centre[g] + (1 - SETTLED_DRIFT) * gain : centre[g];
    }
}

/* Whether any of the constraints from `first` on does. */
static bool any_feels_holding(const Check *check, int first)
{
    bool any = false;
    for (int c = first; c < NPATH; c++)
        any |= feels_holding(check, c);
    return any;
}

static void check_general(Check *check, double from, double to, int depth)
{
    double bound[SOME(NG)], sure[SOME(NG)];
    bool open = false;
    bound_general(check, false, from, to, bound, sure);
    if (any_feels_holding(check, NA))
        bound_general(check, true, from, to, bound, sure);
    const bool last = depth == DEEPEST || ++check->boxes > MOST_BOXES;
    for (int g = 0; g < NG; g++) {
        if (bound[g] <= 0)
            continue;
        if (last || sure[g] > SETTLED_BOUND * bound[g] || (sure[g] > 0 && depth > ENOUGH_DEPTH))
            note(check, (EtmpcFinding){ETMPC_PATH_UPPER, NA + g, sure[g] > 0 ? sure[g] : bound[g], (from + to) / 2},
                 check->unit[NA + g], to);
        else
            open = true;
    }
    if (open) {
        check_general(check, from, (from + to) / 2, depth + 1);
        check_general(check, (from + to) / 2, to, depth + 1);
    }
}

static void check_span(Check *check, int k, double from, double to, const Line *line)
{
    check->k = k;
    check->piece = &check->claim->trajectory->piece[k];
    check->from = from;
    check->to = to;
    check->line = line;
    for (int c = 0; c < NA; c++)
        check_affine(check, c);
    while (NG > 0 && from < to - check->problem->timing.instant) {
        const double stop =
            lesser(to, signals_next_knot(&check->problem->signals, from + check->problem->timing.instant));
        check_general(check, from, stop, 0);
        from = stop;
    }
}

/* A node's effect on the held input is brief, so the times near it are checked by themselves. */
static void check_cell(Check *check, const Cell *cell)
{
    const double end = cell->t + cell->h, instant = check->problem->timing.instant;
    check->line = cell->line;
    check->correction = cell->correction;
    if (!any_feels_holding(check, 0)) {
        check_span(check, cell->piece, cell->t, end, cell->line);
        return;
    }
    for (double from = cell->t, to; from < end; from = to) {
        Line line[DIRECTIONS];
        to = hold_next_change(check->claim, cell->piece, from);
        to = to < end - instant ? to : end;
        for (int d = 0; d < DIRECTIONS; d++)
            line[d] = (Line){line_at(cell->line[d], (from - cell->t) / cell->h),
                             line_at(cell->line[d], (to - cell->t) / cell->h)};
        check_span(check, cell->piece, from, to, line);
    }
    check->line = NULL;
}

/* An equality binds the prediction alone, to the accuracy at which the solver stops. */
static void check_end(Check *check, const Trajectory *trajectory, const Tube *tube)
{
    const Problem *problem = check->problem;
    const Piece *last = &trajectory->piece[trajectory->count - 1];
    const double *x = last->curve.hull[NS], *initial = trajectory->piece[trajectory->first].curve.hull[0];
    double reach[DIRECTIONS], context[NCONTEXT], radius[SOME(NP)], values[SOME(NE)], by_x[SOME(NE)][NX];
    Interval centre[NX], box[NX], first[NX], predicted[SOME(NE)], times[NCONTEXT], enclosed[SOME(NE)],
        gradient[SOME(NE)][NX];
    const bool covered = tube->cells && tube->end >= problem->timing.span - problem->timing.instant;
    for (int d = 0; d < DIRECTIONS; d++)
        reach[d] = covered ? tube->cell[tube->cells - 1].line[d].end : 0;
    signals_within(&problem->signals, last->t, last->h, 1, context);
    interval_box(x, reach, NX, box);
    interval_box(initial, NULL, NX, first);
    interval_box(context, NULL, NCONTEXT, times);
    if (covered)
        uncertainty_widen(check->claim->uncertainty, times, radius);
    interval_box(x, NULL, NX, centre);
    enclose_end(centre, first, times, predicted);
    model_end(x, initial, context, values);
    model_end_jacobian(x, initial, context, (double *)by_x);
    const bool continuous = enclose_end(box, first, times, enclosed) && all_finite((double *)enclosed, 2 * NE);
    enclose_end_jacobian(box, first, times, (Interval *)gradient);
    for (int e = 0; e < NE; e++) {
        const double size = problem_unit(problem, gradient[e], NX), unit = size > 0 ? size : 1, value = values[e];
        double miss = lesser(
            continuous || !covered ? predicted[e].hi + reach_gain(&problem->directions, gradient[e], reach) : INFINITY,
            enclosed[e].hi);
        const double explained = all_finite(by_x[e], NX) ? magnitude_dot(by_x[e], problem->fine, NX) : 0;
        if (problem->end_equality[e])
            miss = fabs(value) <= EQUALITY_SLACK * unit + explained ? 0 : fabs(value);
        if (!(miss <= 0))
            note(check, (EtmpcFinding){ETMPC_END_MISSED, e, miss, problem->timing.span}, unit, problem->timing.span);
    }
}

Judgement constraints_check(const Claim *claim, const Tube *tube, const double *unit)
{
    const Trajectory *trajectory = claim->trajectory;
    Check check = {.claim = claim, .problem = claim->problem, .unit = unit, .judgement.onset = INFINITY};
    for (int c = 0; c < tube->cells && NPATH > 0; c++)
        check_cell(&check, &tube->cell[c]);
    for (int k = 0; k < trajectory->count && NPATH > 0; k++) {
        const Piece *piece = &trajectory->piece[k];
        if (piece[1].t > tube->end + claim->problem->timing.instant)
            check_span(&check, k, greater(piece->t, tube->end), piece[1].t, NULL);
    }
    if (NE > 0)
        check_end(&check, trajectory, tube);
    return check.judgement;
}
