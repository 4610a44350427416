#include "certificate/enclosure.h"

#include <string.h>

#include "certificate/model.h"

int enclosure_of_span(const Claim *claim, int piece, double from, double to, const double *box,
                      Interval (*jacobian)[NX])
{
    Interval z[NZ], context[NCONTEXT], rate[NX];
    piece_enclose(&claim->problem->signals, &claim->trajectory->piece[piece], from, to, box, z, NULL, context);
    if (RATE_CAN_JUMP && !enclose_rate(z, context, rate))
        return MAY_JUMP;
    enclose_rate_jacobian(z, context, (Interval *)jacobian);
    for (int i = 0; i < NX; i++)
        if (!all_finite((const double *)jacobian[i], 2 * NX))
            return i;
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

int enclosure_of_cell(const Claim *claim, Rates *last, Cell *cell, const double *box, Interval (*jacobian)[NX])
{
    const int culprit = enclosure_of_span(claim, cell->piece, cell->t, cell->t + cell->h, box, jacobian);
    cell->lipschitz = cell->growth = INFINITY;
    for (int d = 0; d < NORM; d++)
        cell->speed[d] = INFINITY;
    if (culprit == ENCLOSED)
        set_rates(claim->problem, last, (const Interval(*)[NX])jacobian, cell);
    cell->enclosed = cell->lipschitz;
    cell->lipschitz = lesser(claim->uncertainty->lipschitz, cell->lipschitz);
    cell->growth = lesser(cell->lipschitz, cell->growth);
    return culprit;
}
