/* An estimate of the residual, for dynamics that have no enclosure. It is no proof.
 *
 * The residual is interpolated at Chebyshev points, and the interpolant's absolute value is integrated through its
 * Bernstein coefficients, so its kinks cost no accuracy. The last Chebyshev coefficients estimate the
 * interpolation's error: it is added, and the span is halved while it is large, or a peak may hide between the samples.
 * Where halving stops, an enclosure bounds what the samples could not. */
#include <string.h>

#include "certificate/model.h"
#include "certificate/sampled.h"
#include "math/chebyshev.h"

static const double MOST_DOUBT = 0.02;    /* of the area: a span whose interpolation error is more is halved */
static const double NEGLIGIBLE = 0.01;    /* of `fine` */
static const double UNRESOLVED = 0.01;    /* of what is negligible: a residual under this is not integrated */
static const double CANCELLATION = 1e-12; /* of the rate */
enum { DEEPEST = 12, MOST_PIECES = 200 };

typedef struct {
    const Problem *problem;
    const Piece *segment;
    Transient *residual;
    int pieces;
} Span;

typedef struct {
    double residual[NSAMPLE][NX];
    Interval rate[NX];
} Samples;

static void take_samples(const Span *span, double from, double to, Samples *samples)
{
    const Piece *segment = span->segment;
    const double inside = segment->t + segment->h * (from + to) / 2, inverse = 1 / segment->h;
    for (int n = 0; n < NSAMPLE; n++) {
        double z[NZ], by_s[NZ], context[NCONTEXT], rate[NX];
        const double s = lerp(from, to, SAMPLE[n]);
        curve_read(&span->segment->curve, s, z, by_s);
        signals_at(&span->problem->signals, segment->t + s * segment->h, inside, context);
        model_rate(z, context, rate);
        for (int i = 0; i < NX; i++) {
            samples->residual[n][i] = by_s[i] * inverse - rate[i];
            samples->rate[i] = n ? iv_join(samples->rate[i], iv_point(rate[i])) : iv_point(rate[i]);
        }
    }
}

/* The residual's enclosure: crude, but it misses nothing. */
static void enclose_residual(const Span *span, double from, double to, Interval *residual)
{
    Interval z[NZ], by_s[NZ], context[NCONTEXT];
    const Piece *segment = span->segment;
    curve_enclose(&span->segment->curve, from, to, z, by_s);
    signals_enclose(&span->problem->signals, segment->t + from * segment->h, segment->t + to * segment->h, context);
    enclose_rate(z, context, residual);
    for (int i = 0; i < NX; i++)
        residual[i] = iv_sub(iv_mul(by_s[i], iv_point(1 / segment->h)), residual[i]);
}

/* Returns whether the interpolant is accurate. */
static bool bound_by_samples(const Span *span, double duration, const Samples *samples, Transient *piece)
{
    double hull[NSAMPLE][NX] = {{0}}, tail[2][NX] = {{0}};
    bool resolved = true;
    for (int n = 0; n < NSAMPLE; n++) {
        for (int j = 0; j < NSAMPLE; j++)
            add_scaled(hull[j], SAMPLE_TO_HULL[j][n], samples->residual[n], NX);
        add_scaled(tail[0], SAMPLE_TO_TAIL[0][n], samples->residual[n], NX);
        add_scaled(tail[1], SAMPLE_TO_TAIL[1][n], samples->residual[n], NX);
    }
    for (int i = 0; i < NX; i++) {
        double b[NSAMPLE];
        for (int j = 0; j < NSAMPLE; j++)
            b[j] = hull[j][i];
        const double doubt = fabs(tail[0][i]) + fabs(tail[1][i]), top = iv_magnitude(hull_range(b, NSAMPLE));
        const double floor = UNRESOLVED * NEGLIGIBLE * span->problem->fine[i] / span->segment->h +
                             CANCELLATION * iv_magnitude(samples->rate[i]);
        const double mean = top > floor ? hull_area(b, NSAMPLE) : top;
        const bool finite = isfinite(doubt + mean);
        piece->area[i] = finite ? duration * (mean + doubt) : INFINITY;
        piece->peak[i] = finite ? top + 2 * doubt : INFINITY;
        resolved &= !(doubt > MOST_DOUBT * mean + floor / UNRESOLVED);
    }
    return resolved;
}

static void integrate(Span *span, double from, double to, int depth)
{
    Samples samples;
    Transient piece;
    const double duration = (to - from) * span->segment->h;
    take_samples(span, from, to, &samples);
    if (!bound_by_samples(span, duration, &samples, &piece) ||
        (NPART > 0 && peaks_may_hide(&span->problem->signals, span->segment, from, to))) {
        Interval enclosed[NX];
        bool matters = false;
        enclose_residual(span, from, to, enclosed);
        for (int i = 0; i < NX; i++)
            matters |= !(iv_magnitude(enclosed[i]) * duration <= NEGLIGIBLE * span->problem->fine[i]);
        if (matters && depth < DEEPEST && ++span->pieces < MOST_PIECES) {
            integrate(span, from, (from + to) / 2, depth + 1);
            integrate(span, (from + to) / 2, to, depth + 1);
            return;
        }
        for (int i = 0; i < NX; i++)
            if (isfinite(iv_magnitude(enclosed[i])))
                piece.area[i] = (piece.peak[i] = iv_magnitude(enclosed[i])) * duration;
    }
    for (int i = 0; i < NX; i++) {
        span->residual->area[i] += piece.area[i];
        span->residual->peak[i] = greater(span->residual->peak[i], piece.peak[i]);
    }
}

void sampled_add(const Problem *problem, const Piece *piece, double from, double to, Transient *residual)
{
    integrate(&(Span){problem, piece, residual, 0}, from, to, 0);
}
