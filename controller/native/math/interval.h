/* Interval arithmetic. Each result is widened by ROUNDING, which covers its own rounding and that of the C library's
 * functions; underflow is ignored.
 *
 * Where a function may be undefined, its result is the whole line. That is kept by all that would pass a NaN on, so
 * tanh(sqrt(-1)) is not in [-1, 1]. An overflow is only unbounded on one side. */
#ifndef ETMPC_MATH_INTERVAL_H
#define ETMPC_MATH_INTERVAL_H

#include <float.h>

#include "math/scalar.h"

static const double ROUNDING = 0x1p-49; /* 8 units in the last place */

typedef struct {
    double lo, hi;
} Interval;

static inline Interval iv_all(void) { return (Interval){-INFINITY, INFINITY}; }
static inline Interval iv_point(double x) { return (Interval){x, x}; }
static inline Interval iv_join(Interval a, Interval b) { return (Interval){lesser(a.lo, b.lo), greater(a.hi, b.hi)}; }
static inline bool iv_has_zero(Interval a) { return a.lo <= 0 && a.hi >= 0; }
static inline double iv_magnitude(Interval a) { return greater(-a.lo, a.hi); }
static inline Interval iv_at_least_one(Interval a) { return (Interval){greater(a.lo, 1), greater(a.hi, 1)}; }

static inline bool iv_is_all(Interval a) { return a.lo == -INFINITY && a.hi == INFINITY; }
static inline bool iv_is_finite(Interval a) { return a.lo > -INFINITY && a.hi < INFINITY; }
static inline double iv_width(Interval a) { return a.hi - a.lo; }
static inline double iv_middle(Interval a) { return (a.lo + a.hi) / 2; }
static inline double iv_least_magnitude(Interval a) { return greater(0, greater(a.lo, -a.hi)); }
static inline Interval iv_widened(Interval a, double by) { return (Interval){a.lo - by, a.hi + by}; }

/* Of two enclosures of one thing. Where the first has NaN, the second holds. */
static inline Interval iv_meet(Interval a, Interval b) { return (Interval){greater(a.lo, b.lo), lesser(a.hi, b.hi)}; }

/* Around two computed ends. */
static inline Interval iv_outward(double lo, double hi)
{
    if (!(lo <= hi))
        return iv_all();
    lo = lesser(lo, DBL_MAX);
    hi = greater(hi, -DBL_MAX);
    return (Interval){lo - fabs(lo) * ROUNDING, hi + fabs(hi) * ROUNDING};
}

/* These three are smooth but for jumps across cuts. Across a cut, the enclosure also holds each side's smooth
 * continuation, and `_jump` bounds the jumps' summed size. */
Interval iv_atan2(Interval y, Interval x), iv_fmod(Interval a, Interval b), iv_remainder(Interval a, Interval b);
double iv_atan2_jump(Interval y, Interval x), iv_fmod_jump(Interval a, Interval b);
double iv_remainder_jump(Interval a, Interval b);

/* The whole numbers that fmod and remainder take b from a by. */
Interval iv_fmod_quotient(Interval a, Interval b), iv_remainder_quotient(Interval a, Interval b);

Interval iv_add(Interval a, Interval b), iv_sub(Interval a, Interval b), iv_mul(Interval a, Interval b);
Interval iv_div(Interval a, Interval b), iv_pow(Interval a, Interval b), iv_constpow(Interval a, Interval b);
Interval iv_fmin(Interval a, Interval b), iv_fmax(Interval a, Interval b), iv_hypot(Interval a, Interval b);
Interval iv_copysign(Interval a, Interval b);
Interval iv_lt(Interval a, Interval b), iv_le(Interval a, Interval b), iv_eq(Interval a, Interval b);
Interval iv_ne(Interval a, Interval b), iv_and(Interval a, Interval b), iv_or(Interval a, Interval b);
Interval iv_if_else_zero(Interval condition, Interval a);
Interval iv_neg(Interval a), iv_twice(Interval a), iv_sq(Interval a), iv_inv(Interval a), iv_sqrt(Interval a);
Interval iv_exp(Interval a), iv_expm1(Interval a), iv_log(Interval a), iv_log1p(Interval a), iv_erf(Interval a);
Interval iv_sin(Interval a), iv_cos(Interval a), iv_tan(Interval a);
Interval iv_asin(Interval a), iv_acos(Interval a), iv_atan(Interval a);
Interval iv_sinh(Interval a), iv_cosh(Interval a), iv_tanh(Interval a);
Interval iv_asinh(Interval a), iv_acosh(Interval a), iv_atanh(Interval a);
Interval iv_fabs(Interval a), iv_sign(Interval a), iv_floor(Interval a), iv_ceil(Interval a), iv_not(Interval a);

#endif
