#include "math/interval.h"

static const double ROUNDING = 0x1p-49;

static inline Interval outward(double lo, double hi)
{
    lo -= fabs(lo) * ROUNDING;
    hi += fabs(hi) * ROUNDING;
    return lo <= hi ? (Interval){lo, hi} : iv_all(); /* NaN fails the comparison */
}

static inline Interval of_corners(double a, double b, double c, double d)
{
    if (isnan(fabs(a) + fabs(b) + fabs(c) + fabs(d)))
        return iv_all();
    return outward(lesser(lesser(a, b), lesser(c, d)), greater(greater(a, b), greater(c, d)));
}

Interval iv_add(Interval a, Interval b) { return outward(a.lo + b.lo, a.hi + b.hi); }
Interval iv_sub(Interval a, Interval b) { return outward(a.lo - b.hi, a.hi - b.lo); }
Interval iv_neg(Interval a) { return (Interval){-a.hi, -a.lo}; }
Interval iv_twice(Interval a) { return outward(2 * a.lo, 2 * a.hi); }
Interval iv_mul(Interval a, Interval b) { return of_corners(a.lo * b.lo, a.lo * b.hi, a.hi * b.lo, a.hi * b.hi); }
Interval iv_inv(Interval a) { return iv_has_zero(a) ? iv_all() : outward(1 / a.hi, 1 / a.lo); }
Interval iv_div(Interval a, Interval b) { return iv_has_zero(b) ? iv_all() : iv_mul(a, iv_inv(b)); }
Interval iv_fmin(Interval a, Interval b) { return (Interval){lesser(a.lo, b.lo), lesser(a.hi, b.hi)}; }
Interval iv_fmax(Interval a, Interval b) { return (Interval){greater(a.lo, b.lo), greater(a.hi, b.hi)}; }
Interval iv_fabs(Interval a) { return (Interval){greater(0, greater(a.lo, -a.hi)), iv_magnitude(a)}; }

Interval iv_sq(Interval a)
{
    a = iv_fabs(a);
    return outward(a.lo * a.lo, a.hi * a.hi);
}

Interval iv_hypot(Interval a, Interval b)
{
    a = iv_fabs(a);
    b = iv_fabs(b);
    return outward(hypot(a.lo, b.lo), hypot(a.hi, b.hi));
}

/* Outside its domain each of these gives NaN at one end or both. */
#define INCREASING(name)                                                                                               \
    Interval iv_##name(Interval a) { return outward(name(a.lo), name(a.hi)); }
INCREASING(sqrt)
INCREASING(exp)
INCREASING(expm1)
INCREASING(log)
INCREASING(log1p)
INCREASING(erf)
INCREASING(asin)
INCREASING(atan)
INCREASING(sinh)
INCREASING(tanh)
INCREASING(asinh)
INCREASING(acosh)
INCREASING(atanh)

Interval iv_acos(Interval a) { return outward(acos(a.hi), acos(a.lo)); }

Interval iv_cosh(Interval a)
{
    a = iv_fabs(a);
    return outward(cosh(a.lo), cosh(a.hi));
}

/* Whether phase + n * period may lie in a, for a whole n. */
static bool may_hold(Interval a, double phase, double period)
{
    const double doubt = (1 + iv_magnitude(a)) * ROUNDING;
    return !(floor((a.hi - phase) / period + doubt) < ceil((a.lo - phase) / period - doubt));
}

static Interval wave(Interval a, double at_lo, double at_hi, double crest)
{
    return outward(may_hold(a, crest + M_PI, 2 * M_PI) ? -1 : lesser(at_lo, at_hi),
                   may_hold(a, crest, 2 * M_PI) ? 1 : greater(at_lo, at_hi));
}

Interval iv_sin(Interval a) { return wave(a, sin(a.lo), sin(a.hi), M_PI / 2); }
Interval iv_cos(Interval a) { return wave(a, cos(a.lo), cos(a.hi), 0); }
Interval iv_tan(Interval a) { return may_hold(a, M_PI / 2, M_PI) ? iv_all() : outward(tan(a.lo), tan(a.hi)); }

Interval iv_atan2(Interval y, Interval x)
{
    if (iv_meets_cut(y, x))
        return outward(-M_PI, M_PI);
    return of_corners(atan2(y.lo, x.lo), atan2(y.lo, x.hi), atan2(y.hi, x.lo), atan2(y.hi, x.hi));
}

Interval iv_pow(Interval a, Interval b)
{
    const bool whole = b.lo == b.hi && b.lo == floor(b.lo);
    if ((a.lo < 0 && !whole) || (iv_has_zero(a) && b.lo < 0))
        return iv_all();
    if (whole && fmod(b.lo, 2) == 0)
        a = iv_fabs(a);
    return of_corners(pow(a.lo, b.lo), pow(a.lo, b.hi), pow(a.hi, b.lo), pow(a.hi, b.hi));
}

Interval iv_constpow(Interval a, Interval b) { return iv_pow(a, b); }
Interval iv_floor(Interval a) { return (Interval){floor(a.lo), floor(a.hi)}; }
Interval iv_ceil(Interval a) { return (Interval){ceil(a.lo), ceil(a.hi)}; }
Interval iv_sign(Interval a) { return (Interval){(a.lo > 0) - (a.lo < 0), (a.hi > 0) - (a.hi < 0)}; }

Interval iv_copysign(Interval a, Interval b)
{
    a = iv_fabs(a);
    return b.lo > 0 ? a : b.hi < 0 ? iv_neg(a) : (Interval){-a.hi, a.hi};
}

/* A truth value is [surely, possibly]. */
static Interval truth(Interval a) { return (Interval){!iv_has_zero(a), a.lo != 0 || a.hi != 0}; }

Interval iv_lt(Interval a, Interval b) { return (Interval){a.hi < b.lo, a.lo < b.hi}; }
Interval iv_le(Interval a, Interval b) { return (Interval){a.hi <= b.lo, a.lo <= b.hi}; }
Interval iv_not(Interval a) { return (Interval){1 - truth(a).hi, 1 - truth(a).lo}; }
Interval iv_and(Interval a, Interval b) { return iv_fmin(truth(a), truth(b)); }
Interval iv_or(Interval a, Interval b) { return iv_fmax(truth(a), truth(b)); }
Interval iv_eq(Interval a, Interval b) { return iv_and(iv_le(a, b), iv_le(b, a)); }
Interval iv_ne(Interval a, Interval b) { return iv_not(iv_eq(a, b)); }

Interval iv_if_else_zero(Interval condition, Interval a)
{
    condition = truth(condition);
    return condition.lo ? a : condition.hi ? iv_join(a, iv_point(0)) : iv_point(0);
}
