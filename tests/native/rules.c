/* Holds each interval and polynomial rule to the C library's long double functions, on drawn arguments of every size.
 * For each rule it prints: its name, the false enclosures of each kind, and the tight ones of each kind. */
#include <stdio.h>
#include <stdlib.h>

#include "math/polynomial.h"

typedef long double Real;
enum { DRAWS = 3000, POINTS = 9 };
static const Real UNDERFLOW = 1e-150L; /* the rules ignore it, and a square root halves its exponent */

/* clang-format off */
#define UNARY(X) \
    X(neg, -a) X(twice, 2 * a) X(sq, (a * a)) X(inv, 1 / a) X(sqrt, sqrtl(a)) X(exp, expl(a)) X(expm1, expm1l(a)) \
    X(log, logl(a)) X(log1p, log1pl(a)) X(erf, erfl(a)) X(sin, sinl(a)) X(cos, cosl(a)) X(tan, tanl(a)) \
    X(asin, asinl(a)) X(acos, acosl(a)) X(atan, atanl(a)) X(sinh, sinhl(a)) X(cosh, coshl(a)) X(tanh, tanhl(a)) \
    X(asinh, asinhl(a)) X(acosh, acoshl(a)) X(atanh, atanhl(a)) X(fabs, fabsl(a)) X(floor, floorl(a)) \
    X(ceil, ceill(a)) X(not, !a) X(sign, a > 0 ? 1 : a < 0 ? -1 : a)
/* clang-format on */
#define BINARY(X)                                                                                                      \
    X(add, a + b)                                                                                                      \
    X(sub, a - b)                                                                                                      \
    X(mul, (a * b))                                                                                                    \
    X(div, a / b)                                                                                                      \
    X(pow, powl(a, b))                                                                                                 \
    X(constpow, powl(a, b))                                                                                            \
    X(hypot, hypotl(a, b))                                                                                             \
    X(atan2, atan2l(a, b))                                                                                             \
    X(fmin, fminl(a, b))                                                                                               \
    X(fmax, fmaxl(a, b))                                                                                               \
    X(fmod, fmodl(a, b))                                                                                               \
    X(remainder, remainderl(a, b))                                                                                     \
    X(copysign, copysignl(a, b))                                                                                       \
    X(if_else_zero, a ? b : 0) X(lt, a < b) X(le, a <= b) X(eq, a == b) X(ne, a != b) X(and, (a && b)) X(or, a || b)

#define REFERENCE(name, value)                                                                                         \
    static Real exact_##name(Real a, __attribute__((unused)) Real b) { return value; }
UNARY(REFERENCE)
BINARY(REFERENCE)

typedef struct {
    const char *name;
    Real (*exact)(Real, Real);
    Interval (*unary_interval)(Interval), (*binary_interval)(Interval, Interval);
    Unary *unary;
    Binary *binary;
} Rule;

#define UNARY_RULE(name, value) {#name, exact_##name, iv_##name, NULL, pm_##name, NULL},
#define BINARY_RULE(name, value) {#name, exact_##name, NULL, iv_##name, NULL, pm_##name},
static const Rule RULES[] = {UNARY(UNARY_RULE) BINARY(BINARY_RULE)};

#define PICK(...) ((const double[]){__VA_ARGS__})[lrand48() % (sizeof((double[]){__VA_ARGS__}) / sizeof(double))]
static double signed_unit(void) { return 2 * drand48() - 1; }

/* A model, and one function that it holds: a polynomial in powers, and an offset. */
typedef struct {
    Polynomial model;
    double powers[TERMS], leeway;
    bool undefined, overflows;
} Argument;

static Argument drawn(void)
{
    Argument argument = {.undefined = drand48() < 0.03, .overflows = drand48() < 0.03};
    const double edge = PICK(0, 1, -1, 2, 3, -2, 0.5, 7.5, 12, M_PI / 2, M_PI, 709.7, -745, 1100);
    const double scale = PICK(1, 1, 1, 1, 3, 3, 30, 1e-8, 1e6, 1e15, 1e44, 1e-44, 1e70, 1e-70, 1e200, 1e308);
    const double centre = drand48() < 0.3 ? edge : scale * signed_unit();
    const double swing = PICK(0, 0, 1e-12, 1e-3, 0.03, 0.1, 0.3, 1) * PICK(fabs(centre), fabs(centre), 1);
    const double decay = PICK(0, 0, 0.1, 1);
    argument.powers[0] = centre;
    for (int k = 1; k < TERMS; k++)
        argument.powers[k] = swing * pow(decay, k - 1) * signed_unit();
    argument.leeway = PICK(0, 0, 0, 1e-3, 0.5) * swing;
    Polynomial bare;
    pm_from_powers(&bare, argument.powers, TERMS, -1, 1);
    pm_widened(&argument.model, &bare, (Interval){-argument.leeway, argument.leeway});
    if (swing == 0)
        pm_interval(&argument.model, iv_point(centre));
    if (argument.undefined || argument.overflows)
        pm_interval(&argument.model, argument.undefined ? iv_all() : (Interval){argument.model.range.lo, INFINITY});
    return argument;
}

static Real value_at(const Argument *argument, Real z)
{
    Real value = 0;
    for (int k = TERMS - 1; k >= 0; k--)
        value = value * z + argument->powers[k];
    if (argument->undefined && drand48() < 0.5)
        return NAN;
    return argument->overflows && drand48() < 0.5 ? INFINITY : value + PICK(-1, 1, 0) * argument->leeway;
}

static Real series_at(const Polynomial *model, Real z)
{
    Real before = z, now = 1, sum = 0;
    for (int k = 0; k < TERMS; k++) {
        const Real next = 2 * z * now - before;
        sum += model->c[k] * now;
        before = now, now = next;
    }
    return sum;
}

static bool holds(Interval range, Real value)
{
    return isnan(value) ? iv_is_all(range) : range.lo - UNDERFLOW <= value && value <= range.hi + UNDERFLOW;
}

static bool model_holds(const Polynomial *model, Real z, Real value)
{
    return holds(model->range, value) &&
           (model->r == INFINITY || fabsl(value - series_at(model, z)) <= model->r + UNDERFLOW);
}

static void try_rule(const Rule *rule, int draws)
{
    int false_intervals = 0, false_models = 0, tight_intervals = 0, tight_models = 0;
    for (int draw = 0; draw < draws; draw++) {
        const Argument a = drawn(), b = drawn();
        const Interval range =
            rule->unary ? rule->unary_interval(a.model.range) : rule->binary_interval(a.model.range, b.model.range);
        Polynomial model;
        rule->unary ? rule->unary(&model, &a.model) : rule->binary(&model, &a.model, &b.model);
        Interval seen = {INFINITY, -INFINITY};
        for (int n = 0; n < POINTS; n++) {
            const Real z = n < 3 ? n - 1 : signed_unit(), x = value_at(&a, z), y = value_at(&b, z);
            const Real value = rule->exact(x, y);
            false_intervals += !holds(range, value);
            if (!model_holds(&model, z, value) && false_models++ < 3)
                fprintf(stderr, "%s(%Lg, %Lg) = %Lg is not %Lg +- %g in [%g, %g]\n", rule->name, x, y, value,
                        series_at(&model, z), model.r, model.range.lo, model.range.hi);
            seen = iv_join(seen, iv_point(value));
        }
        if (iv_is_finite(seen) && iv_width(seen) > 1e-9 * iv_magnitude(seen)) {
            tight_intervals += iv_width(range) < 2 * iv_width(seen);
            tight_models += model.r < 1e-3 * iv_width(seen);
        }
    }
    printf("%s %d %d %d %d\n", rule->name, false_intervals, false_models, tight_intervals, tight_models);
}

int main(int count, char **arguments)
{
    srand48(1);
    for (size_t i = 0; i < sizeof RULES / sizeof *RULES; i++)
        try_rule(&RULES[i], count > 1 ? atoi(arguments[1]) : DRAWS);
}
