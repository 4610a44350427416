#include "optimiser/backoff.h"

#include <stddef.h>

static const double EARLY = 0.1; /* of the first segment: a corner before this lifts the line, and does not tilt it */

static double wanted(const Backoff *backoff, int direction, double t, double tube)
{
    const Margin *margin = &backoff->margin;
    const double delay = backoff->problem->timing.delay;
    const double ramp = t >= margin->until ? 1 : greater(t - delay, 0) / (margin->until - delay);
    tube = lesser(tube, margin->ceiling[direction]);
    const double full = HEADROOM * greater(tube, ramp * margin->tail[direction]) + ramp * margin->extra[direction];
    if (backoff->recovery == 0 || backoff->tube->cells == 0)
        return full;
    const Timing *timing = &backoff->problem->timing;
    const double answered = timing->mode == ETMPC_MODE_ETC ? timing->next_takeover : margin->until;
    if (t <= answered)
        return HEADROOM * tube;
    const double least = lesser(HEADROOM * tube_extent(backoff->tube, direction, answered), full);
    return lerp(least, full, lesser((t - answered) / backoff->recovery, 1));
}

/* Walks a span in stretches on which the wanted back-off is convex. */
typedef struct {
    const Backoff *backoff;
    int direction, cell;
    double now, to;
    double t[2], value[2]; /* at the ends of the stretch in hand */
} Walk;

static Walk walk_from(const Backoff *backoff, int direction, double from, double to)
{
    const Tube *tube = backoff->tube;
    int low = 0, high = tube->cells;
    while (high - low > 1) {
        const int middle = (low + high) / 2;
        if (tube->cell[middle].t <= from + backoff->problem->timing.instant)
            low = middle;
        else
            high = middle;
    }
    return (Walk){.backoff = backoff, .direction = direction, .cell = low, .now = from, .to = to};
}

static bool next_stretch(Walk *walk)
{
    const Tube *tube = walk->backoff->tube;
    const double instant = walk->backoff->problem->timing.instant, level = walk->backoff->margin.until;
    if (walk->now >= walk->to - instant)
        return false;
    const Cell *cell = walk->cell < tube->cells && walk->now < tube->end - instant ? &tube->cell[walk->cell] : NULL;
    walk->t[0] = walk->now;
    walk->t[1] = cell ? lesser(cell->t + cell->h, walk->to) : walk->to;
    if (walk->now < level - instant && level < walk->t[1] - instant)
        walk->t[1] = level;
    else
        walk->cell++;
    for (int side = 0; side < 2; side++) {
        const double radius = cell ? line_at(cell->line[walk->direction], (walk->t[side] - cell->t) / cell->h) : 0;
        walk->value[side] = wanted(walk->backoff, walk->direction, walk->t[side], radius);
    }
    walk->now = walk->t[1];
    return true;
}

/* From the first corner to the last, or steeper if `tilt`, so as to pass over the corners between. */
static Line chord(Walk walk, bool tilt)
{
    const double from = walk.now, h = walk.to - from;
    Line line = {0, 0};
    double tilted = -INFINITY;
    while (next_stretch(&walk)) {
        line = (Line){walk.t[0] == from ? walk.value[0] : line.start, walk.value[1]};
        for (int side = 0; side < 2 && tilt; side++) {
            const double s = (walk.t[side] - from) / h;
            if (s > EARLY)
                tilted = greater(tilted, line.start + (walk.value[side] - line.start) / s);
        }
    }
    return (Line){line.start, greater(line.end, tilted)};
}

Line backoff_cover(const Backoff *backoff, int direction, double from, double to, bool first)
{
    if (backoff->margin.until == 0)
        return (Line){0, 0};
    Walk walk = walk_from(backoff, direction, from, to);
    Line line = chord(walk, first);
    double lift = 0, top = 0;
    while (next_stretch(&walk))
        for (int side = 0; side < 2; side++) {
            lift = greater(lift, walk.value[side] - line_at(line, (walk.t[side] - from) / (to - from)));
            top = greater(top, walk.value[side]);
        }
    line = (Line){line.start + lift, line.end + lift};
    return !first && 2 * top < line.start + line.end ? (Line){top, top} : line;
}
