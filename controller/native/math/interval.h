/* Interval arithmetic. Each result is widened by 8 units in the last place, which covers its own rounding and that
 * of the C library's functions; underflow is ignored. Where a function is undefined, the result is the whole line. */
#ifndef ETMPC_MATH_INTERVAL_H
#define ETMPC_MATH_INTERVAL_H

#include "math/scalar.h"

typedef struct {
    double lo, hi;
} Interval;

static inline Interval iv_all(void) { return (Interval){-INFINITY, INFINITY}; }
static inline Interval iv_point(double x) { return (Interval){x, x}; }
static inline Interval iv_join(Interval a, Interval b) { return (Interval){lesser(a.lo, b.lo), greater(a.hi, b.hi)}; }
static inline bool iv_has_zero(Interval a) { return a.lo <= 0 && a.hi >= 0; }
static inline double iv_magnitude(Interval a) { return greater(-a.lo, a.hi); }
static inline Interval iv_at_least_one(Interval a) { return (Interval){greater(a.lo, 1), greater(a.hi, 1)}; }

/* atan2(y, x) jumps across the negative x axis. */
static inline bool iv_meets_cut(Interval y, Interval x) { return x.lo <= 0 && iv_has_zero(y); }

Interval iv_add(Interval a, Interval b), iv_sub(Interval a, Interval b), iv_mul(Interval a, Interval b);
Interval iv_div(Interval a, Interval b), iv_pow(Interval a, Interval b), iv_constpow(Interval a, Interval b);
Interval iv_fmin(Interval a, Interval b), iv_fmax(Interval a, Interval b), iv_hypot(Interval a, Interval b);
Interval iv_atan2(Interval y, Interval x), iv_copysign(Interval a, Interval b);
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
