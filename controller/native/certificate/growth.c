#include "certificate/growth.h"

#include <string.h>

/* Tuning: an assumed box is this many times the foreseen error, and no side is under a share of the norm's. */
static const double BOX_INFLATION = 1.15, BOX_FLOOR = 1e-3;
static const double NOT_ZERO = 1e-300; /* so that no error at all is strictly inside the box */
static const double SPIKE = 1e3;       /* tuning: a peak this many times its mean */
enum { SWEEPS = 3 };

/* Near 0 it is the series 1 + x / 2 + x^2 / 6 + ..., with a larger last coefficient to cover the rest. */
double growth_exposure(double mu, double h)
{
    const double x = mu * h, near_zero = 1e-3, last_coefficient = 1.0 / 5;
    return fabs(x) < near_zero ? h * (1 + x / 2 + last_coefficient * x * x) : expm1(x) / mu;
}

typedef struct {
    Line line; /* above the solution throughout */
    double end, top;
} Growth;

/* Of b' = mu b + input. A convex solution lies under its chord, and a concave one under its tangent and its end. */
static inline Growth grow(double start, double mu, double exposed, double input, double h)
{
    const double rate = mu * start + input, end = start + exposed * rate;
    Line line = {start, end};
    if (mu < 0 && rate > 0)
        line = mu * h > -1 ? (Line){start, start + h * rate} : (Line){end, end};
    return (Growth){line, end, greater(start, end)};
}

double growth_top(double start, double mu, double input, double h)
{
    return grow(start, mu, growth_exposure(mu, h), input, h).top;
}

/* A transient enters as an input of its peak, or as an impulse that is `first` at once and at most `last` later.
 * The first cell takes the former, so that a plan can start on a bound, unless the peak is a mere spike. */
static inline Growth grow_with_transient(const Cell *cell, double start, double mu, double exposed, double input,
                                         double peak, double first, double last)
{
    const Growth steady = grow(start, mu, exposed, input + peak, cell->h),
                 bare = grow(start, mu, exposed, input, cell->h);
    const Line sudden = {bare.line.start + first, bare.line.end + last};
    const bool gradual = cell->t == 0 && peak * cell->h <= SPIKE * last;
    return (Growth){gradual ? steady.line : lower_line(steady.line, sudden), lesser(steady.end, bare.end + last),
                    lesser(steady.top, bare.top + last)};
}

double growth_of_transient(const Norm *norm, const double *area, double mu, double lipschitz, double h)
{
    const double summed = norm_sum(norm, area) * (mu > 0 ? exp(mu * h) : 1);
    return norm->p == 1 ? summed : lesser(norm_of(norm, area) * exp(lipschitz * h), summed);
}

static Growth grow_norm(const Norm *norm, const Cell *cell, double start)
{
    const Transient *transient = &cell->push.transient;
    const double effect = growth_of_transient(norm, transient->area, cell->growth, cell->lipschitz, cell->h);
    return grow_with_transient(cell, start, cell->growth, growth_exposure(cell->growth, cell->h), cell->pushed[NORM],
                               norm_of(norm, transient->peak), effect, effect);
}

/* The comparison system: each state grows by its own diagonal, driven by the others at the edge of `box`. */
typedef struct {
    const Matrix *metzler;
    const double *start;
    double exposed[NX];
} Comparison;

static Comparison compare(const Matrix *metzler, const double *start, double h)
{
    Comparison comparison = {metzler, start, {0}};
    for (int i = 0; i < NX; i++)
        comparison.exposed[i] = growth_exposure(metzler->at[i][i], h);
    return comparison;
}

static inline Growth grow_state(const Comparison *c, const Cell *cell, int i, const double *box)
{
    const double mu = c->metzler->at[i][i], area = cell->push.transient.area[i];
    const double input = cell->pushed[i] + greater(dot(c->metzler->at[i], box, NX) - mu * box[i], 0);
    return grow_with_transient(cell, c->start[i], mu, c->exposed[i], input, cell->push.transient.peak[i], area,
                               area * (1 + greater(mu, 0) * c->exposed[i]));
}

void growth_assume_box(const Directions *directions, const Matrix *metzler, const Cell *cell, const double *start,
                       bool scalar, double *box)
{
    const Comparison comparison = compare(metzler, start, cell->h);
    const double radius = grow_norm(&directions->norm, cell, start[NORM]).top;
    memcpy(box, start, NX * sizeof *box);
    for (int sweep = 0; sweep < SWEEPS; sweep++)
        for (int i = 0; i < NX; i++)
            box[i] = lesser(grow_state(&comparison, cell, i, box).top, radius * directions->dual[i]);
    for (int i = 0; i < NX; i++)
        box[i] = BOX_INFLATION * (scalar ? radius * directions->dual[i] : box[i]) +
                 BOX_FLOOR * radius * directions->dual[i] + NOT_ZERO;
}

bool growth_in_box(const Directions *directions, const Matrix *metzler, Cell *cell, const double *start, double *box,
                   double *end)
{
    const Growth norm = grow_norm(&directions->norm, cell, start[NORM]);
    const Comparison comparison = compare(metzler, start, cell->h);
    for (int d = 0; d < DIRECTIONS; d++) {
        cell->line[d] = (Line){norm.line.start * directions->dual[d], norm.line.end * directions->dual[d]};
        end[d] = norm.end * directions->dual[d];
    }
    double top[NX];
    bool inside = isfinite(norm.top);
    for (int i = 0; i < NX; i++) {
        top[i] = norm.top * directions->dual[i];
        if (cell->enclosed)
            top[i] = lesser(grow_state(&comparison, cell, i, box).top, top[i]);
        inside &= top[i] < box[i];
    }
    if (!inside || !cell->enclosed)
        return inside;
    memcpy(box, top, sizeof top);
    double first[NX], last[NX], implied[2][DIRECTIONS] = {{0}};
    for (int i = 0; i < NX; i++) {
        const Growth state = grow_state(&comparison, cell, i, box);
        cell->line[i] = lower_line(state.line, cell->line[i]);
        end[i] = lesser(state.end, end[i]);
        first[i] = cell->line[i].start;
        last[i] = cell->line[i].end;
    }
    reach_add(directions, 0, first, implied[0]);
    reach_add(directions, 0, last, implied[1]);
    for (int d = NX; d < DIRECTIONS; d++)
        cell->line[d] = lower_line((Line){implied[0][d], implied[1][d]}, cell->line[d]);
    for (int c = 0; c < NA; c++) {
        const double *normal = directions->normal[c], area = magnitude_dot(normal, cell->push.transient.area, NX);
        double row[NX];
        interval_row(normal, (const Interval(*)[NX])cell->jacobian, row);
        const double input = dot(row, box, NX) + cell->pushed[NX + c];
        const Growth own = grow_with_transient(cell, start[NX + c], 0, cell->h, input,
                                               magnitude_dot(normal, cell->push.transient.peak, NX), area, area);
        cell->line[NX + c] = lower_line(own.line, cell->line[NX + c]);
    }
    return true;
}
