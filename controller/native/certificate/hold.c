#include "certificate/hold.h"

/* epsilon: how far any sample that bears on t may be from the grid. */
static double grid_error(const Timing *timing, double t)
{
    return timing->jitter + timing->drift * (t + 3 * timing_bearing(timing));
}

double hold_lag(const Timing *timing) { return timing->sample_period / 2 + timing_gap_error(timing); }

double hold_misalignment(const Timing *timing, double t)
{
    return fabs(remainder(t, timing->sample_period)) + grid_error(timing, t);
}

/* a . u and its slope, at a share s of a piece. The input's degree is at most 2, so the slope is a line. */
static double value_at(const Piece *piece, const double *a, double s, double *slope)
{
    double value = 0, by_s = 0;
    for (int j = NS; j >= 0; j--) {
        by_s = by_s * s + value;
        value = value * s + dot(a, piece->curve.power[j] + NX, NU);
    }
    *slope = by_s / piece->h;
    return value;
}

/* How a . u and its slope change across the node at a piece's start. */
static double step_at(const Piece *piece, const double *a, double *kink)
{
    double before, after;
    const double step = value_at(piece, a, 0, &after) - value_at(piece - 1, a, 1, &before);
    *kink = fabs(after - before);
    return step;
}

/* The pieces [first, last] that come within `margin` of a span of piece k. */
typedef struct {
    int first, last;
    double from, to;
} Window;

static Window window_of(const Trajectory *trajectory, int k, double from, double to, double margin)
{
    Window window = {k, k, from - margin, to + margin};
    while (window.first > 0 && trajectory->piece[window.first].t > window.from)
        window.first--;
    while (window.last + 1 < trajectory->count && trajectory->piece[window.last + 1].t < window.to)
        window.last++;
    return window;
}

static Interval part_in(const Window *window, const Piece *piece)
{
    return (Interval){clamp((window->from - piece->t) / piece->h, 0, 1),
                      clamp((window->to - piece->t) / piece->h, 0, 1)};
}

/* The largest slope of a . u in a window, and the slope's total variation. */
static double steepest(const Trajectory *trajectory, const Window *window, const double *a, double *variation)
{
    double largest = 0, before = 0;
    *variation = 0;
    for (int k = window->first; k <= window->last; k++) {
        const Interval part = part_in(window, &trajectory->piece[k]);
        double first, last;
        value_at(&trajectory->piece[k], a, part.lo, &first);
        value_at(&trajectory->piece[k], a, part.hi, &last);
        largest = greater(largest, greater(fabs(first), fabs(last)));
        *variation += fabs(last - first) + (k > window->first ? fabs(first - before) : 0);
        before = last;
    }
    return largest;
}

static double overlap(double from, double to, double centre, double radius)
{
    return greater(lesser(to, centre + radius) - greater(from, centre - radius), 0);
}

/* The share of a step at a node that delta may have between two times. It is the whole while the sample next to the
 * node may be on the wrong side of it. Further off, only the part of the mean's period that is across the node counts.
 */
static double share_of_step(const Timing *timing, double node, double from, double to)
{
    const double near = hold_misalignment(timing, node);
    const bool within = from < node + near - timing->instant && to > node - near + timing->instant;
    return within ? 1 : lesser(near / timing->sample_period, 1);
}

static void add_step(const Timing *timing, double node, double step, double from, double to, Hold *hold)
{
    const double h = timing->sample_period, d = timing_gap_error(timing), near = hold_misalignment(timing, node);
    const double affected = overlap(from, to, node, timing_bearing(timing));
    const double on_grid = lesser(near, h / 4), off_grid = d * (1 + d / h); /* the two parts of w, for a unit step */
    const double area = overlap(from, to, node, near) + affected * lesser(near / h, 1);
    hold->delta.peak += step * share_of_step(timing, node, from, to);
    hold->delta.area += step * lesser(lesser(area, affected), 2 * (on_grid + off_grid));
    hold->w.peak += step * (on_grid + off_grid);
    hold->w.area += step * (on_grid + off_grid) * affected;
    hold->w_at_samples += step * off_grid;
}

static void hold_one(const Claim *claim, int k, double from, double to, const double *a, Hold *hold)
{
    const Timing *timing = &claim->problem->timing;
    const Trajectory *trajectory = claim->trajectory;
    const double h = timing->sample_period, d = timing_gap_error(timing), epsilon = grid_error(timing, to);
    const Window near = window_of(trajectory, k, from, to, timing_bearing(timing));
    const Window far = window_of(trajectory, k, from, to, 2 * timing_bearing(timing));
    double variation, first, last;
    const double slope = steepest(trajectory, &near, a, &variation);
    const double far_slope = steepest(trajectory, &far, a, &variation);
    value_at(&trajectory->piece[k], a, 0, &first);
    value_at(&trajectory->piece[k], a, 1, &last);
    const double bend = fabs(last - first) / trajectory->piece[k].h;

    *hold = (Hold){.delta.lasting = slope * hold_lag(timing)};
    hold->w_at_samples = epsilon * h / 2 * (far_slope + variation) + far_slope * d * d;
    hold->w.lasting = hold->w_at_samples + slope * greater(h * h / 8, d * (h + d) / 2);
    hold->creep = epsilon * h / 2 * bend + far_slope * d * d / (2 * (h - d));
    for (int node = near.first + 1; node <= near.last; node++) {
        double kink;
        add_step(timing, trajectory->piece[node].t, fabs(step_at(&trajectory->piece[node], a, &kink)), from, to, hold);
    }
}

void hold_over(const Claim *claim, int k, double from, double to, Hold *hold)
{
    const Trajectory *trajectory = claim->trajectory;
    const Window near = window_of(trajectory, k, from, to, timing_bearing(&claim->problem->timing));
    for (int u = 0; u < NU; u++) {
        double a[NU] = {0};
        a[u] = 1;
        hold_one(claim, k, from, to, a, &hold[u]);
        hold[u].applied = (Interval){INFINITY, -INFINITY};
        for (int n = near.first; n <= near.last; n++) {
            const Interval part = part_in(&near, &trajectory->piece[n]);
            double hull[NS + 1];
            for (int j = 0; j <= NS; j++)
                hull[j] = trajectory->piece[n].curve.hull[j][NX + u];
            if (part.hi > 0)
                hull_restrict(hull, NS + 1, part.lo, part.hi);
            hold[u].applied = iv_join(hold[u].applied, hull_range(hull, NS + 1));
        }
    }
}

void hold_at_node(const Claim *claim, int k, double *jump)
{
    const Timing *timing = &claim->problem->timing;
    const Piece *piece = &claim->trajectory->piece[k];
    for (int u = 0; u < NU; u++) {
        double a[NU] = {0}, kink = 0;
        a[u] = 1;
        const double step = k > 0 ? fabs(step_at(piece, a, &kink)) : 0;
        jump[u] = timing_gap_error(timing) * step + grid_error(timing, piece->t) * timing->sample_period / 2 * kink;
    }
}

/* Before a node the mean may have a share of the step already, and after it, may lack one still. */
Interval hold_deviation(const Claim *claim, int k, double from, double to, const double *a)
{
    const Timing *timing = &claim->problem->timing;
    const Trajectory *trajectory = claim->trajectory;
    const Window near = window_of(trajectory, k, from, to, timing_bearing(timing) - timing->instant);
    double unused;
    Interval deviation = iv_widened(iv_point(0), hold_lag(timing) * steepest(trajectory, &near, a, &unused));
    for (int node = near.first + 1; node <= near.last; node++) {
        const Piece *piece = &trajectory->piece[node];
        const double step = step_at(piece, a, &unused) * share_of_step(timing, piece->t, from, to);
        const double toward = node > k ? step : -step;
        deviation = (Interval){deviation.lo + lesser(toward, 0), deviation.hi + greater(toward, 0)};
    }
    return deviation;
}

double hold_steps_near(const Claim *claim, int k, double from, double to, int u, double *slope)
{
    const Trajectory *trajectory = claim->trajectory;
    const Window far = window_of(trajectory, k, from, to, 2 * timing_bearing(&claim->problem->timing));
    double a[NU] = {0}, unused, steps = 0;
    a[u] = 1;
    *slope = steepest(trajectory, &far, a, &unused);
    for (int node = far.first + 1; node <= far.last; node++)
        steps += fabs(step_at(&trajectory->piece[node], a, &unused));
    return steps;
}

double hold_next_change(const Claim *claim, int k, double t)
{
    const Timing *timing = &claim->problem->timing;
    const double start = claim->trajectory->piece[k].t, end = claim->trajectory->piece[k + 1].t;
    const double changes[] = {start + hold_misalignment(timing, start), start + timing_bearing(timing),
                              end - timing_bearing(timing), end - hold_misalignment(timing, end)};
    double next = end;
    for (int n = 0; n < 4; n++)
        if (changes[n] > t + timing->instant)
            next = lesser(next, changes[n]);
    return next;
}
