/* The mesh of the horizon: where its nodes go, and the guess that it starts with. */
#include <string.h>

#include "solver.h"

static const double AIM = 0.7;        /* the share of the tolerance that a new segment aims at */
static const double COARSENING = 0.7; /* the least demand, unless a segment is all but exact: a mesh thins slowly */
enum { MOST_PARTS = 8 };

static void adopt(Solver *solver, int count)
{
    solver->plan.count = solver->plan.first + count;
    solver->nlp.count = count;
    solver->nlp.segment = solver->plan.at + solver->plan.first;
    for (int k = 0; k <= count; k++) {
        solver->nlp.segment[k].t = solver->nodes[k];
        solver->nlp.segment[k].h = k < count ? solver->nodes[k + 1] - solver->nodes[k] : 0;
        solver->nlp.segment[k].demand = 1;
    }
}

/* Moves each inner node onto a parameter's knot, if one lies alone nearby: no polynomial follows a step well. */
static void snap_to_knots(const Solver *solver, double *nodes, int count)
{
    for (int k = 1; k < count && NP > 0 && solver->refining; k++) {
        const double from = lerp(nodes[k], nodes[k - 1], k > 1 ? 0.5 : 0.95);
        const double to = lerp(nodes[k], nodes[k + 1], k < count - 1 ? 0.5 : 0.95);
        const double knot = signals_next_knot(&solver->signals, from);
        if (knot <= to && signals_next_knot(&solver->signals, knot) > to)
            nodes[k] = knot;
    }
}

static bool holds_a_row(const Plan *plan)
{
    bool held = false;
    for (int k = plan->first; k < plan->count; k++)
        for (int r = 0; r < NROW; r++)
            held |= plan->at[k].held[NV + r] != FREE;
    return held;
}

/* The back-off rises until the earliest next takeover and then levels, and no line covers that corner well. It gets
 * a node if the old plan was held by a constraint, or if it falls early in the first segment. A node nearby
 * will do, and a fresh mesh's is moved there. */
static int add_corner(Solver *solver, const Plan *old, int count, bool fresh)
{
    double *nodes = solver->nodes;
    const double corner = solver->room.until;
    if (NROW == 0 || !solver->refining || solver->settings.tightening == TIGHTEN_NONE || corner <= nodes[0] ||
        corner >= nodes[count] || count == solver->settings.max_segments)
        return count;
    int k = 0;
    while (nodes[k + 1] < corner)
        k++;
    const double share = (corner - nodes[k]) / (nodes[k + 1] - nodes[k]);
    const int nearest = k + (share > 0.5);
    if (!(k == 0 && share < 0.6) && !holds_a_row(old))
        return count;
    if (nearest > 0 && lesser(share, 1 - share) < (fresh ? 0.3 : 0.15)) {
        nodes[nearest] = fresh && nearest < count ? corner : nodes[nearest];
        return count;
    }
    memmove(nodes + k + 2, nodes + k + 1, (count - k) * sizeof *nodes);
    nodes[k + 1] = corner;
    return count + 1;
}

/* Reads an old plan at times that never go back. Past its end, the last state and input are held. */
typedef struct {
    const Plan *plan;
    int k;
    Curve curve;
} Reader;

static const Segment *read_plan(Reader *reader, double t, double inside, double *z, double *rate)
{
    const Plan *plan = reader->plan;
    const int before = reader->k;
    reader->k += before < plan->first;
    while (reader->k < plan->count - 1 && plan->at[reader->k + 1].t <= inside)
        reader->k++;
    const Segment *segment = &plan->at[reader->k];
    if (reader->k != before)
        curve_trace(segment, &reader->curve);
    const bool past = inside > segment->t + segment->h;
    curve_read(&reader->curve, past ? 1 : (t - segment->t) / segment->h, z, rate);
    for (int i = 0; i < NX; i++)
        rate[i] = past ? 0 : rate[i] / segment->h;
    return segment;
}

static void carry_segment(const Nlp *nlp, Reader *reader, double shift, Segment *segment)
{
    const double t = segment->t + shift, h = segment->h;
    double z[NZ], rate[NZ];
    read_plan(reader, t, t + 1e-6 * h, z, rate);
    memcpy(segment->w + NV, z, NX * sizeof *z);
    memset(segment->w, 0, NV * sizeof *z);
    const Segment *source = &reader->plan->at[reader->k], *last = &reader->plan->at[reader->plan->count - 1];
    while (source < last && source[1].t <= t + h / 2)
        source++;
    for (int j = 0; j < NS; j++) {
        read_plan(reader, t + COLLOCATION[j].s * h, t + lerp(1e-6, 1 - 1e-6, COLLOCATION[j].s) * h, z, rate);
        memcpy(segment->slope[j], rate, NX * sizeof *rate);
        for (int b = 0; b < NS; b++)
            add_scaled(segment->w + b * NU, COLLOCATION_TO_INPUT[b][j], z + NX, NU);
    }
    for (int j = 0; j < NV; j++)
        segment->w[j] = lesser(greater(segment->w[j], nlp->lower[j]), nlp->upper[j]);
    memcpy(segment->costate, source->costate, sizeof source->costate);
    memcpy(segment->price, source->price, sizeof source->price);
    memcpy(segment->held, source->held, sizeof source->held);
}

/* Fills the mesh in `nodes` from an old plan. The horizon's first state is given. */
static void carry_over(Solver *solver, const Plan *old, double shift, int count, const double *state)
{
    Reader reader;
    reader.plan = old;
    reader.k = old->first - 1;
    adopt(solver, count);
    Nlp *nlp = &solver->nlp;
    for (int k = 0; k < nlp->count; k++)
        carry_segment(nlp, &reader, shift, &nlp->segment[k]);
    nlp->segment[nlp->count] = old->at[old->count];
    memcpy(nlp->segment[0].w + NV, state, NX * sizeof *state);
}

/* Zero if that is inside the bounds, and never on one, where sqrt or log of an input may have no derivative. */
static double resting_input(const Nlp *nlp, int j, double offset)
{
    const double margin = 0.05 * lesser(nlp->upper[j] - nlp->lower[j], nlp->unit[j]);
    const double rest = lesser(greater(0, nlp->lower[j] + margin), nlp->upper[j] - margin);
    return lesser(greater(rest + offset * nlp->unit[j], nlp->lower[j] + margin), nlp->upper[j] - margin);
}

void mesh_start_cold(Solver *solver, const double *state, bool unsettle)
{
    const int count = solver->settings.segments;
    for (int k = 0; k <= count; k++)
        solver->nodes[k] = lerp(solver->settings.delay, solver->span, (double)k / count);
    snap_to_knots(solver, solver->nodes, count);
    memset(solver->plan.at + solver->plan.first, 0, (count + 1) * sizeof(Segment));
    adopt(solver, count);
    for (int k = 0; k <= count; k++) {
        double *w = solver->nlp.segment[k].w;
        for (int j = 0; j < NV; j++)
            w[j] = resting_input(&solver->nlp, j, unsettle ? 0.3 * cos(1 + j % NU + 3.0 * k / count) : 0);
        for (int i = 0; i < NX; i++)
            w[NV + i] = state[i] + (unsettle && k > 0 ? 0.01 * solver->nlp.nominal[i] * (1 + sin(i)) : 0);
    }
}

/* Segments for each second that the old plan called for at t. It falls off gradually beside a fine segment. */
static double density(const Plan *old, int *k, double t, double *until)
{
    while (*k < old->count && old->at[*k + 1].t <= t)
        ++*k;
    if (*k == old->count) {
        *until = INFINITY;
        return 0;
    }
    const Segment *segment = &old->at[*k];
    const double own = segment->demand / segment->h;
    double beside = *k > old->first ? segment[-1].demand / segment[-1].h : 0;
    if (*k + 1 < old->count)
        beside = greater(beside, segment[1].demand / segment[1].h);
    *until = segment[1].t;
    return greater(own, lesser(beside / 2, 1.5 * own));
}

/* What needed a fine mesh may be fixed in plant time, or may recede with the horizon: this allows for both.
 * Fills `corners` with the number of segments wanted up to each time, and returns how many it wrote. */
static int accumulate_demand(Solver *solver, const Plan *old, double shift)
{
    const double least = solver->settings.segments / solver->settings.horizon;
    Corner *corner = solver->corners;
    *corner = (Corner){solver->settings.delay, 0};
    for (int receding = old->first, fixed = old->first; corner->t < solver->span; corner++) {
        const double now = corner->t + solver->instant;
        double first, second;
        const double wanted = greater(density(old, &receding, now, &first), density(old, &fixed, now + shift, &second));
        const double t = lesser(greater(lesser(first, second - shift), now), solver->span);
        corner[1] = (Corner){t, corner->value + (solver->refining ? greater(wanted, least) : least) * (t - corner->t)};
    }
    return corner - solver->corners + 1;
}

/* A plant that rides a constraint and has hardly moved, with no change of a parameter in sight, poses the old problem
 * again. */
static bool is_steady(const Solver *solver, const Plan *old, const double *state)
{
    double moved[NX];
    for (int i = 0; i < NX; i++)
        moved[i] = state[i] - old->at[old->first].w[NV + i];
    return holds_a_row(old) && norm_of(&solver->norm, moved) <= 3 * solver->settings.threshold &&
           signals_next_knot(&solver->signals, old->origin - solver->plan.origin) > solver->span;
}

void mesh_start_warm(Solver *solver, const Plan *old, const double *state)
{
    const double shift = is_steady(solver, old, state) ? 0 : solver->plan.origin - old->origin;
    const double total = solver->corners[accumulate_demand(solver, old, shift) - 1].value;
    const int count = lesser(greater(ceil(total - 0.3), 1), solver->settings.max_segments);
    const Corner *corner = solver->corners;
    for (int k = 0; k < count; k++) {
        const double share = total * k / count;
        while (corner[1].value < share)
            corner++;
        solver->nodes[k] = lerp(corner->t, corner[1].t, (share - corner->value) / (corner[1].value - corner->value));
    }
    solver->nodes[count] = solver->span;
    snap_to_knots(solver, solver->nodes, count);
    carry_over(solver, old, shift, add_corner(solver, old, count, true), state);
}

bool mesh_start_simulated(Solver *solver, const double *state)
{
    double controls[NV];
    for (int j = 0; j < NV; j++)
        controls[j] = resting_input(&solver->nlp, j, 0);
    if (!gap_roll_out(solver, controls, state, &solver->spare))
        return false;
    mesh_start_warm(solver, &solver->spare, state);
    return true;
}

static inline double root(double x, int order) { return order == 1 ? x : order == 2 ? sqrt(x) : pow(x, 1.0 / order); }

/* The residual for each second goes as h^NS. Of a segment that straddles the budget's end, only the start counts. */
static double budget_demand(const Solver *solver, int k)
{
    const Segment *segment = &solver->plan.at[k];
    if (segment->t >= solver->budget.until)
        return 0;
    const double ratio = norm_of(&solver->norm, solver->measured[k].residual.area) / (solver->budget.rate * segment->h);
    const double demand = lesser(root(ratio, NS), MOST_PARTS), early = (solver->budget.until - segment->t) / segment->h;
    return early < 1 ? lesser(demand, 1 / early + 0.5) : demand;
}

/* A segment's eta goes as h^(NS + 1). The budget gets only the segments that the tolerance leaves. */
bool mesh_assess(Solver *solver)
{
    bool over = false;
    double spare = 0.8 * solver->settings.max_segments, wanted = 0;
    for (int k = solver->plan.first; k < solver->plan.count; k++) {
        Segment *segment = &solver->plan.at[k];
        const Measured *m = &solver->measured[k];
        double ratio = 0;
        for (int i = 0; i < NX; i++) {
            const double left = greater(solver->allowed[i] - m->jump[i], solver->allowed[i] / 2);
            ratio = greater(m->residual.area[i] / left, ratio);
        }
        over |= ratio > 1;
        const double least = ratio < 1e-6 ? COARSENING * COARSENING : COARSENING;
        segment->demand = lesser(greater(root(ratio / AIM, NS + 1), least), MOST_PARTS);
        spare -= segment->demand;
        wanted += greater(budget_demand(solver, k) - segment->demand, 0);
    }
    for (int k = solver->plan.first; k < solver->plan.count && wanted > 0 && spare > 0; k++) {
        Segment *segment = &solver->plan.at[k];
        segment->demand += lesser(spare / wanted, 1) * greater(budget_demand(solver, k) - segment->demand, 0);
    }
    return over;
}

static inline int parts_of(const Solver *solver, const Segment *segment, double least)
{
    return segment->demand > least && segment->h > 1e4 * solver->instant ? (int)greater(ceil(segment->demand - 0.1), 2)
                                                                         : 1;
}

bool mesh_refine(Solver *solver, double least)
{
    const Nlp *nlp = &solver->nlp;
    const double *state = solver->spare.at[solver->plan.first].w + NV;
    int count = 0;
    if (!solver->refining)
        return false;
    for (int k = 0; k < nlp->count; k++)
        count += parts_of(solver, &nlp->segment[k], least);
    if (count > solver->settings.max_segments) {
        solver->nlp.collocated_cost = NS > 1;
        /* Splitting wastes segments, so a mesh that is full is spread afresh, twice at most. */
        if (solver->work.mesh_full++ >= 2)
            return false;
        plan_copy(&solver->plan, &solver->spare);
        mesh_start_warm(solver, &solver->spare, state);
        return true;
    }
    double *nodes = solver->nodes;
    for (int k = 0; k < nlp->count; k++) {
        const Segment *segment = &nlp->segment[k];
        const int parts = parts_of(solver, segment, least);
        for (int j = 0; j <= parts; j++)
            nodes[j] = j < parts ? segment->t + segment->h * j / parts : segment[1].t;
        snap_to_knots(solver, nodes, parts);
        nodes += parts;
    }
    count = add_corner(solver, &solver->plan, count, false);
    if (count == nlp->count)
        return false;
    plan_copy(&solver->plan, &solver->spare);
    carry_over(solver, &solver->spare, 0, count, state);
    return true;
}
