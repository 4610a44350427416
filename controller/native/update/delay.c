#include "update/delay.h"

#include <string.h>

#include "certificate/residual.h"
#include "optimiser/collocation.h"
#include "update/delay_law.h"

/* Tuning. These pieces cost no NLP, so while they are few they are held to a share of the threshold in all. */
static const double CHEAP_SHARE = 0.02;
enum { CHEAP_PIECES = 8 };
static const double EASY = 0.1; /* of the error allowed: the next piece is twice as long */

static const double TIE = 1e-9, SLIVER = 1e-6; /* of a piece */

/* Over [piece->t, piece->t + piece->h] of the committed input's part. `known` is the correction that is foreseen. */
static void make_piece(const Problem *problem, const EtmpcRequest *request, int part, const double *x,
                       const double *known, Piece *piece)
{
    const double start = request->mesh[part], duration = request->mesh[part + 1] - start;
    Segment segment = {.t = piece->t, .h = piece->h};
    memcpy(segment.w + NV, x, NX * sizeof *x);
    for (int u = 0; u < NU; u++) {
        double hull[NS];
        hull_from_powers(request->input + (part * NU + u) * NS, NS, hull);
        hull_restrict(hull, NS, (piece->t - start) / duration, (piece->t + piece->h - start) / duration);
        const Interval range = hull_range(hull, NS);
        const double included = piece->foreseen.included[u] = clamp(
            known[u], lesser(problem->input_lower[u] - range.lo, 0), greater(problem->input_upper[u] - range.hi, 0));
        for (int j = 0; j < NS; j++)
            segment.w[j * NU + u] = hull[j] + included;
    }
    collocation_solve(problem, &segment);
    segment_trace(&segment, &piece->curve);
    residual_measure(problem, piece);
}

/* A piece's error over what it may have. */
static double error_ratio(const Problem *problem, const DelayMesh *mesh, const Piece *piece)
{
    const Timing *timing = &problem->timing;
    double ratio = 0, rate = mesh->budget.until > 0 ? mesh->budget.rate : INFINITY;
    if (!all_finite(piece->residual.area, NX))
        return INFINITY;
    if (isfinite(mesh->longest))
        return piece->h / mesh->longest * (1 - TIE);
    if (piece->h * CHEAP_PIECES > timing->delay)
        rate = lesser(rate, CHEAP_SHARE * timing->threshold / timing->delay);
    for (int i = 0; i < NX; i++)
        ratio = greater(ratio, piece_error(piece, i) / problem->tolerance[i]);
    return greater(ratio, piece_error_norm(&problem->directions.norm, piece) / (rate * piece->h));
}

bool delay_predict(const Problem *problem, const DelayMesh *mesh, const EtmpcRequest *request, Trajectory *trajectory,
                   double *x)
{
    memcpy(x, request->measurement, NX * sizeof *x);
    memcpy(trajectory->measurement, x, NX * sizeof *x);
    trajectory->first = 0;
    delay_law_begin(request, &trajectory->law);
    double known[NU] = {0};
    for (int part = 0; part < request->pieces; part++) {
        const double end = request->mesh[part + 1];
        for (double t = request->mesh[part], h = end - t; t < end;) {
            Piece *piece = &trajectory->piece[trajectory->first];
            const int unused = mesh->capacity - trajectory->first - (request->pieces - part);
            const double least = unused > 0 ? (end - t) / (unused * unused + 1.0) : end - t;
            const double next = breaks_next(mesh->breaks, t);
            double stop = unused > 0 && next < end - mesh->breaks->apart ? next : end;
            if (request->gains) {
                stop = unused > 0 ? delay_law_next_sample(&problem->timing, t, stop) : stop;
                delay_law_sample(&problem->timing, request, part, t, x, known);
            }
            piece->t = t;
            piece->h = h = (stop - t) / ceil((stop - t) / greater(h, least) - TIE);
            make_piece(problem, request, part, x, known, piece);
            const double ratio = error_ratio(problem, mesh, piece);
            if (ratio > 1 && h > 2 * least) {
                h /= 2;
                continue;
            }
            if (isinf(ratio))
                return false;
            memcpy(x, piece->curve.hull[NS], NX * sizeof *x);
            delay_law_foresee(request, part, piece);
            trajectory->first++;
            t = stop - t - h < SLIVER * h ? stop : t + h;
            h = t == stop ? end - t : ratio < EASY ? 2 * h : h;
        }
    }
    for (int u = 0; u < NU && NCONTINUOUS > 0; u++)
        trajectory->applied[u] =
            request->pieces ? trajectory->piece[trajectory->first - 1].curve.hull[NS][NX + u] : request->applied[u];
    return true;
}
