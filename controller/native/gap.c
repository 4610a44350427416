/* Simulates under a given input: from the measurement to the takeover, and over the horizon for a first guess. */
#include <string.h>

#include "solver.h"

static const double ROUGH = 10; /* a first guess may have this many times the tolerance */
enum { NEWTON_STEPS = 12, CHEAP_SEGMENTS = 8 };

static void solve_slopes(const Solver *solver, Segment *segment)
{
    Collocation collocation;
    for (int step = 0; step < NEWTON_STEPS; step++) {
        bool settled = step > 0;
        collocation_defect(&solver->signals, segment, &collocation);
        for (int j = 0; j < NS; j++)
            for (int i = 0; i < NX; i++)
                settled &= segment->h * fabs(collocation.defect[j][i]) <= 1e-4 * solver->fine[i];
        if (settled || !collocation_linearise(&solver->signals, segment, &collocation))
            return;
        add_scaled((double *)segment->slope, 1, (double *)collocation.correction, NS * NX);
    }
}

/* Makes segment k over [t, t + h] of the committed input's piece. */
static void make_segment(Solver *solver, const EtmpcRequest *request, int piece, double t, double h, const double *x)
{
    const int k = solver->plan.first;
    const double start = request->mesh[piece], duration = request->mesh[piece + 1] - start;
    Segment *segment = memset(&solver->plan.at[k], 0, sizeof *segment);
    Measured *m = &solver->measured[k];
    segment->t = t;
    segment->h = h;
    memcpy(segment->w + NV, x, NX * sizeof *x);
    for (int u = 0; u < NU; u++) {
        double hull[NS];
        hull_from_powers(request->input + (piece * NU + u) * NS, NS, hull);
        hull_restrict(hull, NS, (t - start) / duration, (t + h - start) / duration);
        for (int j = 0; j < NS; j++)
            segment->w[j * NU + u] = hull[j];
    }
    solve_slopes(solver, segment);
    curve_trace(segment, &m->curve);
    residual_span(solver, segment, &m->curve, 0, 1, &m->residual, NULL);
    memset(m->jump, 0, sizeof m->jump);
}

/* The last segment's error over what it may have. These segments cost no NLP, so the first few are held to 2% of
 * the threshold in all. */
static double error_ratio(const Solver *solver, double h)
{
    const EtmpcSettings *settings = &solver->settings;
    const double *area = solver->measured[solver->plan.first].residual.area;
    double ratio = 0, rate = solver->budget.until > 0 ? solver->budget.rate : INFINITY;
    if (!all_finite(area, NX))
        return INFINITY;
    if (!solver->refining)
        return h * settings->segments / settings->horizon * (1 - 1e-9);
    if (h * CHEAP_SEGMENTS > settings->delay)
        rate = lesser(rate, 0.02 * settings->threshold / settings->delay);
    for (int i = 0; i < NX; i++)
        ratio = greater(ratio, area[i] / settings->tolerance[i]);
    return greater(ratio, norm_of(&solver->norm, area) / (rate * h));
}

bool gap_predict(Solver *solver, const EtmpcRequest *request, double *x)
{
    Plan *plan = &solver->plan;
    memcpy(x, request->measurement, NX * sizeof *x);
    plan->first = 0;
    if (request->pieces > solver->gap_capacity)
        return false;
    for (int piece = 0; piece < request->pieces; piece++) {
        const double end = request->mesh[piece + 1];
        for (double t = request->mesh[piece], h = end - t; t < end;) {
            const int spare = solver->gap_capacity - plan->first - (request->pieces - piece);
            const double least = spare > 0 ? (end - t) / (spare * spare + 1.0) : end - t;
            h = (end - t) / ceil((end - t) / greater(h, least) - 1e-9);
            make_segment(solver, request, piece, t, h, x);
            const double ratio = error_ratio(solver, h);
            if (ratio > 1 && h > 2 * least) {
                h /= 2;
                continue;
            }
            if (isinf(ratio))
                return false;
            memcpy(x, solver->measured[plan->first++].curve.hull[NS], NX * sizeof *x);
            t = end - t - h < 1e-6 * h ? end : t + h;
            h *= ratio < 0.1 ? 2 : 1;
        }
    }
    return true;
}

bool gap_roll_out(const Solver *solver, const double *controls, const double *state, Plan *plan)
{
    const EtmpcSettings *settings = &solver->settings;
    const double longest = settings->horizon / settings->segments;
    *plan = (Plan){0, 0, solver->plan.origin, plan->at};
    Segment *segment = memset(plan->at, 0, sizeof *segment);
    segment->t = settings->delay;
    memcpy(segment->w + NV, state, NX * sizeof *state);
    for (double h = longest; segment->t < solver->span - 1e-9 * longest;) {
        Curve curve;
        Residual residual;
        if (plan->count == settings->max_segments || h < 1e-6 * longest)
            return false;
        segment->h = lesser(h, solver->span - segment->t);
        segment->demand = 1;
        memcpy(segment->w, controls, NV * sizeof *controls);
        memset(segment->slope, 0, sizeof segment->slope);
        solve_slopes(solver, segment);
        curve_trace(segment, &curve);
        residual_span(solver, segment, &curve, 0, 1, &residual, NULL);
        double ratio = all_finite(residual.area, NX) ? 0 : INFINITY;
        for (int i = 0; i < NX; i++)
            ratio = greater(residual.area[i] / (ROUGH * solver->allowed[i]), ratio);
        h = ratio > 1 ? segment->h / 2 : lesser(h * (ratio < 0.2 ? 1.5 : 1), longest);
        if (ratio > 1)
            continue;
        segment = memset(&plan->at[++plan->count], 0, sizeof *segment);
        segment->t = segment[-1].t + segment[-1].h;
        memcpy(segment->w + NV, curve.hull[NS], NX * sizeof *state);
    }
    return true;
}
