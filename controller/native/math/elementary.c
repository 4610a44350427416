/* Smooth functions of polynomial models. Seven are Taylor series about the argument's constant term, and the rest are
 * made of those. Each also takes in its interval rule, which holds where the series does not. */
#include "math/polynomial.h"

enum { ORDER = 6 };
static const double FACTORIAL[ORDER + 2] = {1, 1, 2, 6, 24, 120, 720, 5040};

/* Soundness: a coefficient is computed to within this of its size, or, for tanh, atan and erf, of 1. */
static const double COEFFICIENT_ERROR = 0x1p-44;

static const double TANH_SEVENTH = 272; /* |tanh^(7)| is at most this times 1 - tanh^2 */
static const double ERF_SEVENTH = 264;  /* |erf^(7)| is at most this times e^(-x^2 / 2), by Cramer's inequality */

/* All that lies between the centre and the argument. */
static Interval reach_of(const Polynomial *a) { return iv_join(a->range, iv_point(a->c[0])); }

/* `next` bounds |g^(ORDER + 1)| / (ORDER + 1)! over the reach. `floor` is the least size of a coefficient's error. */
static void taylor(Polynomial *out, const Polynomial *a, const double *coefficient, double next, double floor)
{
    const double w = iv_magnitude(iv_outward(a->range.lo - a->c[0], a->range.hi - a->c[0]));
    double error = next * (1 + COEFFICIENT_ERROR);
    for (int k = ORDER; k >= 0; k--)
        error = error * w + COEFFICIENT_ERROR * (fabs(coefficient[k]) + (k > 0 ? floor : 0));
    Polynomial series;
    pm_series(&series, a, a->c[0], coefficient, ORDER + 1);
    pm_widened(out, &series, error < INFINITY ? (Interval){-error, error} : iv_all());
}

void pm_exp(Polynomial *out, const Polynomial *a)
{
    const double value = exp(a->c[0]);
    const Interval range = iv_exp(a->range);
    double coefficient[ORDER + 1];
    for (int k = 0; k <= ORDER; k++)
        coefficient[k] = value / FACTORIAL[k];
    taylor(out, a, coefficient, greater(range.hi, value) / FACTORIAL[ORDER + 1], 0);
    pm_improve(out, range);
}

/* `quarter` turns on from the sine. The interval rule costs two more sines, and is no help to a narrow argument. */
static void wave(Polynomial *out, const Polynomial *a, int quarter, Interval (*rule)(Interval))
{
    const double sine = sin(a->c[0]), cosine = cos(a->c[0]), cycle[4] = {sine, cosine, -sine, -cosine};
    double coefficient[ORDER + 1];
    for (int k = 0; k <= ORDER; k++)
        coefficient[k] = cycle[(k + quarter) % 4] / FACTORIAL[k];
    taylor(out, a, coefficient, 1 / FACTORIAL[ORDER + 1], 0);
    pm_improve(out, iv_width(a->range) < M_PI ? (Interval){-1, 1} : rule(a->range));
}

void pm_sin(Polynomial *out, const Polynomial *a) { wave(out, a, 0, iv_sin); }
void pm_cos(Polynomial *out, const Polynomial *a) { wave(out, a, 1, iv_cos); }

/* Soundness: the argument over the power of 2 that brings its centre near 1. A series in the argument itself would have
 * coefficients like c^-k, whose underflow drops terms that count from about c = 1e43, which is only e^100. */
static void normalise(Polynomial *out, const Polynomial *a)
{
    int exponent;
    frexp(a->c[0], &exponent);
    pm_affine(out, a, ldexp(1, -exponent), 0);
}

/* a^exponent, where the centre's is `value`. With the binomial coefficient b, the next term is at most
 * b |x|^(exponent - ORDER - 1), which is largest at one end of the reach. */
static void power(Polynomial *out, const Polynomial *a, double exponent, double value, Interval range)
{
    Polynomial unit;
    normalise(&unit, a);
    const Interval reach = reach_of(&unit);
    if (iv_has_zero(reach) || !iv_is_finite(range)) {
        pm_interval(out, range);
        return;
    }
    const double end = exponent > ORDER + 1 ? iv_magnitude(reach) : iv_least_magnitude(reach);
    double coefficient[ORDER + 1], next = greater(iv_magnitude(range), fabs(value));
    for (int k = 0; k <= ORDER; k++) {
        coefficient[k] = value;
        value *= (exponent - k) / ((k + 1) * unit.c[0]);
        next *= fabs(exponent - k) / ((k + 1) * end);
    }
    taylor(out, &unit, coefficient, next, 0);
    pm_improve(out, range);
}

void pm_inv(Polynomial *out, const Polynomial *a) { power(out, a, -1, 1 / a->c[0], iv_inv(a->range)); }
void pm_sqrt(Polynomial *out, const Polynomial *a) { power(out, a, 0.5, sqrt(a->c[0]), iv_sqrt(a->range)); }

void pm_log(Polynomial *out, const Polynomial *a)
{
    Polynomial unit;
    normalise(&unit, a);
    const double least = reach_of(&unit).lo;
    double coefficient[ORDER + 1] = {log(a->c[0])}, term = -1, next = least > 0 ? 1 / least : INFINITY;
    for (int k = 1; k <= ORDER; k++) {
        term /= -unit.c[0];
        coefficient[k] = term / k;
        next /= least;
    }
    taylor(out, &unit, coefficient, next / (ORDER + 1), 0);
    pm_improve(out, iv_log(a->range));
}

/* From y' = 1 - y^2. And 1 - tanh(x)^2 <= 4 e^(-2 |x|). */
void pm_tanh(Polynomial *out, const Polynomial *a)
{
    double coefficient[ORDER + 1] = {tanh(a->c[0])};
    for (int k = 0; k < ORDER; k++) {
        double slope = k == 0;
        for (int j = 0; j <= k; j++)
            slope -= coefficient[j] * coefficient[k - j];
        coefficient[k + 1] = slope / (k + 1);
    }
    const double flatness = lesser(4 * exp(-2 * iv_least_magnitude(reach_of(a))), 1);
    taylor(out, a, coefficient, TANH_SEVENTH * flatness / FACTORIAL[ORDER + 1], 1);
    pm_improve(out, iv_tanh(a->range));
}

/* Coefficient k is (-1)^(k - 1) Im (x - i)^-k / k. */
void pm_atan(Polynomial *out, const Polynomial *a)
{
    const double x = a->c[0], inverse = 1 / (1 + x * x), nearest = iv_least_magnitude(reach_of(a));
    double coefficient[ORDER + 1] = {atan(x)}, real = -1, imaginary = 0;
    for (int k = 1; k <= ORDER; k++) {
        const double before = real;
        real = -(real * x - imaginary) * inverse;
        imaginary = -(imaginary * x + before) * inverse;
        coefficient[k] = imaginary / k;
    }
    const double radius = hypot(1, nearest), next = pow(radius, -(ORDER + 1)) / (ORDER + 1);
    taylor(out, a, coefficient, next, 1);
    pm_improve(out, iv_atan(a->range));
}

/* Its slope g = 2 e^(-x^2) / sqrt(pi) obeys g' = -2 x g. */
void pm_erf(Polynomial *out, const Polynomial *a)
{
    const double x = a->c[0], nearest = iv_least_magnitude(reach_of(a));
    double coefficient[ORDER + 1] = {erf(x)}, slope = M_2_SQRTPI * exp(-x * x), before = 0;
    for (int k = 1; k <= ORDER; k++) {
        const double next = -2 * (x * slope + before) / k;
        coefficient[k] = slope / k;
        before = slope;
        slope = next;
    }
    taylor(out, a, coefficient, ERF_SEVENTH * exp(-nearest * nearest / 2) / FACTORIAL[ORDER + 1], 1);
    pm_improve(out, iv_erf(a->range));
}

/* The rest read as formulas, so they pass models by value. */
static Polynomial unary(Unary *function, Polynomial a)
{
    Polynomial out;
    function(&out, &a);
    return out;
}

static Polynomial binary(Binary *function, Polynomial a, Polynomial b)
{
    Polynomial out;
    function(&out, &a, &b);
    return out;
}

static Polynomial affine(Polynomial a, double scale, double shift)
{
    Polynomial out;
    pm_affine(&out, &a, scale, shift);
    return out;
}

static void settle(Polynomial *out, Polynomial formula, Interval range)
{
    *out = formula;
    if (iv_is_all(range))
        pm_interval(out, range);
    else
        pm_improve(out, range);
}

void pm_div(Polynomial *out, const Polynomial *a, const Polynomial *b)
{
    Polynomial inverse;
    pm_inv(&inverse, b);
    pm_mul(out, a, &inverse);
}

/* By squaring, which also holds through 0. */
static Polynomial whole_power(const Polynomial *a, int n)
{
    if (n == 1)
        return *a;
    const Polynomial square = unary(pm_sq, whole_power(a, n / 2));
    return n % 2 ? binary(pm_mul, square, *a) : square;
}

void pm_pow(Polynomial *out, const Polynomial *a, const Polynomial *b)
{
    const double exponent = b->range.lo, most_squared = 1024;
    const Interval range = iv_pow(a->range, b->range);
    if (b->range.hi != exponent)
        settle(out, unary(pm_exp, binary(pm_mul, *b, unary(pm_log, *a))), range);
    else if (exponent == floor(exponent) && exponent >= 1 && exponent <= most_squared)
        settle(out, whole_power(a, (int)exponent), range);
    else
        power(out, a, exponent, pow(a->c[0], exponent), range);
}

void pm_constpow(Polynomial *out, const Polynomial *a, const Polynomial *b) { pm_pow(out, a, b); }

void pm_hypot(Polynomial *out, const Polynomial *a, const Polynomial *b)
{
    settle(out, unary(pm_sqrt, binary(pm_add, unary(pm_sq, *a), unary(pm_sq, *b))), iv_hypot(a->range, b->range));
}

/* The angle from the direction of the centre, (x0, y0), is atan(cross / dot) while dot is positive. */
void pm_atan2(Polynomial *out, const Polynomial *y, const Polynomial *x)
{
    const Interval range = iv_atan2(y->range, x->range);
    const double x0 = iv_middle(x->range), y0 = iv_middle(y->range);
    const Polynomial along = binary(pm_add, affine(*x, x0, 0), affine(*y, y0, 0));
    const Polynomial across = binary(pm_sub, affine(*y, x0, 0), affine(*x, y0, 0));
    if (iv_atan2_jump(y->range, x->range) > 0 || !(along.range.lo > 0))
        pm_interval(out, iv_is_all(range) ? range : iv_meet(range, iv_outward(-M_PI, M_PI)));
    else
        settle(out, affine(unary(pm_atan, binary(pm_div, across, along)), 1, atan2(y0, x0)), range);
}

void pm_expm1(Polynomial *out, const Polynomial *a)
{
    settle(out, affine(unary(pm_exp, *a), 1, -1), iv_expm1(a->range));
}
void pm_log1p(Polynomial *out, const Polynomial *a)
{
    settle(out, unary(pm_log, affine(*a, 1, 1)), iv_log1p(a->range));
}

void pm_tan(Polynomial *out, const Polynomial *a)
{
    settle(out, binary(pm_div, unary(pm_sin, *a), unary(pm_cos, *a)), iv_tan(a->range));
}

void pm_asin(Polynomial *out, const Polynomial *a)
{
    const Polynomial cosine = unary(pm_sqrt, affine(unary(pm_sq, *a), -1, 1));
    settle(out, binary(pm_atan2, *a, cosine), iv_asin(a->range));
}

void pm_acos(Polynomial *out, const Polynomial *a)
{
    settle(out, affine(unary(pm_asin, *a), -1, M_PI / 2), iv_acos(a->range));
}

static Polynomial half_of_exponentials(Binary *combine, const Polynomial *a)
{
    return affine(binary(combine, unary(pm_exp, *a), unary(pm_exp, unary(pm_neg, *a))), 0.5, 0);
}

void pm_sinh(Polynomial *out, const Polynomial *a) { settle(out, half_of_exponentials(pm_sub, a), iv_sinh(a->range)); }
void pm_cosh(Polynomial *out, const Polynomial *a) { settle(out, half_of_exponentials(pm_add, a), iv_cosh(a->range)); }

/* log(a + sqrt(a^2 + shift)) */
static Polynomial area_function(Polynomial a, double shift)
{
    return unary(pm_log, binary(pm_add, a, unary(pm_sqrt, affine(unary(pm_sq, a), 1, shift))));
}

/* It is odd, and the formula cancels for a negative argument. */
void pm_asinh(Polynomial *out, const Polynomial *a)
{
    const double side = copysign(1, a->c[0]);
    settle(out, affine(area_function(affine(*a, side, 0), 1), side, 0), iv_asinh(a->range));
}

void pm_acosh(Polynomial *out, const Polynomial *a) { settle(out, area_function(*a, -1), iv_acosh(a->range)); }

void pm_atanh(Polynomial *out, const Polynomial *a)
{
    const Polynomial twice = binary(pm_sub, unary(pm_log1p, *a), unary(pm_log1p, unary(pm_neg, *a)));
    settle(out, affine(twice, 0.5, 0), iv_atanh(a->range));
}
