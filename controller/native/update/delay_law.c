#include "update/delay_law.h"

#include <string.h>

#include "certificate/model.h"

static const double NEAR_SAMPLE = 0.02; /* tuning, of a period: a node this near a sample stands for it */

static const double (*gain_of(const EtmpcRequest *request, int part))[NX]
{
    return (const double(*)[NX])(request->gains + part * NU * NX);
}

void delay_law_begin(const EtmpcRequest *request, Law *law)
{
    law->count = 0;
    for (int part = 0; part < request->pieces && request->corrects; part++) {
        Stretch stretch = {.t = request->mesh[part]};
        if (request->gains)
            memcpy(stretch.gain, gain_of(request, part), sizeof stretch.gain);
        if (part == 0 || memcmp(stretch.gain, law->stretch[law->count - 1].gain, sizeof stretch.gain))
            law->stretch[law->count++] = stretch;
    }
    law->first = law->count;
}

double delay_law_next_sample(const Timing *timing, double t, double stop)
{
    const double near = NEAR_SAMPLE * timing->sample_period;
    const double next = timing_last_sample(timing, t + near) + timing->sample_period;
    return next < stop - near ? next : stop;
}

/* The Bernstein coefficients of one state's reference between two times, on the measurement's turn. */
static void reference_over(const EtmpcRequest *request, int part, int i, double from, double to, double *hull)
{
    const double start = request->mesh[part], duration = request->mesh[part + 1] - start;
    const double apart = request->measurement[i] - request->reference[i * (NS + 1)];
    hull_from_powers(request->reference + (part * NX + i) * (NS + 1), NS + 1, hull);
    hull_restrict(hull, NS + 1, (from - start) / duration, (to - start) / duration);
    for (int j = 0; j <= NS && PERIOD[i] > 0; j++)
        hull[j] += PERIOD[i] * round(apart / PERIOD[i]);
}

void delay_law_sample(const Timing *timing, const EtmpcRequest *request, int part, double t, const double *x,
                      double *known)
{
    double error[NX], hull[NS + 1];
    if (fabs(remainder(t, timing->sample_period)) > NEAR_SAMPLE * timing->sample_period)
        return;
    for (int i = 0; i < NX; i++) {
        reference_over(request, part, i, t, request->mesh[part + 1], hull);
        error[i] = x[i] - hull[0];
    }
    for (int u = 0; u < NU; u++)
        known[u] = dot(gain_of(request, part)[u], error, NX);
}

void delay_law_foresee(const EtmpcRequest *request, int part, Piece *piece)
{
    double reference[NS + 1][NX], hull[NS + 1];
    if (!request->gains) {
        memset(piece->foreseen.known, 0, sizeof piece->foreseen.known);
        return;
    }
    for (int i = 0; i < NX; i++) {
        reference_over(request, part, i, piece->t, piece->t + piece->h, hull);
        for (int j = 0; j <= NS; j++)
            reference[j][i] = hull[j];
    }
    piece_foresee(piece, gain_of(request, part), reference);
}
