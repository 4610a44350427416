/* Whether opaque dynamics may have a peak or a step between the residual's samples. Sums, products and waves make none
 * of their own, so each other operation is watched by itself: in the whole rate, a larger term could mask it. */
#include <stddef.h>

#include "certificate/model.h"
#include "certificate/sampled.h"
#include "math/chebyshev.h"

enum { PARTS = SOME(NPART) };
static const double MOST_TAIL = 0.05; /* of a part's sampled range: a larger Chebyshev tail is not resolved */
static const double FLAT = 1e-9;      /* of its size: the least range */
static const double PERSISTS = 0.8;   /* of the enclosure's overhang, after halving */

static void enclose_span(const Signals *signals, const Piece *segment, double from, double to, Interval *parts)
{
    Interval z[NZ], context[NCONTEXT];
    curve_enclose(&segment->curve, from, to, z, NULL);
    signals_enclose(signals, segment->t + from * segment->h, segment->t + to * segment->h, context);
    enclose_parts(z, context, parts);
}

static inline double overhang(Interval enclosed, Interval sampled)
{
    return greater(enclosed.hi - sampled.hi, sampled.lo - enclosed.lo);
}

bool peaks_may_hide(const Signals *signals, const Piece *segment, double from, double to)
{
    Interval sampled[PARTS] = {{0, 0}}, whole[PARTS], left[PARTS], right[PARTS];
    double tail[2][PARTS] = {{0}};
    for (int n = 0; n < NSAMPLE; n++) {
        double z[NZ], by_s[NZ], context[NCONTEXT], parts[PARTS];
        const double s = lerp(from, to, SAMPLE[n]);
        curve_read(&segment->curve, s, z, by_s);
        signals_at(signals, segment->t + s * segment->h, segment->t + segment->h * (from + to) / 2, context);
        model_parts(z, context, parts);
        add_scaled(tail[0], SAMPLE_TO_TAIL[0][n], parts, NPART);
        add_scaled(tail[1], SAMPLE_TO_TAIL[1][n], parts, NPART);
        for (int j = 0; j < NPART; j++)
            sampled[j] = n ? iv_join(sampled[j], iv_point(parts[j])) : iv_point(parts[j]);
    }
    enclose_span(signals, segment, from, to, whole);
    bool halved = false;
    for (int j = 0; j < NPART; j++) {
        const double range = sampled[j].hi - sampled[j].lo + FLAT * iv_magnitude(sampled[j]);
        if (fabs(tail[0][j]) + fabs(tail[1][j]) > MOST_TAIL * range)
            return true;
        const double over = overhang(whole[j], sampled[j]);
        if (!(over > range / 2 && isfinite(over)))
            continue;
        if (!halved) {
            enclose_span(signals, segment, from, (from + to) / 2, left);
            enclose_span(signals, segment, (from + to) / 2, to, right);
            halved = true;
        }
        /* An enclosure's own slack halves with its span, and a peak does not. */
        if (overhang(iv_join(left[j], right[j]), sampled[j]) > PERSISTS * over)
            return true;
    }
    return false;
}
