#include "optimiser/tighten.h"

#include <stdlib.h>

#include "certificate/hold.h"
#include "optimiser/model.h"

/* All of these are tuning: too small a back-off costs a solve or a certificate, and never the guarantee. */
static const double LEEWAY = 0.008; /* of a back-off. Along an arc, keeping every row to the last digit takes long */
static const double SOLVER_ERROR = 2e-6;    /* of an affine row's unit */
static const double NONLINEAR_ERROR = 1e-5; /* of any other's; and the most that an affine one allows for defects */
static const double MOST_OF_RANGE = 0.499;  /* that each side of a two-sided bound is backed off by */
static const double UNSEEN_BULGE = 1.5;     /* of the interpolation error that is seen between the probes */
static const double SWAY_HEADROOM = 1.3;    /* the input's slope changes with the back-off that it causes */
static const double FLAT = 1e-9;            /* a constraint whose unit is smaller gets the unit 1 */
static const double LEAST_COST = 1e-6;      /* in cost units */
static const double OF_PENALTY = 0.1, MOST_DEMAND = 3;

static Line cover(const Tightening *tightening, const Nlp *nlp, int direction, int k)
{
    if (tightening->kind == ETMPC_TIGHTENING_NONE)
        return (Line){0, 0};
    return backoff_cover(&tightening->wanted, direction, nlp->segment[k].t, nlp->segment[k + 1].t, k == 0);
}

/* The paper's allowance for motion between nodes, in the weighted norm: Theorem 4's, or Upsilon. */
static double motion(const Tightening *tightening, const Nlp *nlp, int k)
{
    const EtmpcTightening kind = tightening->kind;
    Curve curve;
    double largest = 0, move[NX];
    segment_trace(&nlp->segment[k], &curve);
    for (int j = 0; j <= NS; j++) {
        const int from = kind == ETMPC_TIGHTENING_FORWARD ? 0 : kind == ETMPC_TIGHTENING_BACKWARD ? NS : j - (j > 0);
        for (int i = 0; i < NX; i++)
            move[i] = curve.hull[j][i] - curve.hull[from][i];
        largest = greater(largest, norm_of(&nlp->problem->directions.norm, move));
    }
    if (kind != ETMPC_TIGHTENING_THEOREM)
        return largest;
    for (int i = 0; i < NX; i++)
        move[i] = isfinite(tightening->allowed[i]) ? tightening->allowed[i] : 0;
    return NS * largest + norm_of(&nlp->problem->directions.norm, move);
}

static bool feels_holding(const Tightening *tightening, const Nlp *nlp, int c)
{
    return tightening->wanted.uncertainty->hold && !nlp->problem->holds_for_mean[c] &&
           tightening->kind != ETMPC_TIGHTENING_NONE;
}

/* How far holding may take [x; u] from where a constraint was met on stage k: the input by its slope, and the state by
 * its motion while a neighbour's input acts. */
static void held_sway(const Nlp *nlp, int k, double *sway)
{
    const Timing *timing = &nlp->problem->timing;
    const double misaligned =
        greater(hold_misalignment(timing, nlp->segment[k].t), hold_misalignment(timing, nlp->segment[k + 1].t));
    for (int i = 0; i < NZ; i++)
        sway[i] = 0;
    for (int n = k > 0 ? k - 1 : 0; n <= k + 1 && n < nlp->count; n++) {
        Curve curve;
        Interval z[NZ], by_s[NZ];
        segment_trace(&nlp->segment[n], &curve);
        curve_enclose(&curve, 0, 1, z, by_s);
        for (int i = 0; i < NZ; i++) {
            const double time = SWAY_HEADROOM * (i < NX ? misaligned : hold_lag(timing) + misaligned);
            sway[i] = greater(sway[i], time * iv_magnitude(by_s[i]) / nlp->segment[n].h);
        }
    }
}

static double corrected(const Tightening *tightening, int u)
{
    return tightening->kind == ETMPC_TIGHTENING_NONE ? 0 : tightening->wanted.margin.correction[u];
}

double tighten_at_node(const Tightening *tightening, const Nlp *nlp, int k, int c)
{
    return greater(tightening->backoff[k][c].end, k + 1 < nlp->count ? tightening->backoff[k + 1][c].start : 0);
}

/* The back-off of affine row r of stage k, or a negative number if the row is left out. */
static double affine_backoff(const Tightening *tightening, const Nlp *nlp, int k, int r)
{
    const EtmpcTightening kind = tightening->kind;
    const int c = ROWS[r].constraint, j = ROWS[r].coefficient;
    const int next = k + 1 < nlp->count ? k + 1 : k;
    if (kind == ETMPC_TIGHTENING_NONE)
        return j % NS && !ROWS[r].has_input ? -1 : 0;
    const double own = line_at(tightening->backoff[k][c], (double)j / NS);
    if (ROWS[r].has_input || (kind == ETMPC_TIGHTENING_BERNSTEIN && j < NS))
        return own;
    if (kind == ETMPC_TIGHTENING_BERNSTEIN)
        return tighten_at_node(tightening, nlp, k, c);
    if (j < NS)
        return -1;
    const int covered = kind == ETMPC_TIGHTENING_BACKWARD ? k : next;
    const double moved = tightening->wanted.margin.until > 0 ? HEADROOM * motion(tightening, nlp, covered) : 0;
    return greater(own, line_top(tightening->backoff[covered][c])) + nlp->problem->directions.dual[NX + c] * moved;
}

static void set_row(Stage *stage, int r, double lower, double upper, double backoff)
{
    const double kept = lesser(backoff, MOST_OF_RANGE * (upper - lower));
    stage->leeway[r] = LEEWAY * greater(kept, 0);
    stage->lower[r] = backoff < 0 ? -INFINITY : lower + kept;
    stage->upper[r] = backoff < 0 ? INFINITY : upper - kept;
}

static void tighten_affine(Tightening *tightening, Nlp *nlp)
{
    for (int k = 0; k < nlp->count; k++)
        for (int c = 0; c < NA; c++) {
            const Line line = cover(tightening, nlp, NX + c, k);
            double sway[NZ], held = 0;
            if (feels_holding(tightening, nlp, c)) {
                held_sway(nlp, k, sway);
                held = magnitude_dot(nlp->problem->affine[c], sway, NZ);
            }
            for (int u = 0; u < NU; u++)
                held += fabs(nlp->problem->affine[c][NX + u]) * corrected(tightening, u);
            tightening->backoff[k][c] = (Line){line.start + held, line.end + held};
        }
    for (int r = 0; r < FIRST_GENERAL; r++) {
        const int c = ROWS[r].constraint;
        /* A plan that stops early keeps defects of about `fine`. */
        const double error =
            tightening->kind == ETMPC_TIGHTENING_NONE
                ? 0
                : SOLVER_ERROR * nlp->path_unit[c] +
                      (RATE_IS_LINEAR
                           ? 0
                           : lesser(magnitude_dot(nlp->problem->directions.normal[c], nlp->problem->fine, NX),
                                    NONLINEAR_ERROR * nlp->path_unit[c]));
        for (int k = 0; k < nlp->count; k++) {
            const double backoff = affine_backoff(tightening, nlp, k, r);
            set_row(&nlp->stage[k], r, nlp->problem->affine_lower[c], nlp->problem->affine_upper[c],
                    backoff < 0 ? -1 : backoff + error);
        }
    }
}

static void wanted_reach(const Line *lines, double s, double *reach)
{
    for (int d = 0; d < DIRECTIONS; d++)
        reach[d] = line_at(lines[d], s);
}

static void cover_all(const Tightening *tightening, const Nlp *nlp, int k, Line *lines)
{
    for (int d = 0; d < DIRECTIONS; d++)
        lines[d] = d < NX || d == NORM ? cover(tightening, nlp, d, k) : (Line){0, 0};
}

/* How far each general constraint rises above its interpolant, between the probes. */
static void interpolation_error(const Nlp *nlp, const Segment *segment, double *error)
{
    Curve curve;
    double z[NZ], by_s[NZ], context[NCONTEXT], values[SOME(NG)], hull[SOME(NG)][NPROBE] = {{0}};
    segment_trace(segment, &curve);
    for (int n = 0; n < 2 * NPROBE - 1; n++) {
        const double s = (n < NPROBE ? n : n - NPROBE + 0.5) / (NPROBE - 1);
        curve_read(&curve, s, z, by_s);
        segment_context(&nlp->problem->signals, segment, s, context);
        model_general(z, context, values);
        for (int g = 0; g < NG; g++) {
            for (int j = 0; j < NPROBE && n < NPROBE; j++)
                hull[g][j] += PROBE_TO_HULL[j][n] * values[g];
            error[g] = n < NPROBE ? 0 : greater(UNSEEN_BULGE * (values[g] - hull_value(hull[g], NPROBE, s)), error[g]);
        }
    }
}

static void tighten_general(Tightening *tightening, Nlp *nlp, int k, double *unit)
{
    const Segment *segment = &nlp->segment[k];
    const bool plain = tightening->kind == ETMPC_TIGHTENING_NONE;
    Line lines[DIRECTIONS];
    double error[SOME(NG)], reach[DIRECTIONS], z[NZ], context[NCONTEXT];
    Interval box[NZ], times[NCONTEXT], gradient[SOME(NG)][NZ + NCONTEXT];
    cover_all(tightening, nlp, k, lines);
    interpolation_error(nlp, segment, error);
    const Uncertainty *uncertainty = tightening->wanted.uncertainty;
    double sway[NZ] = {0}, radius[SOME(NP)];
    if (uncertainty->hold)
        held_sway(nlp, k, sway);
    for (int p = 0; p < NPROBE; p++) {
        wanted_reach(lines, PROBE[p].s, reach);
        segment_read(segment, &PROBE[p], z);
        segment_context(&nlp->problem->signals, segment, PROBE[p].s, context);
        interval_box(z, reach, NZ, box);
        interval_box(context, NULL, NCONTEXT, times);
        uncertainty_widen(uncertainty, times, radius);
        enclose_general_jacobian(box, times, (Interval *)gradient);
        for (int g = 0; g < NG; g++) {
            double gain = reach_gain(&nlp->problem->directions, gradient[g], reach) +
                          uncertainty_gain(uncertainty, gradient[g] + NZ, radius);
            for (int i = 0; i < NZ && feels_holding(tightening, nlp, NA + g); i++)
                gain += iv_magnitude(gradient[g][i]) * sway[i];
            for (int u = 0; u < NU; u++)
                gain += corrected(tightening, u) > 0 ? iv_magnitude(gradient[g][NX + u]) * corrected(tightening, u) : 0;
            const double backoff = plain ? 0 : (isfinite(gain) ? HEADROOM * gain : 0) + error[g];
            unit[g] = greater(unit[g], problem_unit(nlp->problem, gradient[g], NZ));
            set_row(&nlp->stage[k], FIRST_GENERAL + g * NPROBE + p, -INFINITY, 0,
                    plain && p % (NPROBE - 1) && !ROWS[FIRST_GENERAL + g * NPROBE].has_input ? -1 : backoff);
            *(p ? &tightening->backoff[k][NA + g].end : &tightening->backoff[k][NA + g].start) = backoff;
        }
    }
}

static void tighten_end(Tightening *tightening, Nlp *nlp)
{
    Line lines[DIRECTIONS] = {{0, 0}};
    double reach[DIRECTIONS], context[NCONTEXT];
    Interval box[NX], initial[NX], times[NCONTEXT], gradient[SOME(NE)][NX];
    cover_all(tightening, nlp, nlp->count - 1, lines);
    wanted_reach(lines, 1, reach);
    nlp_end_context(nlp, context);
    interval_box(nlp->segment[nlp->count].w + NV, reach, NX, box);
    interval_box(nlp->segment[0].w + NV, NULL, NX, initial);
    interval_box(context, NULL, NCONTEXT, times);
    Interval centre[NX], known[SOME(NE)], widened[SOME(NE)];
    double radius[SOME(NP)];
    interval_box(nlp->segment[nlp->count].w + NV, NULL, NX, centre);
    enclose_end(centre, initial, times, known);
    uncertainty_widen(tightening->wanted.uncertainty, times, radius);
    enclose_end(centre, initial, times, widened);
    enclose_end_jacobian(box, initial, times, (Interval *)gradient);
    for (int e = 0; e < NE; e++) {
        const double unit = problem_unit(nlp->problem, gradient[e], NX),
                     gain = reach_gain(&nlp->problem->directions, gradient[e], reach) + (widened[e].hi - known[e].hi);
        const bool equality = nlp->problem->end_equality[e];
        nlp->end_unit[e] = unit > FLAT ? unit : 1;
        set_row(&nlp->stage[nlp->count], e, equality ? 0 : -INFINITY, 0,
                (isfinite(gain) ? HEADROOM * gain : 0) + NONLINEAR_ERROR * nlp->end_unit[e]);
    }
}

void tighten(Tightening *tightening, Nlp *nlp)
{
    double unit[SOME(NG)] = {0};
    tighten_affine(tightening, nlp);
    for (int k = 0; k < nlp->count && NG > 0; k++)
        tighten_general(tightening, nlp, k, unit);
    for (int g = 0; g < NG; g++)
        nlp->path_unit[NA + g] = unit[g] > FLAT ? unit[g] : 1;
    for (int k = 0; k < nlp->count && tightening->kind != ETMPC_TIGHTENING_NONE; k++)
        for (int r = FIRST_GENERAL; r < FIRST_SOFT; r++)
            nlp->stage[k].upper[r] -= NONLINEAR_ERROR * nlp_row_unit(nlp, k, r);
    if (NE > 0)
        tighten_end(tightening, nlp);
}

bool tighten_is_broken(const Tightening *tightening, const Nlp *nlp, double share)
{
    for (int k = 0; k <= nlp->count; k++)
        for (int r = 0; r < (k < nlp->count ? FIRST_SOFT : NE); r++) {
            const Stage *stage = &nlp->stage[k];
            const double backoff =
                k < nlp->count ? line_top(tightening->backoff[k][ROWS[r].constraint]) : -stage->upper[r];
            const double allowed = greater(share * backoff, stage->leeway[r]) + SOLVER_ERROR * nlp_row_unit(nlp, k, r);
            const bool fixed = k == 0 && dot(stage->row_by_w[r], stage->row_by_w[r], NV) == 0;
            if (stage_violation(stage, r, stage->row[r]) > allowed && !fixed &&
                abs(nlp->segment[k].active[NV + r]) != BREACHED_UPPER)
                return true;
        }
    return false;
}

/* The cost that could be saved if the constraint's polynomial reached its bound wherever a coefficient in rows
 * [first, end) is active. */
static double conservatism(const Tightening *tightening, const Nlp *nlp, int k, int first, int end)
{
    const Segment *segment = &nlp->segment[k];
    const Stage *stage = &nlp->stage[k];
    const int c = ROWS[first].constraint, missing = ROWS[first].coefficient, n = end - first + missing;
    double loss = 0, hull[MOST_COEFFICIENTS];
    for (int r = first; r < end; r++) {
        if (abs(segment->active[NV + r]) != AT_UPPER)
            continue;
        const bool upper = segment->active[NV + r] > 0;
        for (int j = first; j < end; j++)
            hull[j - first + missing] = upper ? stage->upper[j] - stage->row[j] : stage->row[j] - stage->lower[j];
        if (missing) {
            const double value = dot(nlp->problem->directions.normal[c], segment->w + NV, NX);
            const double distance =
                upper ? nlp->problem->affine_upper[c] - value : value - nlp->problem->affine_lower[c];
            hull[0] = distance - tightening->backoff[k][c].start;
        }
        if (all_finite(hull, n))
            loss += fabs(segment->multiplier[r]) * hull_value(hull, n, ROWS[r].coefficient / (n - 1.0));
    }
    return loss;
}

static double penalty_paid(const Nlp *nlp)
{
    double sum = 0;
    for (int k = 0; k <= nlp->count; k++)
        for (int r = 0; r < (k < nlp->count ? FIRST_SOFT : NE); r++)
            sum += fabs(nlp->segment[k].multiplier[r]) * stage_violation(&nlp->stage[k], r, nlp->stage[k].row[r]) *
                   (abs(nlp->segment[k].active[NV + r]) == BREACHED_UPPER);
    return sum;
}

static bool is_one_sample(const Nlp *nlp, int k)
{
    return nlp->segment[k].h < 1.5 * nlp->problem->timing.sample_period;
}

/* Where rows give way, the multipliers are the penalty's, and only a good share of that is worth a finer mesh. */
void tighten_demand(const Tightening *tightening, Nlp *nlp, double cost, double share)
{
    const double allowed = share * greater(fabs(cost), LEAST_COST * nlp->cost_unit) + OF_PENALTY * penalty_paid(nlp);
    for (int k = 0; k < nlp->count; k++)
        for (int first = 0, end = 0; first < FIRST_RATE; first = end) {
            while (end < NROW && ROWS[end].constraint == ROWS[first].constraint)
                end++;
            const double loss = conservatism(tightening, nlp, k, first, end);
            if (loss > 0 && !(tightening->wanted.uncertainty->hold && is_one_sample(nlp, k)))
                nlp->segment[k].demand = greater(nlp->segment[k].demand, lesser(sqrt(loss / allowed), MOST_DEMAND));
        }
}
