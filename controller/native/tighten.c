/* The rows' bounds: each constraint, backed off by the tube and by room for the next plan.
 *
 * The tube is the latest that there is, which at first is the last update's. The certificate has the last word. */
#include <stdlib.h>
#include <string.h>

#include "solver.h"

static const double HEADROOM = 1.03; /* the tube changes a little from one solve to the next */
static const double LEEWAY = 0.008;  /* of a back-off. Along an arc, holding every row to the last digit takes long */
static const double SOLVER_ERROR = 2e-6; /* in a row's nominal units */

static double wanted(const Solver *solver, int direction, double t, double tube)
{
    const Room *room = &solver->room;
    const double delay = solver->settings.delay, dual = solver->directions.dual[direction];
    const double ramp = t >= room->until ? 1 : greater(t - delay, 0) / (room->until - delay);
    return HEADROOM * greater(tube, ramp * dual * room->tail) + ramp * dual * room->extra;
}

/* The wanted back-off over [from, to] is convex between these points. */
static int list_corners(const Solver *solver, int direction, double from, double to)
{
    const Tube *tube = &solver->tube;
    Corner *corner = solver->corners;
    int low = 0;
    for (int high = tube->cells; high - low > 1;)
        *(tube->cell[(low + high) / 2].t <= from + solver->instant ? &low : &high) = (low + high) / 2;
    for (int c = low; from < to - solver->instant;) {
        const Cell *cell = c < tube->cells && from < tube->end - solver->instant ? &tube->cell[c] : NULL;
        double stop = cell ? lesser(cell->t + cell->h, to) : to;
        if (from < solver->room.until - solver->instant && solver->room.until < stop - solver->instant)
            stop = solver->room.until;
        else
            c++;
        for (int side = 0; side < 2; side++) {
            const double t = side ? stop : from;
            *corner++ = (Corner){
                t, wanted(solver, direction, t, cell ? line_at(cell->line[direction], (t - cell->t) / cell->h) : 0)};
        }
        from = stop;
    }
    return corner - solver->corners;
}

/* A line above the wanted back-off over stage k. The first starts as low as it can: its state is given. */
static Line cover(const Solver *solver, int direction, int k)
{
    const Segment *segment = &solver->nlp.segment[k];
    if (solver->room.until == 0 || solver->settings.tightening == TIGHTEN_NONE)
        return (Line){0, 0};
    const Corner *corner = solver->corners;
    const int count = list_corners(solver, direction, segment->t, segment[1].t);
    Line line = {corner[0].value, corner[count - 1].value};
    double lift = 0, top = 0;
    for (int i = 0; i < count && k == 0; i++) {
        const double s = (corner[i].t - segment->t) / segment->h;
        if (s > 0.1)
            line.end = greater(line.end, line.start + (corner[i].value - line.start) / s);
    }
    for (int i = 0; i < count; i++) {
        lift = greater(lift, corner[i].value - line_at(line, (corner[i].t - segment->t) / segment->h));
        top = greater(top, corner[i].value);
    }
    line = (Line){line.start + lift, line.end + lift};
    return k > 0 && 2 * top < line.start + line.end ? (Line){top, top} : line;
}

/* The paper's allowance for motion between nodes, in the weighted norm: Theorem 4's, or Upsilon. */
static double motion(const Solver *solver, int k)
{
    const int tightening = solver->settings.tightening;
    Curve curve;
    double largest = 0, move[NX];
    curve_trace(&solver->nlp.segment[k], &curve);
    for (int j = 0; j <= NS; j++) {
        const int from = tightening == TIGHTEN_FORWARD ? 0 : tightening == TIGHTEN_BACKWARD ? NS : j - (j > 0);
        for (int i = 0; i < NX; i++)
            move[i] = curve.hull[j][i] - curve.hull[from][i];
        largest = greater(largest, norm_of(&solver->norm, move));
    }
    if (tightening != TIGHTEN_THEOREM)
        return largest;
    for (int i = 0; i < NX; i++)
        move[i] = isfinite(solver->allowed[i]) ? solver->allowed[i] : 0;
    return NS * largest + norm_of(&solver->norm, move);
}

double tighten_at_node(const Solver *solver, int k, int c)
{
    return greater(solver->backoff[k][c].end, k + 1 < solver->nlp.count ? solver->backoff[k + 1][c].start : 0);
}

/* The back-off of affine row r of stage k, or a negative number if the row is left out. */
static double affine_backoff(const Solver *solver, int k, int r)
{
    const Nlp *nlp = &solver->nlp;
    const int tightening = solver->settings.tightening, c = nlp->rows[r].constraint, j = nlp->rows[r].coefficient;
    const bool has_input = r >= j && nlp->rows[r - j].constraint == c && nlp->rows[r - j].coefficient == 0;
    const int next = k + 1 < nlp->count ? k + 1 : k;
    if (tightening == TIGHTEN_NONE)
        return j % NS ? -1 : 0;
    const double own = line_at(solver->backoff[k][c], (double)j / NS);
    if (has_input || (tightening == TIGHTEN_BERNSTEIN && j < NS))
        return own;
    if (tightening == TIGHTEN_BERNSTEIN)
        return tighten_at_node(solver, k, c);
    if (j < NS)
        return -1;
    const int covered = tightening == TIGHTEN_BACKWARD ? k : next;
    const double moved = solver->room.until > 0 ? HEADROOM * motion(solver, covered) : 0;
    return greater(own, line_top(solver->backoff[covered][c])) + solver->directions.dual[NX + c] * moved;
}

static void set_row(Stage *stage, int r, double lower, double upper, double backoff)
{
    const double kept = lesser(backoff, 0.499 * (upper - lower));
    stage->leeway[r] = LEEWAY * greater(kept, 0);
    stage->lower[r] = backoff < 0 ? -INFINITY : lower + kept;
    stage->upper[r] = backoff < 0 ? INFINITY : upper - kept;
}

static void tighten_affine(Solver *solver)
{
    const EtmpcSettings *settings = &solver->settings;
    Nlp *nlp = &solver->nlp;
    for (int k = 0; k < nlp->count; k++)
        for (int c = 0; c < NA; c++)
            solver->backoff[k][c] = cover(solver, NX + c, k);
    for (int r = 0; r < NROW - NG * NPROBE; r++) {
        const int c = nlp->rows[r].constraint;
        /* A plan that stops early keeps gaps of about `fine`. */
        const double error =
            settings->tightening == TIGHTEN_NONE
                ? 0
                : SOLVER_ERROR * nlp->path_unit[c] +
                      (RATE_IS_LINEAR ? 0
                                      : lesser(magnitude_dot(solver->directions.normal[c], solver->fine, NX),
                                               1e-5 * nlp->path_unit[c]));
        for (int k = 0; k < nlp->count; k++) {
            const double backoff = affine_backoff(solver, k, r);
            set_row(&nlp->stage[k], r, settings->affine_lower[c], settings->affine_upper[c],
                    backoff < 0 ? -1 : backoff + error);
        }
    }
}

static double unit_of(const Solver *solver, const Interval *gradient, int n)
{
    double largest = 0;
    for (int i = 0; i < n; i++)
        largest = greater(largest, iv_magnitude(gradient[i]) * solver->nlp.nominal[i]);
    return isfinite(largest) ? largest : 0;
}

static void wanted_reach(const Line *lines, double s, double *reach)
{
    for (int d = 0; d < DIRECTIONS; d++)
        reach[d] = line_at(lines[d], s);
}

static void cover_all(const Solver *solver, int k, Line *lines)
{
    for (int d = 0; d < DIRECTIONS; d++)
        lines[d] = d < NX || d == NORM ? cover(solver, d, k) : (Line){0, 0};
}

/* How far each general constraint rises above its interpolant, between the probes. */
static void interpolation_error(const Solver *solver, const Segment *segment, double *error)
{
    Curve curve;
    double z[NZ], by_s[NZ], context[NCONTEXT], values[SOME(NG)], hull[SOME(NG)][NPROBE] = {{0}};
    curve_trace(segment, &curve);
    for (int n = 0; n < 2 * NPROBE - 1; n++) {
        const double s = (n < NPROBE ? n : n - NPROBE + 0.5) / (NPROBE - 1);
        curve_read(&curve, s, z, by_s);
        segment_context(&solver->signals, segment, s, context);
        model_general(z, context, values);
        for (int g = 0; g < NG; g++) {
            for (int j = 0; j < NPROBE && n < NPROBE; j++)
                hull[g][j] += PROBE_TO_HULL[j][n] * values[g];
            error[g] = n < NPROBE ? 0 : greater(1.5 * (values[g] - hull_value(hull[g], NPROBE, s)), error[g]);
        }
    }
}

static void tighten_general(Solver *solver, int k, double *unit)
{
    Nlp *nlp = &solver->nlp;
    const Segment *segment = &nlp->segment[k];
    const bool plain = solver->settings.tightening == TIGHTEN_NONE;
    Line lines[DIRECTIONS];
    double error[SOME(NG)], reach[DIRECTIONS], z[NZ], context[NCONTEXT];
    Interval box[NZ], times[NCONTEXT], gradient[SOME(NG)][NZ + NCONTEXT];
    cover_all(solver, k, lines);
    interpolation_error(solver, segment, error);
    for (int p = 0; p < NPROBE; p++) {
        wanted_reach(lines, PROBE[p].s, reach);
        segment_read(segment, &PROBE[p], z);
        segment_context(&solver->signals, segment, PROBE[p].s, context);
        interval_box(z, reach, NZ, box);
        interval_box(context, NULL, NCONTEXT, times);
        enclose_general_jacobian(box, times, (Interval *)gradient);
        for (int g = 0; g < NG; g++) {
            const double gain = gain_over_tube(solver, gradient[g], reach);
            const double backoff = plain ? 0 : (isfinite(gain) ? HEADROOM * gain : 0) + error[g];
            unit[g] = greater(unit[g], unit_of(solver, gradient[g], NZ));
            set_row(&nlp->stage[k], NROW - (NG - g) * NPROBE + p, -INFINITY, 0,
                    plain && p % (NPROBE - 1) ? -1 : backoff);
            *(p ? &solver->backoff[k][NA + g].end : &solver->backoff[k][NA + g].start) = backoff;
        }
    }
}

static void tighten_end(Solver *solver)
{
    Nlp *nlp = &solver->nlp;
    Line lines[DIRECTIONS] = {{0, 0}};
    double reach[DIRECTIONS], context[NCONTEXT];
    Interval box[NX], initial[NX], times[NCONTEXT], gradient[SOME(NE)][NX];
    cover_all(solver, nlp->count - 1, lines);
    wanted_reach(lines, 1, reach);
    nlp_end_context(nlp, context);
    interval_box(nlp->segment[nlp->count].w + NV, reach, NX, box);
    interval_box(nlp->segment[0].w + NV, NULL, NX, initial);
    interval_box(context, NULL, NCONTEXT, times);
    enclose_end_jacobian(box, initial, times, (Interval *)gradient);
    for (int e = 0; e < NE; e++) {
        const double unit = unit_of(solver, gradient[e], NX), gain = gain_over_tube(solver, gradient[e], reach);
        const bool equality = solver->settings.end_equality[e];
        nlp->end_unit[e] = unit > 1e-9 ? unit : 1;
        set_row(&nlp->stage[nlp->count], e, equality ? 0 : -INFINITY, 0,
                (isfinite(gain) ? HEADROOM * gain : 0) + 5 * SOLVER_ERROR * nlp->end_unit[e]);
    }
}

void tighten(Solver *solver)
{
    Nlp *nlp = &solver->nlp;
    double unit[SOME(NG)] = {0};
    tighten_affine(solver);
    for (int k = 0; k < nlp->count && NG > 0; k++)
        tighten_general(solver, k, unit);
    for (int g = 0; g < NG; g++)
        nlp->path_unit[NA + g] = unit[g] > 1e-9 ? unit[g] : 1;
    for (int k = 0; k < nlp->count && solver->settings.tightening != TIGHTEN_NONE; k++)
        for (int r = NROW - NG * NPROBE; r < NROW; r++)
            nlp->stage[k].upper[r] -= 5 * SOLVER_ERROR * nlp_row_unit(nlp, k, r);
    if (NE > 0)
        tighten_end(solver);
}

bool tighten_is_broken(const Solver *solver, double share)
{
    const Nlp *nlp = &solver->nlp;
    for (int k = 0; k <= nlp->count; k++)
        for (int r = 0; r < nlp_rows(nlp, k); r++) {
            const Stage *stage = &nlp->stage[k];
            const double backoff =
                k < nlp->count ? line_top(solver->backoff[k][nlp->rows[r].constraint]) : -stage->upper[r];
            const double allowed = greater(share * backoff, stage->leeway[r]) + SOLVER_ERROR * nlp_row_unit(nlp, k, r);
            const bool fixed = k == 0 && dot(stage->row_by_w[r], stage->row_by_w[r], NV) == 0;
            if (stage_violation(stage, r, stage->row[r]) > allowed && !fixed &&
                abs(nlp->segment[k].held[NV + r]) != BREACHED_UPPER)
                return true;
        }
    return false;
}

/* The cost that could be saved if the constraint's polynomial reached its bound wherever a coefficient in rows
 * [first, end) is held. */
static double conservatism(const Solver *solver, int k, int first, int end)
{
    const Nlp *nlp = &solver->nlp;
    const Segment *segment = &nlp->segment[k];
    const Stage *stage = &nlp->stage[k];
    const int c = nlp->rows[first].constraint, missing = nlp->rows[first].coefficient, n = end - first + missing;
    double loss = 0, hull[MOST_COEFFICIENTS];
    for (int r = first; r < end; r++) {
        if (abs(segment->held[NV + r]) != AT_UPPER)
            continue;
        const bool upper = segment->held[NV + r] > 0;
        for (int j = first; j < end; j++)
            hull[j - first + missing] = upper ? stage->upper[j] - stage->row[j] : stage->row[j] - stage->lower[j];
        if (missing) {
            const double value = dot(solver->directions.normal[c], segment->w + NV, NX);
            const double room =
                upper ? solver->settings.affine_upper[c] - value : value - solver->settings.affine_lower[c];
            hull[0] = room - solver->backoff[k][c].start;
        }
        if (all_finite(hull, n))
            loss += fabs(segment->price[r]) * hull_value(hull, n, nlp->rows[r].coefficient / (n - 1.0));
    }
    return loss;
}

static double penalty_paid(const Nlp *nlp)
{
    double sum = 0;
    for (int k = 0; k <= nlp->count; k++)
        for (int r = 0; r < nlp_rows(nlp, k); r++)
            sum += fabs(nlp->segment[k].price[r]) * stage_violation(&nlp->stage[k], r, nlp->stage[k].row[r]) *
                   (abs(nlp->segment[k].held[NV + r]) == BREACHED_UPPER);
    return sum;
}

/* Where rows give way, the prices are the penalty's, and only a good share of that is worth a finer mesh. */
void tighten_demand(Solver *solver, double share)
{
    const Nlp *nlp = &solver->nlp;
    const double allowed = share * greater(fabs(solver->cost), 1e-6 * nlp->cost_unit) + 0.1 * penalty_paid(nlp);
    for (int k = 0; k < nlp->count; k++)
        for (int first = 0, end = 0; first < NROW; first = end) {
            while (end < NROW && nlp->rows[end].constraint == nlp->rows[first].constraint)
                end++;
            const double loss = conservatism(solver, k, first, end);
            if (loss > 0)
                nlp->segment[k].demand = greater(nlp->segment[k].demand, lesser(sqrt(loss / allowed), 3));
        }
}
