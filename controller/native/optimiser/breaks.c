#include "optimiser/breaks.h"

#include <string.h>

#include "optimiser/model.h"

/* A break is located to within the first share of the plan's span and the second of plant time. */
static const double OF_SPAN = 1e-11, OF_TIME = 1e-13;
static const double APART = 100;                   /* of that: nearer breaks are one, and one so near a node is on it */
static const double REACH = 0.5;                   /* of a segment: how far a node moves */
static const double ANYWHERE = 0.3819660112501051; /* of a span: a point that is unlikely to be a break */
static const double LEAST_STEP = 1e-6;             /* of a parameter's size */
enum { LOOKS_PER_BREAK = 200, FEW_KNOTS = 8 };

typedef struct {
    const Signals *signals;
    Breaks *breaks;
    int switches, most, looks;
    double resolution;
    bool watched[SOME(NSWITCH)];
} Search;

static double resolution_of(const Problem *problem)
{
    return OF_SPAN * problem->timing.span + OF_TIME * fabs(problem->signals.origin);
}

static void branches_over(const Signals *signals, double from, double to, Interval *branches)
{
    Interval context[NCONTEXT];
    signals_enclose(signals, from, to, context);
    enclose_switches(context, branches);
}

/* Returns false if the breaks or the looks run out. */
static bool search_span(Search *search, double from, double to)
{
    Interval branches[SOME(NSWITCH)];
    Breaks *breaks = search->breaks;
    bool open = false;
    branches_over(search->signals, from, to, branches);
    for (int k = 0; k < search->switches; k++)
        open |= search->watched[k] && branches[k].lo != branches[k].hi;
    if (!open)
        return true;
    if (search->looks-- == 0)
        return false;
    if (to - from > search->resolution)
        return search_span(search, from, (from + to) / 2) && search_span(search, (from + to) / 2, to);
    if (breaks->count > 0 && from - breaks->time[breaks->count - 1] < breaks->apart)
        return true;
    if (breaks->count == search->most)
        return false;
    breaks->time[breaks->count++] = (from + to) / 2;
    return true;
}

/* A switch that even a single time leaves undecided sits on its edge, and has no break to find. */
static bool search_among(const Problem *problem, int switches, int most, Breaks *breaks)
{
    const double span = problem->timing.span;
    Search search = {&problem->signals, breaks, switches, most, LOOKS_PER_BREAK * most, resolution_of(problem), {0}};
    Interval branches[SOME(NSWITCH)];
    branches_over(&problem->signals, ANYWHERE * span, ANYWHERE * span, branches);
    for (int k = 0; k < switches; k++)
        search.watched[k] = branches[k].lo == branches[k].hi;
    breaks->count = 0;
    return search_span(&search, breaks->apart, span - breaks->apart);
}

/* Adds a time in its place, unless it is a break already. */
static void insert(Breaks *breaks, double t)
{
    int b = breaks->count;
    while (b > 0 && breaks->time[b - 1] > t + breaks->apart)
        b--;
    if (breaks->count == breaks->most || (b > 0 && breaks->time[b - 1] > t - breaks->apart))
        return;
    memmove(breaks->time + b + 1, breaks->time + b, (breaks->count++ - b) * sizeof t);
    breaks->time[b] = t;
}

static bool is_step(const Signals *signals, double before, double knot, double after)
{
    double left[NCONTEXT], right[NCONTEXT];
    bool step = false;
    signals_at(signals, knot, (before + knot) / 2, left);
    signals_at(signals, knot, (knot + after) / 2, right);
    for (int i = 1; i < NCONTEXT; i++)
        step |= fabs(left[i] - right[i]) > LEAST_STEP * fabs(left[i] + right[i]) + LEAST_STEP * LEAST_STEP;
    return step;
}

/* The parameters' knots: all of a few, and of many those that are steps. */
static void add_knots(const Problem *problem, Breaks *breaks)
{
    const Signals *signals = &problem->signals;
    const double end = problem->timing.span - breaks->apart, first = signals_next_knot(signals, breaks->apart);
    int count = 0;
    for (double t = first; t < end && count <= FEW_KNOTS; t = signals_next_knot(signals, t))
        count++;
    for (double before = 0, t = first, after; t < end; before = t, t = after) {
        after = lesser(signals_next_knot(signals, t), problem->timing.span);
        if (count <= FEW_KNOTS || is_step(signals, before, t, after))
            insert(breaks, t);
    }
}

void breaks_find(const Problem *problem, Breaks *breaks)
{
    breaks->count = 0;
    breaks->apart = APART * resolution_of(problem);
    if (NSWITCH > 0 && !search_among(problem, NSWITCH, breaks->most / 2, breaks))
        search_among(problem, NSTEP, breaks->most, breaks);
    if (NP > 0)
        add_knots(problem, breaks);
}

double breaks_next(const Breaks *breaks, double t)
{
    for (int b = 0; b < breaks->count; b++)
        if (breaks->time[b] > t + breaks->apart)
            return breaks->time[b];
    return INFINITY;
}

int breaks_place(const Breaks *breaks, double *nodes, int count, int most)
{
    for (int b = 0, k = 0, pinned = 0; b < breaks->count; b++) {
        const double t = breaks->time[b], next = b + 1 < breaks->count ? breaks->time[b + 1] : INFINITY;
        if (t < nodes[0] + breaks->apart || t > nodes[count] - breaks->apart)
            continue;
        while (nodes[k + 1] <= t)
            k++;
        const bool nearer_start = t - nodes[k] <= REACH * (nodes[k + 1] - nodes[k]);
        if (nearer_start && k > pinned) {
            pinned = k;
        } else if (!nearer_start && k + 1 < count && next > nodes[k + 1] + breaks->apart) {
            pinned = ++k;
        } else if (count < most) {
            memmove(nodes + k + 2, nodes + k + 1, (count++ - k) * sizeof *nodes);
            pinned = ++k;
        } else {
            continue;
        }
        nodes[pinned] = t;
    }
    return count;
}
