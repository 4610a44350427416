#include "certificate/enclosure.h"

#include <string.h>

#include "certificate/model.h"
#include "certificate/slices.h"

/* Tuning: a row of the Jacobian gives way to the rate's own range if it would push the error this many times as much.
 */
static const double STEEP = 4;

bool enclosure_of_span(const Claim *claim, int piece, double from, double to, const double *box,
                       Interval (*jacobian)[NX])
{
    Interval z[NZ], context[NCONTEXT];
    piece_enclose(&claim->problem->signals, &claim->trajectory->piece[piece], from, to, box, z, NULL, context);
    enclose_rate_jacobian(z, context, (Interval *)jacobian);
    return all_finite((const double *)jacobian, 2 * NX * NX);
}

/* The plant may be on another side of a switch than the prediction is, if anything that differs between them moves it.
 * Each rate then differs by at most the jump's size times its slope by that jump. */
void enclosure_add_jumps(const bool *differs, const Interval *z, const Interval *context, double *size)
{
    Interval jumps[SOME(NJUMP)][1 + NX];
    enclose_jumps(z, context, (Interval *)jumps);
    for (int k = 0; k < NJUMP; k++) {
        bool moved = false;
        for (int j = 0; j < NZ + NCONTEXT; j++)
            moved |= jump_depends[k][j] && differs[j];
        for (int i = 0; i < NX && moved && jumps[k][0].hi != 0; i++)
            if (iv_magnitude(jumps[k][1 + i]) != 0)
                size[i] += jumps[k][0].hi * iv_magnitude(jumps[k][1 + i]);
    }
}

/* How fast row i of the Jacobian can push the error outward, and how much of that is the enclosure's width. */
static double outward_push(const Interval *row, int i, const double *box, double *doubt)
{
    double outward = 0;
    *doubt = 0;
    for (int j = 0; j < NX; j++) {
        outward += (i == j ? greater(row[j].hi, 0) : iv_magnitude(row[j])) * box[j];
        *doubt += iv_width(row[j]) * box[j];
    }
    return outward;
}

/* f(x~ + e, u + delta, p + d) - f(x~, u, p) = J e + B delta + E d + the jumps. The three are changed in that order. So
 * J is enclosed under the plan's own input and parameters, B under its parameters, and the rest over all that they may
 * be. */
typedef struct {
    Interval z[NZ], context[NCONTEXT]; /* that widest set */
    double radius[SOME(NP)];
    Interval by_input[NU][NX], by_parameter[SOME(NP)][NX];
    double jumps[NX];
} Sensitivities;

/* Whether the plant may apply another input than the plan's. */
static bool input_differs(const Claim *claim) { return claim->uncertainty->hold || claim->trajectory->law.count > 0; }

/* A corrected input is clipped to its bounds. */
static Interval applied_range(const Problem *problem, const Cell *cell, int u)
{
    const Interval planned = cell->hold[u].applied;
    return (Interval){lesser(planned.lo, greater(planned.lo - cell->correction[u], problem->input_lower[u])),
                      greater(planned.hi, lesser(planned.hi + cell->correction[u], problem->input_upper[u]))};
}

/* The one whose range moves the rate most. */
static int strongest_input(const Norm *norm, const Sensitivities *s)
{
    double most = 0;
    int strongest = 0;
    for (int u = 0; u < NU; u++) {
        double moved[NX];
        for (int i = 0; i < NX; i++)
            moved[i] = iv_magnitude(s->by_input[u][i]) * iv_width(s->z[NX + u]);
        strongest = norm_of(norm, moved) > most ? u : strongest;
        most = greater(norm_of(norm, moved), most);
    }
    return strongest;
}

static void enclose_sensitivities(const Claim *claim, const Cell *cell, Sensitivities *s)
{
    const Uncertainty *uncertainty = claim->uncertainty;
    const Norm *norm = &claim->problem->directions.norm;
    for (int u = 0; u < NU && input_differs(claim); u++)
        s->z[NX + u] = applied_range(claim->problem, cell, u);
    if (input_differs(claim))
        enclose_rate_by_inputs(s->z, s->context, (Interval *)s->by_input);
    uncertainty_widen(uncertainty, s->context, s->radius);
    if (uncertainty->uncertain > 0)
        enclose_rate_by_parameters(s->z, s->context, (Interval *)s->by_parameter);
    if (uncertainty->uncertain > 0 && claim->trajectory->law.count > 0)
        slices_by_parameters(norm, uncertainty, s->z, s->context, strongest_input(norm, s), s->by_parameter);
    memset(s->jumps, 0, sizeof s->jumps);
    if (NJUMP == 0)
        return;
    bool differs[NZ + NCONTEXT];
    for (int j = 0; j < NZ + NCONTEXT; j++)
        differs[j] = j < NX || (j < NZ ? input_differs(claim) : j > NZ && s->radius[j - NZ - 1] > 0);
    enclosure_add_jumps(differs, s->z, s->context, s->jumps);
}

static bool is_bounded(const Claim *claim, const Sensitivities *s, int i)
{
    const Uncertainty *uncertainty = claim->uncertainty;
    bool bounded = s->jumps[i] < INFINITY;
    for (int u = 0; u < NU && input_differs(claim); u++)
        bounded &= iv_is_finite(s->by_input[u][i]);
    for (int n = 0; n < uncertainty->uncertain; n++)
        bounded &= iv_is_finite(s->by_parameter[uncertainty->which[n]][i]);
    return bounded;
}

/* Two values of a rate inside the set differ by at most the width of its range there. That needs no derivative, so it
 * serves where a row has none (sqrt at 0), or is far steeper than the rate is high (a smoothed step). */
static int bound_rough_rows(const Claim *claim, const double *box, Interval (*jacobian)[NX], Sensitivities *s)
{
    Interval rate[NX];
    bool evaluated = false;
    for (int i = 0; i < NX; i++) {
        double doubt;
        const double outward = outward_push(jacobian[i], i, box, &doubt) + s->jumps[i];
        const bool bounded = doubt < INFINITY && is_bounded(claim, s, i);
        if (bounded && doubt * claim->problem->timing.window < STEEP * box[i])
            continue;
        if (!evaluated)
            enclose_rate(s->z, s->context, rate);
        evaluated = true;
        if (!bounded && !iv_is_finite(rate[i]))
            return i;
        if (bounded && !(outward > STEEP * iv_width(rate[i])))
            continue;
        memset(jacobian[i], 0, sizeof jacobian[i]);
        for (int u = 0; u < NU; u++)
            s->by_input[u][i] = iv_point(0);
        for (int p = 0; p < NP; p++)
            s->by_parameter[p][i] = iv_point(0);
        s->jumps[i] = iv_width(rate[i]);
    }
    return ENCLOSED;
}

/* Holding input u adds J B0 w + (B - B0) delta + B0 v' to the rate of z. */
static void push_by_holding(const Interval *by_input, int u, Cell *cell)
{
    const Hold *hold = &cell->hold[u];
    Push *push = &cell->push;
    Interval carried[NX];
    for (int i = 0; i < NX; i++) {
        double middle = 0, radius = 0;
        for (int j = 0; j < NX; j++) {
            middle += iv_middle(cell->jacobian[i][j]) * cell->by_input[j][u];
            radius += iv_width(cell->jacobian[i][j]) / 2 * fabs(cell->by_input[j][u]);
        }
        carried[i] = iv_widened(iv_point(middle), radius);
        const double nominal = cell->by_input[i][u],
                     unsure = greater(by_input[i].hi - nominal, nominal - by_input[i].lo);
        push->box[i] += unsure * hold->delta.lasting + fabs(nominal) * hold->creep;
        push->transient.peak[i] += unsure * hold->delta.peak + iv_magnitude(carried[i]) * hold->w.peak;
        push->transient.area[i] += unsure * hold->delta.area + iv_magnitude(carried[i]) * hold->w.area;
    }
    push_add(push, carried, hold->w.lasting);
}

/* An opaque operation that the state moves has no derivative to enclose, whatever CasADi says of it. */
static int enclose(const Claim *claim, Cell *cell, const double *box)
{
    const Uncertainty *uncertainty = claim->uncertainty;
    Sensitivities s;
    double error[NX];
    if (STATE_IS_OPAQUE)
        return 0;
    for (int i = 0; i < NX; i++)
        error[i] = box[i] + cell->swing[i];
    piece_enclose(&claim->problem->signals, &claim->trajectory->piece[cell->piece], cell->t, cell->t + cell->h, error,
                  s.z, NULL, s.context);
    enclose_rate_jacobian(s.z, s.context, (Interval *)cell->jacobian);
    enclose_sensitivities(claim, cell, &s);
    const int culprit = bound_rough_rows(claim, error, cell->jacobian, &s);
    if (culprit != ENCLOSED)
        return culprit;
    add_scaled(cell->push.box, 1, s.jumps, NX);
    if (claim->trajectory->law.count > 0)
        memcpy(cell->by_applied, s.by_input, sizeof cell->by_applied);
    for (int u = 0; u < NU && uncertainty->hold; u++)
        push_by_holding(s.by_input[u], u, cell);
    for (int n = 0; n < uncertainty->uncertain; n++)
        push_add(&cell->push, s.by_parameter[uncertainty->which[n]], s.radius[uncertainty->which[n]]);
    return ENCLOSED;
}

/* Only a monitored tube needs the speeds. A state's own decay cannot move it outward, so it counts as 0. */
static void set_speeds(const Directions *directions, const Interval (*jacobian)[NX], double *speed)
{
    for (int i = 0; i < NX; i++) {
        double row[NX];
        for (int j = 0; j < NX; j++)
            row[j] = i == j ? greater(jacobian[i][j].hi, 0) : iv_magnitude(jacobian[i][j]);
        speed[i] = norm_dual(&directions->norm, row);
    }
    for (int c = 0; c < NA; c++) {
        double row[NX];
        interval_row(directions->normal[c], jacobian, row);
        speed[NX + c] = norm_dual(&directions->norm, row);
    }
}

static void set_rates(const Problem *problem, Rates *last, const Interval (*jacobian)[NX], Cell *cell)
{
    if (!RATE_IS_LINEAR || !last->known || memcmp(last->jacobian, jacobian, sizeof last->jacobian)) {
        memcpy(last->jacobian, jacobian, sizeof last->jacobian);
        norm_bounds(&problem->directions.norm, jacobian, &last->lipschitz, &last->growth);
        if (problem->timing.mode == ETMPC_MODE_ETC)
            set_speeds(&problem->directions, jacobian, last->speed);
        last->known = true;
    }
    cell->lipschitz = last->lipschitz;
    cell->growth = last->growth;
    memcpy(cell->speed, last->speed, sizeof cell->speed);
}

int enclosure_of_cell(const Claim *claim, Rates *last, Cell *cell, const double *box)
{
    const double declared = claim->uncertainty->lipschitz;
    const Spread *disturbance = &claim->uncertainty->disturbance;
    cell->push.ball = disturbance->ball;
    memcpy(cell->push.box, disturbance->box, sizeof cell->push.box);
    cell->push.directions = 0;
    cell->push.transient = cell->residual;
    const int culprit = enclose(claim, cell, box);
    push_reach(&claim->problem->directions, &cell->push, cell->pushed);
    cell->enclosed = culprit == ENCLOSED;
    if (cell->enclosed) {
        set_rates(claim->problem, last, (const Interval(*)[NX])cell->jacobian, cell);
        return culprit;
    }
    cell->lipschitz = cell->growth = RATE_IS_OPAQUE && !isnan(declared) ? declared : INFINITY;
    for (int d = 0; d < NORM; d++)
        cell->speed[d] = INFINITY;
    return culprit;
}
