#include "math/table.h"

#include "math/bernstein.h"

static const double HULL_ROUNDING = 16 * ROUNDING; /* soundness: of the summed magnitudes of a cubic's terms */
enum { MOST_BLENDED = 8 };                         /* tuning: over more pieces, a model is just the interval */

static int piece_at(const Table *table, double s)
{
    int low = 0, high = table->count;
    while (low < high) {
        const int middle = (low + high) / 2;
        if (table->breaks[middle] <= s)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static double origin_of(const Table *table, int k) { return table->breaks[k > 0 ? k - 1 : 0]; }

/* The part of s that is on piece k. */
static Interval part_on(const Table *table, int k, Interval s)
{
    return iv_meet(
        s, (Interval){k > 0 ? table->breaks[k - 1] : -INFINITY, k < table->count ? table->breaks[k] : INFINITY});
}

/* The Bernstein coefficients of piece k's cubic over any finite span. Returns a bound on their error. */
static double hull_over(const Table *table, int k, Interval span, double *hull)
{
    const double *c = table->pieces[k], from = span.lo - origin_of(table, k), h = iv_width(span), far = fabs(from) + h;
    const double powers[CUBIC] = {c[0] + from * (c[1] + from * (c[2] + from * c[3])),
                                  h * (c[1] + from * (2 * c[2] + 3 * from * c[3])), h * h * (c[2] + 3 * from * c[3]),
                                  h * h * h * c[3]};
    hull_from_powers(powers, CUBIC, hull);
    return HULL_ROUNDING * (fabs(c[0]) + far * (fabs(c[1]) + far * (fabs(c[2]) + far * fabs(c[3]))));
}

/* The range over s of the table, less piece `base`'s cubic if that is not negative. */
static Interval range_beside(const Table *table, Interval s, int base)
{
    Interval range = {INFINITY, -INFINITY};
    if (!iv_is_finite(s))
        return iv_all();
    for (int k = piece_at(table, s.lo), last = piece_at(table, s.hi); k <= last; k++) {
        double hull[CUBIC], other[CUBIC] = {0}, error = hull_over(table, k, part_on(table, k, s), hull);
        if (base >= 0)
            error += hull_over(table, base, part_on(table, k, s), other);
        if (!(error < INFINITY))
            return iv_all();
        for (int j = 0; j < CUBIC; j++)
            range = iv_join(range, iv_widened(iv_point(hull[j] - other[j]), error));
    }
    return range;
}

Interval iv_table_piece(const Table *table, Interval s)
{
    return (Interval){piece_at(table, s.lo), piece_at(table, s.hi)};
}

double iv_table_jump(const Table *table, Interval s)
{
    double sum = 0;
    for (int k = piece_at(table, s.lo), last = piece_at(table, s.hi); table->steps && k < last; k++)
        sum += table->steps[k] * (1 + HULL_ROUNDING);
    return sum;
}

Interval iv_table(const Table *table, Interval s)
{
    return iv_widened(range_beside(table, s, -1), iv_table_jump(table, s));
}

/* The middle piece's cubic, and what the others differ from it by. A spline's pieces differ little. */
void pm_table(Polynomial *out, const Table *table, const Polynomial *s)
{
    const Interval range = range_beside(table, s->range, -1);
    if (iv_is_all(range) || iv_width(iv_table_piece(table, s->range)) >= MOST_BLENDED) {
        pm_interval(out, range);
        return;
    }
    const int base = piece_at(table, iv_middle(s->range));
    Polynomial cubic;
    pm_series(&cubic, s, origin_of(table, base), table->pieces[base], CUBIC);
    pm_widened(out, &cubic, range_beside(table, s->range, base));
    pm_improve(out, range);
}
