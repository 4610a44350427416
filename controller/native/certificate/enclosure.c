#include "certificate/enclosure.h"

#include <string.h>

#include "certificate/model.h"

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
void enclosure_add_jumps(const Interval *z, const Interval *context, double *size)
{
    Interval jumps[SOME(NJUMP)][1 + NX];
    enclose_jumps(z, context, (Interval *)jumps);
    for (int k = 0; k < NJUMP; k++) {
        bool differs = false;
        for (int j = 0; j < NX; j++)
            differs |= jump_depends[k][j];
        for (int i = 0; i < NX && differs && jumps[k][0].hi != 0; i++)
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

/* Two values of a rate inside the box differ by at most the width of its range there. That needs no derivative, so it
 * serves where a row has none (sqrt at 0), or is far steeper than the rate is high (a smoothed step). */
static int bound_rough_rows(const Timing *timing, const Interval *z, const Interval *context, const double *box,
                            Interval (*jacobian)[NX], double *size)
{
    Interval rate[NX];
    bool evaluated = false;
    for (int i = 0; i < NX; i++) {
        double doubt;
        const double outward = outward_push(jacobian[i], i, box, &doubt) + size[i];
        const bool bounded = doubt + size[i] < INFINITY;
        if (bounded && doubt * timing->window < STEEP * box[i])
            continue;
        if (!evaluated)
            enclose_rate(z, context, rate);
        evaluated = true;
        if (!bounded && !iv_is_finite(rate[i]))
            return i;
        if (!bounded || outward > STEEP * iv_width(rate[i])) {
            memset(jacobian[i], 0, sizeof jacobian[i]);
            size[i] = iv_width(rate[i]);
        }
    }
    return ENCLOSED;
}

/* An opaque operation that the state moves has no derivative to enclose, whatever CasADi says of it. */
static int enclose(const Claim *claim, const Cell *cell, const double *box, Interval (*jacobian)[NX], double *size)
{
    const Problem *problem = claim->problem;
    Interval z[NZ], context[NCONTEXT];
    if (STATE_IS_OPAQUE)
        return 0;
    piece_enclose(&problem->signals, &claim->trajectory->piece[cell->piece], cell->t, cell->t + cell->h, box, z, NULL,
                  context);
    enclose_rate_jacobian(z, context, (Interval *)jacobian);
    if (NJUMP > 0)
        enclosure_add_jumps(z, context, size);
    return bound_rough_rows(&problem->timing, z, context, box, jacobian, size);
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

int enclosure_of_cell(const Claim *claim, Rates *last, Cell *cell, const double *box, Interval (*jacobian)[NX])
{
    const double declared = claim->uncertainty->lipschitz;
    double size[NX] = {0};
    const int culprit = enclose(claim, cell, box, jacobian, size);
    cell->push.ball = claim->uncertainty->disturbance;
    for (int i = 0; i < NX; i++)
        cell->push.box[i] = culprit == ENCLOSED ? size[i] : 0;
    push_reach(&claim->problem->directions, &cell->push, cell->pushed);
    if (culprit == ENCLOSED) {
        set_rates(claim->problem, last, (const Interval(*)[NX])jacobian, cell);
        return culprit;
    }
    cell->lipschitz = cell->growth = RATE_IS_OPAQUE && !isnan(declared) ? declared : INFINITY;
    for (int d = 0; d < NORM; d++)
        cell->speed[d] = INFINITY;
    return culprit;
}
