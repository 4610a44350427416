/* Judges the returned polynomials, whatever the optimiser said of them. Past the tube's end, where the guarantee
 * has ended, the prediction alone must keep the constraints. */
#include <string.h>

#include "solver.h"

enum { DEEPEST = 14, MOST_BOXES = 20000 };

typedef struct {
    const Solver *solver;
    Judgement judgement;
    int boxes;

    /* The span in hand. */
    int k;
    double from, to;
    const Line *line; /* NULL past the tube */
} Check;

double gain_over_tube(const Solver *solver, const Interval *gradient, const double *reach)
{
    double size[NX];
    for (int i = 0; i < NX; i++)
        size[i] = iv_magnitude(gradient[i]);
    if (reach[NORM] == 0)
        return 0;
    return all_finite(size, NX) ? lesser(dot(size, reach, NX), norm_dual(&solver->norm, size) * reach[NORM]) : INFINITY;
}

static void note(Check *check, Finding finding, double unit, double clear)
{
    const double excess = finding.value / unit;
    if (check->judgement.finding.verdict == CERTIFIED || excess > check->judgement.excess) {
        check->judgement.finding = finding;
        check->judgement.excess = excess;
    }
    check->judgement.from_start |= finding.verdict != END_MISSED && finding.time <= check->solver->settings.delay;
    check->judgement.clear = greater(check->judgement.clear, clear);
}

static void check_affine(Check *check, int c)
{
    const Solver *solver = check->solver;
    const Segment *segment = &solver->plan.at[check->k];
    const Line line = check->line ? check->line[NX + c] : (Line){0, 0};
    const double from = (check->from - segment->t) / segment->h, to = (check->to - segment->t) / segment->h;
    double value[NS + 1], excess[NS + 1], where;
    curve_project(&solver->measured[check->k].curve, solver->settings.affine + c * NZ, from, lesser(to, 1), value);
    for (int side = PATH_UPPER; side <= PATH_LOWER; side++) {
        for (int j = 0; j <= NS; j++)
            excess[j] =
                line_at(line, (double)j / NS) + (side == PATH_UPPER ? value[j] - solver->settings.affine_upper[c]
                                                                    : solver->settings.affine_lower[c] - value[j]);
        if (hull_range(excess, NS + 1).hi <= 0)
            continue;
        check->judgement.from_start |= excess[0] > 0 && check->from <= solver->settings.delay + 1e-9;
        const double peak = hull_peak(excess, NS + 1, 1e-8 * solver->nlp.path_unit[c], &where);
        if (!(peak <= 0))
            note(check, (Finding){side, c, peak, lerp(check->from, check->to, where)}, solver->nlp.path_unit[c],
                 check->to);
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

/* Bounds each general constraint on [from, to], which holds no knot: by its plain enclosure, or by its value in the
 * middle and the mean-value theorem. `sure` is what would be left of that bound on a span of no length. */
static void bound_general(const Check *check, double from, double to, double *bound, double *sure)
{
    const Solver *solver = check->solver;
    const Segment *segment = &solver->plan.at[check->k];
    const double middle = (from + to) / 2;
    Interval z[NZ], by_s[NZ], context[NCONTEXT], values[SOME(NG)], gradient[SOME(NG)][NZ + NCONTEXT];
    double reach[DIRECTIONS], point[NZ], unused[NZ], at[NCONTEXT], slope[NCONTEXT], centre[SOME(NG)];
    reach_over(check, from, to, reach);
    enclosure_widen(solver, check->k, from, to, reach, z, by_s, context);
    const bool continuous = enclose_general(z, context, values);
    bool clear = true;
    for (int g = 0; g < NG; g++) {
        sure[g] = -INFINITY;
        clear &= (bound[g] = values[g].hi) <= 0;
    }
    if (clear)
        return;
    curve_read(&solver->measured[check->k].curve, (middle - segment->t) / segment->h, point, unused);
    signals_at(&solver->signals, middle, middle, at);
    signals_slope(&solver->signals, middle, slope);
    model_general(point, at, centre);
    enclose_general_jacobian(z, context, (Interval *)gradient);
    for (int g = 0; g < NG; g++) {
        Interval rate = iv_point(0);
        for (int i = 0; i < NZ + NCONTEXT; i++)
            rate = iv_add(rate, iv_mul(gradient[g][i],
                                       i < NZ ? iv_mul(by_s[i], iv_point(1 / segment->h)) : iv_point(slope[i - NZ])));
        const double gain = gain_over_tube(solver, gradient[g], reach), drift = iv_magnitude(rate) * (to - from) / 2;
        if (continuous)
            bound[g] = lesser(centre[g] + drift + gain, bound[g]);
        sure[g] = drift < 0.02 * gain ? centre[g] + 0.98 * gain : centre[g];
    }
}

static void check_general(Check *check, double from, double to, int depth)
{
    double bound[SOME(NG)], sure[SOME(NG)];
    bool open = false;
    bound_general(check, from, to, bound, sure);
    const bool last = depth == DEEPEST || ++check->boxes > MOST_BOXES;
    for (int g = 0; g < NG; g++) {
        if (bound[g] <= 0)
            continue;
        if (last || sure[g] > 0.8 * bound[g] || (sure[g] > 0 && depth > 3))
            note(check, (Finding){PATH_UPPER, NA + g, sure[g] > 0 ? sure[g] : bound[g], (from + to) / 2},
                 check->solver->nlp.path_unit[NA + g], to);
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
    check->from = from;
    check->to = to;
    check->line = line;
    for (int c = 0; c < NA; c++)
        check_affine(check, c);
    while (NG > 0 && from < to - check->solver->instant) {
        const double stop = lesser(to, signals_next_knot(&check->solver->signals, from + check->solver->instant));
        check_general(check, from, stop, 0);
        from = stop;
    }
}

/* An equality binds the prediction alone, to the accuracy at which the solver stops. */
static void check_end(Check *check)
{
    const Solver *solver = check->solver;
    const int last = solver->plan.count - 1;
    const double *x = solver->measured[last].curve.hull[NS], *initial = solver->nlp.segment[0].w + NV;
    double reach[DIRECTIONS], context[NCONTEXT], values[1 + NE], by_x[1 + NE][NX];
    Interval box[NX], first[NX], times[NCONTEXT], enclosed[SOME(NE)], gradient[SOME(NE)][NX];
    const bool covered = solver->tube.cells && solver->tube.end >= solver->span - solver->instant;
    for (int d = 0; d < DIRECTIONS; d++)
        reach[d] = covered ? solver->tube.cell[solver->tube.cells - 1].line[d].end : 0;
    nlp_end_context(&solver->nlp, context);
    interval_box(x, reach, NX, box);
    interval_box(initial, NULL, NX, first);
    interval_box(context, NULL, NCONTEXT, times);
    model_end(x, initial, context, values);
    model_end_jacobian(x, initial, context, (double *)by_x);
    const bool continuous = enclose_end(box, first, times, enclosed);
    enclose_end_jacobian(box, first, times, (Interval *)gradient);
    for (int e = 0; e < NE; e++) {
        const double unit = solver->nlp.end_unit[e], value = values[1 + e];
        double miss = lesser(continuous || !covered ? value + gain_over_tube(solver, gradient[e], reach) : INFINITY,
                             enclosed[e].hi);
        if (solver->settings.end_equality[e])
            miss = fabs(value) <= 2e-6 * unit + magnitude_dot(by_x[1 + e], solver->fine, NX) ? 0 : fabs(value);
        if (!(miss <= 0))
            note(check, (Finding){END_MISSED, e, miss, solver->span}, unit, solver->span);
    }
}

static Judgement check_accuracy(const Solver *solver)
{
    Finding worst = {CERTIFIED, 0, 1, 0};
    for (int k = 0; k < solver->plan.count; k++)
        for (int i = 0; i < NX; i++) {
            const double eta = measured_eta(&solver->measured[k], i);
            const double ratio = isfinite(eta) ? eta / solver->allowed[i] : INFINITY;
            if (ratio > worst.value)
                worst = (Finding){INACCURATE, i, ratio, solver->plan.at[k].t};
        }
    return (Judgement){worst, worst.value, solver->span, false};
}

Judgement certify(const Solver *solver)
{
    const Plan *plan = &solver->plan;
    const Tube *tube = &solver->tube;
    const Judgement accuracy = check_accuracy(solver);
    if (accuracy.finding.verdict != CERTIFIED)
        return accuracy;
    const Finding declared = enclosure_check_declared(solver);
    if (declared.verdict != CERTIFIED)
        return (Judgement){declared, 0, solver->span, false};

    Check check = {solver, {{CERTIFIED, 0, 0, 0}, 0, 0, false}, 0, 0, 0, 0, NULL};
    for (int c = 0; c < tube->cells && NPATH > 0; c++)
        check_span(&check, tube->cell[c].segment, tube->cell[c].t, tube->cell[c].t + tube->cell[c].h,
                   tube->cell[c].line);
    for (int k = 0; k < plan->count && NPATH > 0; k++)
        if (plan->at[k + 1].t > tube->end + solver->instant)
            check_span(&check, k, greater(plan->at[k].t, tube->end), plan->at[k + 1].t, NULL);
    if (NE > 0)
        check_end(&check);
    return check.judgement;
}
