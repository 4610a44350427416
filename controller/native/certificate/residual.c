/* The model's graph is evaluated on polynomial models along the piece, which gives the residual as a polynomial and a
 * remainder. Its magnitude is integrated through Bernstein coefficients, and a span is halved while the remainder
 * matters. Every span's bound is sound, however early the halving stops. */
#include "certificate/residual.h"

#include <string.h>

#include "certificate/enclosure.h"
#include "certificate/model.h"
#include "certificate/sampled.h"
#include "math/chebyshev.h"

/* Soundness: of a polynomial's size. It covers the change to Bernstein coefficients, and their subdivision. */
static const double HULL_ROUNDING = 0x1p-40;

/* Tuning. A remainder matters if it is over LOOSE of the polynomial's mean, and its area is over NEGLIGIBLE of `fine`.
 * A polynomial whose largest value would give under FLAT of that area is not integrated. */
static const double LOOSE = 0.04, NEGLIGIBLE = 0.01, FLAT = 0.01;
static const double OF_TERMS = 1e-11; /* of the rate: a remainder this small is rounding, which halving cannot lower */
enum { MOST_HALVINGS = 400, DEEPEST = 45 };

/* Tuning: a node is put on each step in time, which leaves the step undecided within these of the piece's ends. */
static const double SLIVER = 1e-7, SLIVER_OF_TIME = 1e-11;

typedef struct {
    double from, to; /* in the piece's s */
    Transient bound;
    bool loose;
} Span;

static void expand_context(const Signals *signals, double from, double to, Polynomial *context)
{
    double first[NCONTEXT], last[NCONTEXT];
    signals_at(signals, from, (from + to) / 2, first);
    signals_at(signals, to, (from + to) / 2, last);
    for (int i = 0; i < NCONTEXT; i++)
        if (i > 0 && first[i] == last[i])
            pm_interval(&context[i], iv_point(first[i]));
        else
            pm_from_powers(&context[i], (double[]){first[i], last[i] - first[i]}, 2, 0, 1);
}

/* `size` is that of each rate. */
static void expand(const Problem *problem, const Piece *piece, const Span *span, Expansion *expansion, double *size)
{
    Polynomial z[NZ], context[NCONTEXT], rate[NX];
    double powers[NZ][NS + 1];
    for (int i = 0; i < NZ; i++) {
        for (int j = 0; j <= NS; j++)
            powers[i][j] = piece->curve.power[j][i];
        pm_from_powers(&z[i], powers[i], NS + 1, span->from, span->to);
    }
    expand_context(&problem->signals, piece->t + span->from * piece->h, piece->t + span->to * piece->h, context);
    expand_rate(z, context, rate);
    for (int i = 0; i < NX; i++) {
        Polynomial slope, residual;
        for (int j = 1; j <= NS; j++)
            powers[i][j] *= j / piece->h;
        pm_from_powers(&slope, powers[i] + 1, NS, span->from, span->to);
        pm_sub(&residual, &slope, &rate[i]);
        pm_to_hull(&residual, expansion->hull[i]);
        expansion->rest[i] = residual.r + HULL_ROUNDING * residual.size;
        size[i] = rate[i].size;
    }
}

/* Of one state's residual over a span of this duration. Returns the polynomial's mean magnitude. */
static double bound_state(const double *hull, double rest, double duration, double fine, double *area, double *peak)
{
    const double top = iv_magnitude(hull_range(hull, TERMS));
    const double mean = top * duration > FLAT * NEGLIGIBLE * fine ? hull_area(hull, TERMS) : top;
    *area = (mean + rest) * duration;
    *peak = top + rest;
    return mean;
}

static void prove(const Problem *problem, const Piece *piece, Span *span, Expansion *expansion)
{
    const double duration = (span->to - span->from) * piece->h;
    double size[NX];
    expand(problem, piece, span, expansion, size);
    span->loose = false;
    for (int i = 0; i < NX; i++) {
        const double rest = expansion->rest[i], fine = problem->fine[i];
        const double mean =
            bound_state(expansion->hull[i], rest, duration, fine, &span->bound.area[i], &span->bound.peak[i]);
        span->loose |= rest > LOOSE * mean + OF_TERMS * size[i] && rest * duration > NEGLIGIBLE * fine;
    }
}

static Span proved(const Problem *problem, const Piece *piece, double from, double to)
{
    Span span = {.from = from, .to = to};
    Expansion expansion;
    prove(problem, piece, &span, &expansion);
    return span;
}

static void add_span(const Span *span, Transient *residual)
{
    for (int i = 0; i < NX; i++) {
        residual->area[i] += span->bound.area[i];
        residual->peak[i] = greater(residual->peak[i], span->bound.peak[i]);
    }
}

/* Adds a proved span, or its halves if it is loose. Two loose halves share the halvings that are left. */
static void add_tightly(const Problem *problem, const Piece *piece, const Span *span, int halvings, int depth,
                        Transient *residual)
{
    if (!span->loose || halvings < 1 || depth == DEEPEST) {
        add_span(span, residual);
        return;
    }
    const double middle = (span->from + span->to) / 2;
    const Span left = proved(problem, piece, span->from, middle), right = proved(problem, piece, middle, span->to);
    const int each = (halvings - 1) / (left.loose && right.loose ? 2 : 1);
    add_tightly(problem, piece, &left, each, depth + 1, residual);
    add_tightly(problem, piece, &right, each, depth + 1, residual);
}

/* Cutting a sliver off each end spares the many halvings that a step at a node would take. */
static void add_trimmed(const Problem *problem, const Piece *piece, const Span *span, Transient *residual)
{
    const double sliver = SLIVER + SLIVER_OF_TIME * fabs(problem->signals.origin + piece->t) / piece->h;
    if (NSTEP == 0 || !span->loose || 4 * sliver > span->to - span->from) {
        add_tightly(problem, piece, span, MOST_HALVINGS, 0, residual);
        return;
    }
    const double cuts[] = {span->from, span->from + sliver, span->to - sliver, span->to};
    for (int part = 0; part < 3; part++) {
        const Span trimmed = proved(problem, piece, cuts[part], cuts[part + 1]);
        add_tightly(problem, piece, &trimmed, MOST_HALVINGS, 0, residual);
    }
}

/* Between the parameters' knots. Returns whether one expansion did for all of it. */
static bool bound_afresh(const Problem *problem, const Piece *piece, double from, double to, Transient *residual,
                         Expansion *expansion)
{
    bool whole = !RATE_IS_OPAQUE;
    memset(residual, 0, sizeof *residual);
    for (double knot = piece->t + from * piece->h + problem->timing.instant; from < to;) {
        knot = signals_next_knot(&problem->signals, knot);
        const bool inside = knot < piece->t + to * piece->h - problem->timing.instant;
        Span span = {.from = from, .to = inside ? clamp((knot - piece->t) / piece->h, from, to) : to};
        if (RATE_IS_OPAQUE) {
            sampled_add(problem, piece, span.from, span.to, residual);
        } else {
            prove(problem, piece, &span, expansion);
            add_trimmed(problem, piece, &span, residual);
        }
        whole &= !inside && !span.loose;
        from = span.to;
    }
    for (int i = 0; i < NX; i++)
        if (!(residual->area[i] + residual->peak[i] < INFINITY)) {
            residual->area[i] = residual->peak[i] = INFINITY;
            whole = false;
        }
    return whole;
}

/* While the prediction stays by a jump, as dry friction keeps it, no polynomial follows the dynamics. The tube has all
 * of that residual. This estimate only spares it the tolerance. */
static void excuse_dwelling(const Problem *problem, Piece *piece)
{
    bool is_state[NZ + NCONTEXT];
    for (int j = 0; j < NZ + NCONTEXT; j++)
        is_state[j] = j < NX;
    memset(piece->excused, 0, sizeof piece->excused);
    for (int n = 0; n < NSAMPLE && NJUMP > 0; n++) {
        double point[NZ], by_s[NZ], at[NCONTEXT], size[NX] = {0};
        Interval z[NZ], context[NCONTEXT];
        curve_read(&piece->curve, SAMPLE[n], point, by_s);
        signals_within(&problem->signals, piece->t, piece->h, SAMPLE[n], at);
        interval_box(point, problem->blur, NZ, z);
        interval_box(at, NULL, NCONTEXT, context);
        enclosure_add_jumps(is_state, z, context, size);
        if (all_finite(size, NX))
            add_scaled(piece->excused, SAMPLE_WEIGHT[n] * piece->h, size, NX);
    }
}

void residual_measure(const Problem *problem, Piece *piece)
{
    piece->is_expanded = bound_afresh(problem, piece, 0, 1, &piece->residual, &piece->expansion);
    excuse_dwelling(problem, piece);
}

void residual_within(const Problem *problem, const Piece *piece, double from, double to, Transient *residual)
{
    if (!piece->is_expanded) {
        Expansion unused;
        bound_afresh(problem, piece, from, to, residual, &unused);
        return;
    }
    for (int i = 0; i < NX; i++) {
        double hull[TERMS];
        memcpy(hull, piece->expansion.hull[i], sizeof hull);
        hull_restrict(hull, TERMS, from, to);
        bound_state(hull, piece->expansion.rest[i], (to - from) * piece->h, problem->fine[i], &residual->area[i],
                    &residual->peak[i]);
    }
}
