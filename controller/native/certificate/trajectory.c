#include "certificate/trajectory.h"

#include "certificate/model.h"
#include "certificate/residual.h"

static const double AT_END = 1e-12; /* of a piece: a span that ends this near the piece's end is taken to reach it */

double piece_error_norm(const Norm *norm, const Piece *piece)
{
    double error[NX];
    for (int i = 0; i < NX; i++)
        error[i] = piece_error(piece, i);
    return norm_of(norm, error);
}

/* A relative tolerance is scaled by 1 + the largest state or rate at a node. */
static double largest_at_nodes(const Trajectory *trajectory, int i)
{
    double largest = 0;
    for (int k = 0; k < trajectory->count; k++) {
        const Curve *curve = &trajectory->piece[k].curve;
        const double per_second = NS / trajectory->piece[k].h;
        largest = greater(largest, greater(fabs(curve->hull[0][i]), fabs(curve->hull[NS][i])));
        largest = greater(largest, per_second * fabs(curve->hull[1][i] - curve->hull[0][i]));
        largest = greater(largest, per_second * fabs(curve->hull[NS][i] - curve->hull[NS - 1][i]));
    }
    return largest;
}

void trajectory_measure(const Problem *problem, Trajectory *trajectory)
{
    for (int k = 0; k < trajectory->count; k++) {
        Piece *piece = &trajectory->piece[k];
        const double *before = k > 0 ? piece[-1].curve.hull[NS] : trajectory->measurement;
        if (k >= trajectory->first)
            residual_measure(problem, piece);
        for (int i = 0; i < NX; i++)
            piece->jump[i] = fabs(piece->curve.hull[0][i] - before[i]);
    }
    for (int i = 0; i < NX; i++)
        trajectory->allowed[i] =
            problem->tolerance[i] * (1 + (problem->relative_error ? largest_at_nodes(trajectory, i) : 0));
}

double trajectory_allowed(const Problem *problem, const Trajectory *trajectory, const Piece *piece, int i)
{
    const Timing *timing = &problem->timing;
    const double wait = timing->mode == ETMPC_MODE_PERIODIC ? timing->period : timing->max_interval;
    return trajectory->allowed[i] *
           (piece->t > greater(wait + timing->window, timing->next_takeover) ? problem->leniency : 1);
}

/* The plant takes an angle's error to the nearest turn, so far from the reference its correction is not this one. */
void piece_foresee(Piece *piece, const double (*gain)[NX], const double (*reference)[NX])
{
    for (int u = 0; u < NU; u++) {
        double hull[NS + 1] = {0};
        bool ambiguous = false;
        for (int j = 0; j <= NS; j++)
            for (int i = 0; i < NX; i++) {
                const double apart = piece->curve.hull[j][i] - reference[j][i];
                hull[j] += gain[u][i] * apart;
                ambiguous |= PERIOD[i] > 0 && gain[u][i] != 0 && !(fabs(apart) < PERIOD[i] / 4);
            }
        piece->foreseen.known[u] = ambiguous ? (Interval){-INFINITY, INFINITY} : hull_range(hull, NS + 1);
    }
}

void piece_enclose(const Signals *signals, const Piece *piece, double from, double to, const double *box, Interval *z,
                   Interval *by_s, Interval *context)
{
    const double start = (from - piece->t) / piece->h, end = (to - piece->t) / piece->h;
    curve_enclose(&piece->curve, start < AT_END ? 0 : start, end > 1 - AT_END ? 1 : end, z, by_s);
    for (int i = 0; i < NX; i++)
        z[i] = (Interval){z[i].lo - box[i], z[i].hi + box[i]};
    signals_enclose(signals, from, to, context);
}
