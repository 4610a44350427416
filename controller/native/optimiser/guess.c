#include "optimiser/guess.h"

#include <string.h>

#include "certificate/residual.h"
#include "optimiser/cost.h"
#include "optimiser/model.h"

static const double INSIDE = 1e-6;    /* of a segment: its ends are read from this far inside it */
static const double OFF_BOUND = 0.05; /* of an input's size: a resting input stays this far from its bounds */
static const double INPUT_SWAY = 0.3, STATE_NUDGE = 0.01; /* of their sizes, in an unsettled guess */

/* A simulation may have ROUGH times the tolerance. Under EASY of that, its step is lengthened. */
static const double ROUGH = 10, EASY = 0.2, LENGTHENING = 1.5;
static const double SHORTEST = 1e-6, AT_END = 1e-9; /* of its longest step */

/* Reads an old plan at times that never go back. */
typedef struct {
    const Plan *plan;
    int k;
    Curve curve;
} Reader;

static const Segment *read_plan(Reader *reader, double t, double inside, double *z, double *rate)
{
    const Plan *plan = reader->plan;
    const int before = reader->k;
    reader->k += before < 0;
    while (reader->k < plan->count - 1 && plan->at[reader->k + 1].t <= inside)
        reader->k++;
    const Segment *segment = &plan->at[reader->k];
    if (reader->k != before)
        segment_trace(segment, &reader->curve);
    const bool past = inside > segment->t + segment->h;
    curve_read(&reader->curve, past ? 1 : (t - segment->t) / segment->h, z, rate);
    for (int i = 0; i < NX; i++)
        rate[i] = past ? 0 : rate[i] / segment->h;
    return segment;
}

static void carry_segment(const Variables *variables, Reader *reader, double shift, Segment *segment)
{
    const double t = segment->t + shift, h = segment->h;
    double z[NZ], rate[NZ];
    read_plan(reader, t, t + INSIDE * h, z, rate);
    memcpy(segment->w + NV, z, NX * sizeof *z);
    memset(segment->w, 0, NV * sizeof *z);
    const Segment *source = &reader->plan->at[reader->k], *last = &reader->plan->at[reader->plan->count - 1];
    while (source < last && source[1].t <= t + h / 2)
        source++;
    for (int j = 0; j < NS; j++) {
        read_plan(reader, t + COLLOCATION[j].s * h, t + lerp(INSIDE, 1 - INSIDE, COLLOCATION[j].s) * h, z, rate);
        memcpy(segment->slope[j], rate, NX * sizeof *rate);
        for (int b = 0; b < NS; b++)
            add_scaled(segment->w + b * NU, COLLOCATION_TO_INPUT[b][j], z + NX, NU);
    }
    for (int j = 0; j < NV; j++)
        segment->w[j] = clamp(segment->w[j], variables->lower[j], variables->upper[j]);
    memcpy(segment->costate, source->costate, sizeof source->costate);
    memcpy(segment->multiplier, source->multiplier, sizeof source->multiplier);
    memcpy(segment->active, source->active, sizeof source->active);
}

void guess_from_plan(const Variables *variables, const Plan *old, double shift, const double *state, Plan *plan)
{
    Reader reader;
    reader.plan = old;
    reader.k = -1;
    for (int k = 0; k < plan->count; k++)
        carry_segment(variables, &reader, shift, &plan->at[k]);
    plan->at[plan->count] = old->at[old->count];
    memcpy(plan->at[0].w + NV, state, NX * sizeof *state);
}

/* Zero if that is inside the bounds, and never on one, where sqrt or log of an input may have no derivative. */
static double resting_input(const Variables *variables, int j, double offset)
{
    const double lower = variables->lower[j], upper = variables->upper[j];
    const double margin = OFF_BOUND * lesser(upper - lower, variables->unit[j]);
    const double rest = clamp(0, lower + margin, upper - margin);
    return clamp(rest + offset * variables->unit[j], lower + margin, upper - margin);
}

void guess_at_rest(const Variables *variables, const double *state, bool unsettle, Plan *plan)
{
    for (int k = 0; k <= plan->count; k++) {
        Segment *segment = &plan->at[k];
        const double phase = 1 + 3.0 * k / plan->count; /* about half a wave, with no symmetry */
        *segment = (Segment){.t = segment->t, .h = segment->h, .demand = segment->demand};
        for (int j = 0; j < NV; j++)
            segment->w[j] = resting_input(variables, j, unsettle ? INPUT_SWAY * cos(phase + j % NU) : 0);
        memcpy(segment->w + NV, state, NX * sizeof *state);
    }
    if (unsettle)
        guess_nudge(variables, plan);
}

void guess_nudge(const Variables *variables, Plan *plan)
{
    for (int k = 1; k <= plan->count; k++)
        for (int i = 0; i < NX; i++)
            plan->at[k].w[NV + i] += STATE_NUDGE * variables->unit[NV + i] * (1 + sin(i));
}

/* NaN where the model guesses nothing. */
static void read_given(const Problem *problem, const Plan *plan, const Segment *segment, double s, double *z)
{
    const double elapsed = segment->t + s * segment->h - plan->at->t;
    double context[NCONTEXT];
    segment_context(&problem->signals, segment, s, context);
    model_guess(context, plan->at->w + NV, &elapsed, z);
}

/* Returns whether any input is guessed. */
static bool take_given_inputs(const Problem *problem, const Variables *variables, const Plan *plan, Segment *segment)
{
    bool any = false;
    for (int j = 0; j < NS; j++) {
        double z[NZ];
        read_given(problem, plan, segment, NS > 1 ? j / (SOME(NS - 1) + 0.0) : 0.5, z);
        for (int u = 0, v = j * NU; u < NU; u++, v++)
            if (isfinite(z[NX + u])) {
                segment->w[v] = clamp(z[NX + u], variables->lower[v], variables->upper[v]);
                any = true;
            }
    }
    return any;
}

void guess_as_given(const Problem *problem, const Variables *variables, Plan *plan)
{
    for (Segment *segment = plan->at; segment < plan->at + plan->count; segment++) {
        double given[NZ], reached[NZ];
        if (take_given_inputs(problem, variables, plan, segment))
            collocation_solve(problem, segment);
        if (!all_finite((double *)segment->slope, NS * NX))
            memset(segment->slope, 0, sizeof segment->slope);
        segment_read(segment, &HULL[NS], reached);
        read_given(problem, plan, segment, 1, given);
        for (int i = 0; i < NX; i++) {
            segment[1].w[NV + i] = isfinite(given[i]) ? given[i] : reached[i];
            for (int j = 0; j < NS && isfinite(given[i]); j++)
                segment->slope[j][i] = (given[i] - segment->w[NV + i]) / segment->h;
        }
    }
}

/* Under a constant input. Returns the cost, or infinity if the state escapes or the segments are too few. */
static double simulate(const Problem *problem, const double *input, const double *allowed, int least, int most,
                       const double *state, Plan *plan)
{
    double cost = 0;
    const double longest = problem->timing.horizon / least, span = problem->timing.span;
    Segment *segment = memset(plan->at, 0, sizeof *segment);
    plan->count = 0;
    plan->origin = problem->signals.origin;
    segment->t = problem->timing.delay;
    memcpy(segment->w + NV, state, NX * sizeof *state);
    for (double h = longest; segment->t < span - AT_END * longest;) {
        if (plan->count == most || h < SHORTEST * longest)
            return INFINITY;
        Piece piece = {.t = segment->t, .h = lesser(h, span - segment->t)};
        segment->h = piece.h;
        segment->demand = 1;
        for (int j = 0; j < NV; j++)
            segment->w[j] = input[j % SOME(NU)];
        memset(segment->slope, 0, sizeof segment->slope);
        collocation_solve(problem, segment);
        segment_trace(segment, &piece.curve);
        residual_measure(problem, &piece);
        double ratio = all_finite(piece.residual.area, NX) ? 0 : INFINITY;
        for (int i = 0; i < NX; i++)
            ratio = greater(piece_error(&piece, i) / (ROUGH * allowed[i]), ratio);
        h = ratio > 1 ? segment->h / 2 : lesser(h * (ratio < EASY ? LENGTHENING : 1), longest);
        if (ratio > 1)
            continue;
        segment = memset(&plan->at[++plan->count], 0, sizeof *segment);
        segment->t = piece.t + piece.h;
        cost += cost_of_segment(problem, plan, segment - 1);
        memcpy(segment->w + NV, piece.curve.hull[NS], NX * sizeof *state);
    }
    return lesser(cost + cost_of_end(problem, plan), INFINITY);
}

/* The optimiser moves a steep front, such as an ignition, by less than its width in an iteration. An input at its bound
 * puts the front about where it is wanted. */
bool guess_by_simulation(const Problem *problem, const Variables *variables, const double *allowed, int least, int most,
                         const double *state, bool boldly, Plan *plan)
{
    double input[SOME(NU)] = {0};
    for (int u = 0; u < NU; u++)
        input[u] = resting_input(variables, u, 0);
    const double resting = simulate(problem, input, allowed, least, most, state, plan);
    if (!boldly)
        return isfinite(resting);
    double cheapest = resting;
    for (int side = 0; side < 2 * NU; side++) {
        const int u = side / 2;
        const double before = input[u];
        input[u] = side % 2 ? variables->upper[u] : variables->lower[u];
        const double cost = isfinite(input[u]) ? simulate(problem, input, allowed, least, most, state, plan) : INFINITY;
        input[u] = cost < cheapest ? input[u] : before;
        cheapest = lesser(cost, cheapest);
    }
    return cheapest < resting && isfinite(simulate(problem, input, allowed, least, most, state, plan));
}
