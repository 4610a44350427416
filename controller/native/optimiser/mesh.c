#include "optimiser/mesh.h"

#include <string.h>

#include "optimiser/guess.h"

/* All of these are tuning. A segment's demand is how many segments its span should have. */
static const double AIM = 0.7;        /* the share of the tolerance that a new segment aims at */
static const double COARSENING = 0.7; /* the least demand: a mesh thins slowly, */
static const double EXACT = 1e-6;     /* but twice as fast where a segment has under this of its tolerance */
static const double BUDGETED = 0.8;   /* the share of max_segments that the budget may fill the mesh to */
static const double GRADING = 1.5;    /* the most that a finer neighbour raises a segment's density by */
static const double SPARED_IN_ALL = 0.3, SPARED_IN_ONE = 0.1; /* of a segment: a demand is rounded down by this */
static const double SHORTEST = 1e4;                           /* instants: no shorter segment is split */
static const double STEADY = 3; /* thresholds: a plant that has moved less has hardly moved */
static const double KNOT_REACH = 0.5, KNOT_REACH_AT_END = 0.95; /* of a segment: how far a node moves to a knot */
static const double EARLY_CORNER = 0.6;                         /* of the first segment */
static const double NEAR_FRESH = 0.3, NEAR_KEPT = 0.15;         /* of a segment: a node this near the corner will do */
static const double SAMPLE_REACH = 0.49;                        /* of a segment: how far a node moves to a sample */
static const double LAYER = 1.0 / 16;                           /* of a segment: the closer cut in a halved mesh */
static const double THRIFT = 0.7, LEAST_WEIGHT = 0.05;          /* of what the cost demands, while that does not fit */
enum { MOST_PARTS = 8 };

/* Moves each inner node that is no break onto the nearest sample, unless that would halve a segment beside it. */
static void snap_to_samples(Mesh *mesh, int count)
{
    const Timing *timing = &mesh->problem->timing;
    double *nodes = mesh->nodes;
    for (int k = 1; k < count; k++) {
        const double move = -remainder(nodes[k], timing->sample_period);
        const double beside = move > 0 ? nodes[k + 1] - nodes[k] : nodes[k] - nodes[k - 1];
        const bool is_break =
            breaks_next(&mesh->breaks, nodes[k] - 2 * mesh->breaks.apart) <= nodes[k] + mesh->breaks.apart;
        if (!is_break && fabs(move) < SAMPLE_REACH * beside)
            nodes[k] += move;
    }
}

static void adopt_nodes(Mesh *mesh, int count)
{
    if (mesh->on_samples && mesh->refining)
        snap_to_samples(mesh, count);
    mesh->plan.count = count;
    for (int k = 0; k <= count; k++) {
        mesh->plan.at[k].t = mesh->nodes[k];
        mesh->plan.at[k].h = k < count ? mesh->nodes[k + 1] - mesh->nodes[k] : 0;
        mesh->plan.at[k].demand = 1;
    }
}

/* Moves each inner node onto a parameter's knot, if one lies alone nearby: no polynomial follows a step well. */
static void snap_to_knots(const Mesh *mesh, double *nodes, int count)
{
    const Signals *signals = &mesh->problem->signals;
    for (int k = 1; k < count && NP > 0 && mesh->refining; k++) {
        const double from = lerp(nodes[k], nodes[k - 1], k > 1 ? KNOT_REACH : KNOT_REACH_AT_END);
        const double to = lerp(nodes[k], nodes[k + 1], k < count - 1 ? KNOT_REACH : KNOT_REACH_AT_END);
        const double knot = signals_next_knot(signals, from);
        if (knot <= to && signals_next_knot(signals, knot) > to)
            nodes[k] = knot;
    }
}

static bool has_active_row(const Plan *plan)
{
    bool active = false;
    for (int k = 0; k < plan->count; k++)
        for (int r = 0; r < FIRST_SOFT; r++)
            active |= plan->at[k].active[NV + r] != FREE;
    return active;
}

/* The back-off rises until the earliest next takeover and then levels, and no line covers that corner well. It gets
 * a node if a constraint was active in the old plan, or if it falls early in the first segment. A node nearby
 * will do, and a fresh mesh's is moved there. */
static int add_corner(Mesh *mesh, const Plan *old, int count, bool fresh)
{
    double *nodes = mesh->nodes;
    const double corner = mesh->corner;
    if (FIRST_SOFT == 0 || !mesh->refining || corner <= nodes[0] || corner >= nodes[count] ||
        count == mesh->max_segments)
        return count;
    int k = 0;
    while (nodes[k + 1] < corner)
        k++;
    const double share = (corner - nodes[k]) / (nodes[k + 1] - nodes[k]);
    const int nearest = k + (share > 0.5);
    if (!(k == 0 && share < EARLY_CORNER) && !has_active_row(old))
        return count;
    if (nearest > 0 && lesser(share, 1 - share) < (fresh ? NEAR_FRESH : NEAR_KEPT)) {
        nodes[nearest] = fresh && nearest < count ? corner : nodes[nearest];
        return count;
    }
    memmove(nodes + k + 2, nodes + k + 1, (count - k) * sizeof *nodes);
    nodes[k + 1] = corner;
    return count + 1;
}

static int place_breaks(Mesh *mesh, int count)
{
    return breaks_place(&mesh->breaks, mesh->nodes, count, mesh->max_segments);
}

static void carry_over(Mesh *mesh, const Plan *old, double shift, int count, const double *state)
{
    adopt_nodes(mesh, count);
    guess_from_plan(mesh->variables, old, shift, state, &mesh->plan);
}

void mesh_start_cold(Mesh *mesh)
{
    const Timing *timing = &mesh->problem->timing;
    const int count = mesh->segments;
    for (int k = 0; k <= count; k++)
        mesh->nodes[k] = lerp(timing->delay, timing->span, (double)k / count);
    snap_to_knots(mesh, mesh->nodes, count);
    adopt_nodes(mesh, place_breaks(mesh, count));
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
    double beside = *k > 0 ? segment[-1].demand / segment[-1].h : 0;
    if (*k + 1 < old->count)
        beside = greater(beside, segment[1].demand / segment[1].h);
    *until = segment[1].t;
    return greater(own, lesser(beside / 2, GRADING * own));
}

/* Reads a plan's demand at times that never go back. */
typedef struct {
    const Plan *plan;
    double shift;
    int receding, fixed;
} Profile;

/* What needed a fine mesh may be fixed in plant time, or may recede with the horizon: this allows for both. */
static double profile_density(Profile *profile, double t, double *until)
{
    double first, second;
    const double wanted = greater(density(profile->plan, &profile->receding, t, &first),
                                  density(profile->plan, &profile->fixed, t + profile->shift, &second));
    *until = lesser(*until, lesser(first, second - profile->shift));
    return wanted;
}

/* Fills `demands` with the number of segments wanted up to each time, and returns the total. What the cost demands
 * counts by `weight`. */
static double accumulate_demand(Mesh *mesh, const Plan *old, double shift, double weight)
{
    Profile residual = {old, shift, 0, 0}, cost = {&mesh->valued, mesh->plan.origin - mesh->valued.origin, 0, 0};
    const Timing *timing = &mesh->problem->timing;
    const double least = mesh->segments / timing->horizon;
    const double densest = mesh->on_samples ? 1 / timing->sample_period : INFINITY;
    Corner *corner = mesh->demands;
    *corner = (Corner){timing->delay, 0};
    for (; corner->t < timing->span; corner++) {
        const double now = corner->t + timing->instant;
        double until = timing->span;
        const double for_cost = lesser(weight * profile_density(&cost, now, &until), densest);
        const double wanted = greater(profile_density(&residual, now, &until), for_cost);
        const double t = clamp(until, now, timing->span);
        corner[1] = (Corner){t, corner->value + (mesh->refining ? greater(wanted, least) : least) * (t - corner->t)};
    }
    return corner->value;
}

/* A plant that rides a constraint and has hardly moved, with no change of a parameter in sight, poses the old problem
 * again. */
static bool is_steady(const Mesh *mesh, const Plan *old, const double *state)
{
    const Problem *problem = mesh->problem;
    double moved[NX];
    for (int i = 0; i < NX; i++)
        moved[i] = state[i] - old->at[0].w[NV + i];
    return has_active_row(old) && mesh->breaks.count == 0 &&
           norm_of(&problem->directions.norm, moved) <= STEADY * problem->timing.threshold &&
           signals_next_knot(&problem->signals, old->origin - mesh->plan.origin) > problem->timing.span;
}

void mesh_start_warm(Mesh *mesh, const Plan *old, const double *state)
{
    const double shift = is_steady(mesh, old, state) ? 0 : mesh->plan.origin - old->origin;
    double total = accumulate_demand(mesh, old, shift, 1);
    for (double weight = THRIFT; total > BUDGETED * mesh->max_segments && weight > LEAST_WEIGHT; weight *= THRIFT)
        total = accumulate_demand(mesh, old, shift, weight);
    const int count = clamp(ceil(total - SPARED_IN_ALL), 1, mesh->max_segments);
    const Corner *corner = mesh->demands;
    for (int k = 0; k < count; k++) {
        const double share = total * k / count;
        while (corner[1].value < share)
            corner++;
        mesh->nodes[k] = lerp(corner->t, corner[1].t, (share - corner->value) / (corner[1].value - corner->value));
    }
    mesh->nodes[count] = mesh->problem->timing.span;
    snap_to_knots(mesh, mesh->nodes, count);
    carry_over(mesh, old, shift, place_breaks(mesh, add_corner(mesh, old, count, true)), state);
}

void mesh_spread(Mesh *mesh)
{
    plan_copy(&mesh->plan, &mesh->coarse);
    mesh_start_warm(mesh, &mesh->coarse, mesh->coarse.at[0].w + NV);
}

static inline double root(double x, int order) { return order == 1 ? x : order == 2 ? sqrt(x) : pow(x, 1.0 / order); }

/* The residual for each second goes as h^NS. Of a segment that straddles the budget's end, only the start counts. */
static double budget_demand(const Mesh *mesh, const Piece *piece, Budget budget)
{
    if (piece->t >= budget.until)
        return 0;
    const double ratio = piece_error_norm(&mesh->problem->directions.norm, piece) / (budget.rate * piece->h);
    const double demand = lesser(root(ratio, NS), MOST_PARTS), early = (budget.until - piece->t) / piece->h;
    return early < 1 ? lesser(demand, 1 / early + 0.5) : demand;
}

/* A segment's eta goes as h^(NS + 1). The budget gets only the segments that the tolerance leaves. */
bool mesh_assess(Mesh *mesh, const Trajectory *trajectory, Budget budget)
{
    const Piece *pieces = trajectory->piece + trajectory->first;
    bool over = false;
    double unused = BUDGETED * mesh->max_segments, wanted = 0;
    for (int k = 0; k < mesh->plan.count; k++) {
        Segment *segment = &mesh->plan.at[k];
        double ratio = 0;
        for (int i = 0; i < NX; i++) {
            const double allowed = trajectory_allowed(mesh->problem, trajectory, &pieces[k], i);
            const double left = greater(allowed - pieces[k].jump[i], allowed / 2);
            ratio = greater(piece_error(&pieces[k], i) / left, ratio);
        }
        over |= ratio > 1;
        segment->demand =
            clamp(root(ratio / AIM, NS + 1), ratio < EXACT ? COARSENING * COARSENING : COARSENING, MOST_PARTS);
        unused -= segment->demand;
        wanted += greater(budget_demand(mesh, &pieces[k], budget) - segment->demand, 0);
    }
    for (int k = 0; k < mesh->plan.count && wanted > 0 && unused > 0; k++) {
        Segment *segment = &mesh->plan.at[k];
        segment->demand +=
            lesser(unused / wanted, 1) * greater(budget_demand(mesh, &pieces[k], budget) - segment->demand, 0);
    }
    return over;
}

/* A held input has one value for each sample, so a shorter segment gains nothing, and its moves widen the tube. */
static double most_parts(const Mesh *mesh, const Segment *segment)
{
    return mesh->on_samples ? greater(floor(segment->h / mesh->problem->timing.sample_period + SPARED_IN_ONE), 1)
                            : INFINITY;
}

static inline int parts_of(const Mesh *mesh, const Segment *segment, double least, bool for_accuracy)
{
    const bool splits = segment->demand > least && segment->h > SHORTEST * mesh->problem->timing.instant;
    const double most = for_accuracy ? INFINITY : most_parts(mesh, segment);
    return splits ? (int)lesser(greater(ceil(segment->demand - SPARED_IN_ONE), 2), most) : 1;
}

static Refinement split(Mesh *mesh, const Plan *plan, double least, bool for_accuracy, const Plan *source)
{
    int count = 0;
    if (!mesh->refining)
        return MESH_UNCHANGED;
    for (int k = 0; k < plan->count; k++)
        count += parts_of(mesh, &plan->at[k], least, for_accuracy);
    if (count > mesh->max_segments)
        return MESH_FULL;
    double *nodes = mesh->nodes;
    for (int k = 0; k < plan->count; k++) {
        const Segment *segment = &plan->at[k];
        const int parts = parts_of(mesh, segment, least, for_accuracy);
        for (int j = 0; j <= parts; j++)
            nodes[j] = j < parts ? segment->t + segment->h * j / parts : segment[1].t;
        snap_to_knots(mesh, nodes, parts);
        nodes += parts;
    }
    count = add_corner(mesh, plan, count, false);
    if (count == plan->count)
        return MESH_UNCHANGED;
    if (source == &mesh->plan) {
        plan_copy(source, &mesh->coarse);
        source = &mesh->coarse;
    }
    carry_over(mesh, source, 0, count, source->at[0].w + NV);
    return MESH_SPLIT;
}

Refinement mesh_refine(Mesh *mesh, double least, bool for_accuracy)
{
    return split(mesh, &mesh->plan, least, for_accuracy, &mesh->plan);
}

Refinement mesh_refine_for_cost(Mesh *mesh, double least, const Plan *source)
{
    return split(mesh, &mesh->valued, least, false, source);
}

static bool is_on_break(const Mesh *mesh, double t)
{
    return breaks_next(&mesh->breaks, t - 2 * mesh->breaks.apart) < t + mesh->breaks.apart;
}

void mesh_halve(const Mesh *mesh, Plan *halved)
{
    const Plan *plan = &mesh->plan;
    Segment *part = halved->at;
    int spare = mesh_halved_size(mesh->max_segments) - 2 * plan->count;
    for (int k = 0; k < plan->count; k++) {
        const Segment *segment = &plan->at[k];
        (part++)->t = segment->t;
        if ((k == 0 || is_on_break(mesh, segment->t)) && spare-- > 0)
            (part++)->t = segment->t + LAYER * segment->h;
        (part++)->t = segment->t + segment->h / 2;
        if ((k == plan->count - 1 || is_on_break(mesh, segment[1].t)) && spare-- > 0)
            (part++)->t = segment[1].t - LAYER * segment->h;
    }
    part->t = plan->at[plan->count].t;
    *halved = (Plan){part - halved->at, plan->origin, halved->at};
    for (part = halved->at; part < halved->at + halved->count; part++)
        part->h = part[1].t - part->t;
    guess_from_plan(mesh->variables, plan, 0, plan->at[0].w + NV, halved);
}
