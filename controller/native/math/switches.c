/* Switches on polynomial models. */
#include "math/polynomial.h"

/* The difference's range, which is tighter than that of the two ranges where both move together. */
static Interval difference(const Polynomial *a, const Polynomial *b)
{
    Polynomial apart;
    pm_sub(&apart, a, b);
    return apart.range;
}

/* It is a + max(b - a, 0), and b + max(a - b, 0). The one that leaves less open is taken. */
void pm_fmax(Polynomial *out, const Polynomial *a, const Polynomial *b)
{
    const Interval lead = difference(a, b), range = iv_fmax(a->range, b->range);
    if (iv_is_all(range)) {
        pm_interval(out, range);
        return;
    }
    if (lead.lo >= 0 || lead.hi <= 0)
        *out = lead.lo >= 0 ? *a : *b;
    else
        pm_widened(out, lead.hi > -lead.lo ? a : b, (Interval){0, lesser(-lead.lo, lead.hi)});
    pm_improve(out, range);
}

void pm_fmin(Polynomial *out, const Polynomial *a, const Polynomial *b)
{
    Polynomial first, second, greatest;
    pm_neg(&first, a);
    pm_neg(&second, b);
    pm_fmax(&greatest, &first, &second);
    pm_neg(out, &greatest);
}

void pm_fabs(Polynomial *out, const Polynomial *a)
{
    Polynomial negated;
    pm_neg(&negated, a);
    pm_fmax(out, a, &negated);
    pm_improve(out, iv_fabs(a->range));
}

void pm_copysign(Polynomial *out, const Polynomial *a, const Polynomial *b)
{
    Polynomial magnitude, side;
    pm_fabs(&magnitude, a);
    pm_interval(&side, iv_copysign(iv_point(1), b->range));
    pm_mul(out, &magnitude, &side);
}

/* a - quotient * b */
static void reduce(Polynomial *out, const Polynomial *a, const Polynomial *b, Interval quotient)
{
    Polynomial times, taken;
    pm_interval(&times, quotient);
    pm_mul(&taken, &times, b);
    pm_sub(out, a, &taken);
}

/* The result has the sign of a, and is smaller than b. */
void pm_fmod(Polynomial *out, const Polynomial *a, const Polynomial *b)
{
    const Interval quotient = iv_fmod_quotient(a->range, b->range);
    const double most = iv_magnitude(b->range);
    reduce(out, a, b, quotient);
    if (iv_is_finite(quotient))
        pm_improve(out, (Interval){a->range.lo >= 0 ? 0 : -most, a->range.hi <= 0 ? 0 : most});
}

void pm_remainder(Polynomial *out, const Polynomial *a, const Polynomial *b)
{
    const Interval quotient = iv_remainder_quotient(a->range, b->range);
    const double most = iv_magnitude(b->range) / 2;
    reduce(out, a, b, quotient);
    if (iv_is_finite(quotient))
        pm_improve(out, (Interval){-most, most});
}

void pm_if_else_zero(Polynomial *out, const Polynomial *condition, const Polynomial *a)
{
    if (iv_has_zero(condition->range))
        pm_interval(out, iv_if_else_zero(condition->range, a->range));
    else
        *out = *a;
}

#define COMPARISON(name)                                                                                               \
    void pm_##name(Polynomial *out, const Polynomial *a, const Polynomial *b)                                          \
    {                                                                                                                  \
        pm_interval(out, iv_meet(iv_##name(difference(a, b), iv_point(0)), iv_##name(a->range, b->range)));            \
    }
COMPARISON(lt)
COMPARISON(le)
COMPARISON(eq)
COMPARISON(ne)

void pm_and(Polynomial *out, const Polynomial *a, const Polynomial *b) { pm_interval(out, iv_and(a->range, b->range)); }
void pm_or(Polynomial *out, const Polynomial *a, const Polynomial *b) { pm_interval(out, iv_or(a->range, b->range)); }
void pm_not(Polynomial *out, const Polynomial *a) { pm_interval(out, iv_not(a->range)); }
void pm_sign(Polynomial *out, const Polynomial *a) { pm_interval(out, iv_sign(a->range)); }
void pm_floor(Polynomial *out, const Polynomial *a) { pm_interval(out, iv_floor(a->range)); }
void pm_ceil(Polynomial *out, const Polynomial *a) { pm_interval(out, iv_ceil(a->range)); }
