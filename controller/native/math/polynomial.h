/* Polynomial models. On a span, with z from -1 to 1 along it, a function is p(z) +- r, where p is a Chebyshev series of
 * fixed degree. Each operation's result holds the true result at every z: what it drops, and its rounding, go into r.
 * A result that has no bound, or may be undefined, has the whole line as its range.
 *
 * The result must not be one of the arguments. docs/tube.md has the rules. */
#ifndef ETMPC_MATH_POLYNOMIAL_H
#define ETMPC_MATH_POLYNOMIAL_H

#include "math/interval.h"

enum { TERMS = 6 };

typedef struct {
    double c[TERMS], r;
    double size;    /* the sum of the coefficients' magnitudes, which bounds |p| */
    Interval range; /* also from the interval rule, which knows that a square is not negative */
} Polynomial;

/* polynomial.c: arithmetic. */
void pm_interval(Polynomial *out, Interval value);

/* Of a polynomial with n ascending powers of s, on [from, to]; n <= TERMS. */
void pm_from_powers(Polynomial *out, const double *powers, int n, double from, double to);

/* The TERMS Bernstein coefficients of p over its span. */
void pm_to_hull(const Polynomial *a, double *hull);

/* scale * a + shift */
void pm_affine(Polynomial *out, const Polynomial *a, double scale, double shift);

/* a + an interval */
void pm_widened(Polynomial *out, const Polynomial *a, Interval error);

/* Takes in another enclosure of the same function. It replaces the model if that is not finite, or is looser. */
void pm_improve(Polynomial *a, Interval enclosure);

/* The sum of coefficient[k] * (a - centre)^k for k < n; n <= 7. */
void pm_series(Polynomial *out, const Polynomial *a, double centre, const double *coefficient, int n);

typedef void Unary(Polynomial *out, const Polynomial *a);
typedef void Binary(Polynomial *out, const Polynomial *a, const Polynomial *b);
Binary pm_add, pm_sub, pm_mul;
Unary pm_neg, pm_twice, pm_sq;

/* elementary.c: smooth functions. */
Binary pm_div, pm_pow, pm_constpow, pm_hypot, pm_atan2;
Unary pm_inv, pm_sqrt, pm_exp, pm_expm1, pm_log, pm_log1p, pm_erf, pm_sin, pm_cos, pm_tan, pm_asin, pm_acos, pm_atan;
Unary pm_sinh, pm_cosh, pm_tanh, pm_asinh, pm_acosh, pm_atanh;

/* switches.c: each takes its branch if the argument's range decides it, and otherwise covers them all. */
Binary pm_fmin, pm_fmax, pm_copysign, pm_fmod, pm_remainder, pm_if_else_zero;
Binary pm_lt, pm_le, pm_eq, pm_ne, pm_and, pm_or;
Unary pm_fabs, pm_sign, pm_floor, pm_ceil, pm_not;

#endif
