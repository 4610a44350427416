#include "certificate/stated.h"

#include "certificate/model.h"

/* Of an input's size. A plan starts a rounding inside the input's bounds, though the last input may lie on one. */
static const double JUMP_ROUNDING = 1e-9, RATE_ROUNDING = 1e-13;

/* The derivative's degree is at most 1, so it is largest at an end. */
static double largest_slope(const Curve *curve, int u)
{
    const int i = NX + u;
    return NS * greater(fabs(curve->hull[1][i] - curve->hull[0][i]), fabs(curve->hull[NS][i] - curve->hull[NS - 1][i]));
}

EtmpcFinding stated_check_inputs(const Claim *claim)
{
    const Trajectory *trajectory = claim->trajectory;
    for (int u = 0; u < NU && NCONTINUOUS > 0; u++) {
        double before = trajectory->applied[u];
        for (int k = trajectory->first; k < trajectory->count && MAX_RATE[u] > 0; k++) {
            const Piece *piece = &trajectory->piece[k];
            const double size = claim->problem->nominal[NX + u] + fabs(before);
            const double jump = fabs(piece->curve.hull[0][NX + u] - before), slope = largest_slope(&piece->curve, u);
            if (!(jump <= JUMP_ROUNDING * size))
                return (EtmpcFinding){ETMPC_TOO_FAST, u, INFINITY, piece->t};
            if (!(slope <= MAX_RATE[u] * piece->h + RATE_ROUNDING * size))
                return (EtmpcFinding){ETMPC_TOO_FAST, u, slope / piece->h, piece->t};
            before = piece->curve.hull[NS][NX + u];
        }
    }
    return (EtmpcFinding){ETMPC_CERTIFIED, 0, 0, 0};
}

EtmpcFinding stated_check_periods(const Claim *claim, const Tube *tube)
{
    const Uncertainty *uncertainty = claim->uncertainty;
    const bool corrected = claim->trajectory->law.count > 0;
    const bool compared = claim->problem->timing.mode == ETMPC_MODE_ETC || corrected;
    const double unseen = corrected ? uncertainty->noise_norm + uncertainty->prediction_error : 0;
    for (int i = 0; i < NX && compared; i++)
        for (int c = 0; c < tube->cells && PERIOD[i] > 0; c++) {
            const double reach = line_top(tube->cell[c].line[i]) + unseen * claim->problem->directions.dual[i];
            if (!(reach < PERIOD[i] / 4))
                return (EtmpcFinding){ETMPC_AMBIGUOUS, i, reach, tube->cell[c].t};
        }
    return (EtmpcFinding){ETMPC_CERTIFIED, 0, 0, 0};
}
