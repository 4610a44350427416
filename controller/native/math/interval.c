#include "math/interval.h"

static inline Interval of_corners(double a, double b, double c, double d)
{
    if (isnan(fabs(a) + fabs(b) + fabs(c) + fabs(d)))
        return iv_all();
    return iv_outward(lesser(lesser(a, b), lesser(c, d)), greater(greater(a, b), greater(c, d)));
}

Interval iv_add(Interval a, Interval b) { return iv_outward(a.lo + b.lo, a.hi + b.hi); }
Interval iv_sub(Interval a, Interval b) { return iv_outward(a.lo - b.hi, a.hi - b.lo); }
Interval iv_neg(Interval a) { return (Interval){-a.hi, -a.lo}; }
Interval iv_twice(Interval a) { return iv_outward(2 * a.lo, 2 * a.hi); }
Interval iv_mul(Interval a, Interval b) { return of_corners(a.lo * b.lo, a.lo * b.hi, a.hi * b.lo, a.hi * b.hi); }
Interval iv_inv(Interval a) { return iv_has_zero(a) ? iv_all() : iv_outward(1 / a.hi, 1 / a.lo); }
Interval iv_div(Interval a, Interval b) { return iv_has_zero(b) ? iv_all() : iv_mul(a, iv_inv(b)); }

/* C's fmin hides a NaN, which other implementations pass on. Here it is passed on. */
Interval iv_fmin(Interval a, Interval b)
{
    return iv_is_all(a) || iv_is_all(b) ? iv_all() : (Interval){lesser(a.lo, b.lo), lesser(a.hi, b.hi)};
}

Interval iv_fmax(Interval a, Interval b) { return iv_neg(iv_fmin(iv_neg(a), iv_neg(b))); }
Interval iv_fabs(Interval a) { return iv_is_all(a) ? a : (Interval){iv_least_magnitude(a), iv_magnitude(a)}; }

Interval iv_sq(Interval a)
{
    a = iv_fabs(a);
    return iv_is_all(a) ? a : iv_outward(a.lo * a.lo, a.hi * a.hi);
}

Interval iv_hypot(Interval a, Interval b)
{
    a = iv_fabs(a);
    b = iv_fabs(b);
    return iv_is_all(a) || iv_is_all(b) ? iv_all() : iv_outward(hypot(a.lo, b.lo), hypot(a.hi, b.hi));
}

/* Outside its domain each of these gives NaN at one end or both. */
#define INCREASING(name)                                                                                               \
    Interval iv_##name(Interval a) { return iv_is_all(a) ? a : iv_outward(name(a.lo), name(a.hi)); }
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

Interval iv_acos(Interval a) { return iv_outward(acos(a.hi), acos(a.lo)); }

Interval iv_cosh(Interval a)
{
    a = iv_fabs(a);
    return iv_is_all(a) ? a : iv_outward(cosh(a.lo), cosh(a.hi));
}

/* Whether phase + n * period may lie in a, for a whole n. */
static bool may_hold(Interval a, double phase, double period)
{
    const double doubt = (1 + iv_magnitude(a)) * ROUNDING;
    return !(floor((a.hi - phase) / period + doubt) < ceil((a.lo - phase) / period - doubt));
}

static Interval wave(Interval a, double at_lo, double at_hi, double crest)
{
    if (!iv_is_finite(a))
        return iv_all();
    return iv_outward(may_hold(a, crest + M_PI, 2 * M_PI) ? -1 : lesser(at_lo, at_hi),
                      may_hold(a, crest, 2 * M_PI) ? 1 : greater(at_lo, at_hi));
}

Interval iv_sin(Interval a) { return wave(a, sin(a.lo), sin(a.hi), M_PI / 2); }
Interval iv_cos(Interval a) { return wave(a, cos(a.lo), cos(a.hi), 0); }
Interval iv_tan(Interval a) { return may_hold(a, M_PI / 2, M_PI) ? iv_all() : iv_outward(tan(a.lo), tan(a.hi)); }

/* Its cut is the negative x axis. */
double iv_atan2_jump(Interval y, Interval x) { return x.lo <= 0 && iv_has_zero(y) ? 2 * M_PI * (1 + ROUNDING) : 0; }

Interval iv_atan2(Interval y, Interval x)
{
    if (iv_is_all(y) || iv_is_all(x))
        return iv_all();
    if (iv_atan2_jump(y, x) > 0)
        return iv_outward(-2 * M_PI, 2 * M_PI);
    return of_corners(atan2(y.lo, x.lo), atan2(y.lo, x.hi), atan2(y.hi, x.lo), atan2(y.hi, x.hi));
}

Interval iv_fmod_quotient(Interval a, Interval b)
{
    const Interval ratio = iv_div(a, b);
    return (Interval){trunc(ratio.lo), trunc(ratio.hi)};
}

Interval iv_remainder_quotient(Interval a, Interval b) { return iv_floor(iv_add(iv_div(a, b), iv_point(0.5))); }

static double jumps_of(Interval quotient, Interval b) { return iv_width(quotient) * iv_magnitude(b) * (1 + ROUNDING); }

Interval iv_fmod(Interval a, Interval b) { return iv_sub(a, iv_mul(iv_fmod_quotient(a, b), b)); }
Interval iv_remainder(Interval a, Interval b) { return iv_sub(a, iv_mul(iv_remainder_quotient(a, b), b)); }
double iv_fmod_jump(Interval a, Interval b) { return jumps_of(iv_fmod_quotient(a, b), b); }
double iv_remainder_jump(Interval a, Interval b) { return jumps_of(iv_remainder_quotient(a, b), b); }

Interval iv_pow(Interval a, Interval b)
{
    const bool whole = b.lo == b.hi && b.lo == floor(b.lo);
    if (iv_is_all(a) || iv_is_all(b) || (a.lo < 0 && !whole) || (iv_has_zero(a) && b.lo < 0))
        return iv_all();
    if (whole && fmod(b.lo, 2) == 0)
        a = iv_fabs(a);
    return of_corners(pow(a.lo, b.lo), pow(a.lo, b.hi), pow(a.hi, b.lo), pow(a.hi, b.hi));
}

Interval iv_constpow(Interval a, Interval b) { return iv_pow(a, b); }
Interval iv_floor(Interval a) { return (Interval){floor(a.lo), floor(a.hi)}; }
Interval iv_ceil(Interval a) { return (Interval){ceil(a.lo), ceil(a.hi)}; }
Interval iv_sign(Interval a) { return iv_is_all(a) ? a : (Interval){(a.lo > 0) - (a.lo < 0), (a.hi > 0) - (a.hi < 0)}; }

Interval iv_copysign(Interval a, Interval b)
{
    a = iv_fabs(a);
    return b.lo > 0 || iv_is_all(a) ? a : b.hi < 0 ? iv_neg(a) : (Interval){-a.hi, a.hi};
}

/* A truth value is [surely, possibly]. */
static Interval truth(Interval a) { return (Interval){!iv_has_zero(a), a.lo != 0 || a.hi != 0}; }

/* With NaN a comparison is false, so the whole line decides none. */
Interval iv_lt(Interval a, Interval b) { return (Interval){a.hi < b.lo, a.lo < b.hi}; }
Interval iv_le(Interval a, Interval b) { return (Interval){a.hi <= b.lo && a.hi < INFINITY, a.lo <= b.hi}; }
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
