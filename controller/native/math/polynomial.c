#include "math/polynomial.h"

/* Soundness: of the magnitudes that go into a coefficient. It covers a sum of 2 * TERMS products, and the sums that
 * make `size` and r. */
static const double SUM_ROUNDING = 4 * ROUNDING;

static inline double size_of(const double *c)
{
    double size = 0;
    for (int k = 0; k < TERMS; k++)
        size += fabs(c[k]);
    return size;
}

void pm_interval(Polynomial *out, Interval value)
{
    *out = (Polynomial){.r = INFINITY, .range = value};
    if (!(iv_width(value) < INFINITY))
        return;
    out->c[0] = value.lo + iv_width(value) / 2;
    out->size = fabs(out->c[0]);
    out->r = value.lo == value.hi ? 0 : iv_width(value) / 2 + ROUNDING * iv_magnitude(value);
}

/* Completes a model whose coefficients are set. `range` is what the interval rule says. */
static inline void finish(Polynomial *out, double r, Interval range)
{
    out->size = size_of(out->c);
    out->r = r * (1 + SUM_ROUNDING);
    if (!(out->size + r < INFINITY)) {
        pm_interval(out, range);
        return;
    }
    const double swing = (out->size - fabs(out->c[0]) + out->r) + SUM_ROUNDING * (out->size + out->r);
    out->range = iv_meet((Interval){out->c[0] - swing, out->c[0] + swing}, range);
}

void pm_improve(Polynomial *a, Interval enclosure)
{
    a->range = iv_meet(enclosure, a->range);
    if (!(2 * a->r <= iv_width(a->range)))
        pm_interval(a, a->range);
}

/* By Horner's rule, with s = middle + half z, and z T_k = (T_(k+1) + T_|k-1|) / 2. */
void pm_from_powers(Polynomial *out, const double *powers, int n, double from, double to)
{
    const double middle = (from + to) / 2, half = (to - from) / 2, largest = greater(fabs(from), fabs(to));
    double c[TERMS + 1] = {0}, magnitude = 0;
    for (int j = n - 1; j >= 0; j--) {
        double below = 0;
        for (int k = 0; k < TERMS; k++) {
            const double own = c[k];
            c[k] = middle * own + half * ((k == 1 ? 2 * below : below) + c[k + 1]) / 2;
            below = own;
        }
        c[0] += powers[j];
        magnitude = magnitude * largest + fabs(powers[j]);
    }
    for (int k = 0; k < TERMS; k++)
        out->c[k] = c[k];
    finish(out, SUM_ROUNDING * magnitude, iv_all());
}

void pm_to_hull(const Polynomial *a, double *hull)
{
    /* Row k has five times the Bernstein coefficients of T_k, of degree 5. */
    static const double OF_CHEBYSHEV[TERMS][TERMS] = {{5, 5, 5, 5, 5, 5},       {-5, -3, -1, 1, 3, 5},
                                                      {5, -3, -7, -7, -3, 5},   {-5, 13, 7, -7, -13, 5},
                                                      {5, -27, 21, 21, -27, 5}, {-5, 45, -105, 105, -45, 5}};
    for (int j = 0; j < TERMS; j++) {
        hull[j] = 0;
        for (int k = 0; k < TERMS; k++)
            hull[j] += OF_CHEBYSHEV[k][j] / 5 * a->c[k];
    }
}

static inline Interval sum_of(Interval a, Interval b) { return iv_outward(a.lo + b.lo, a.hi + b.hi); }

static inline Interval scaled(Interval a, double scale)
{
    return scale < 0 ? iv_outward(scale * a.hi, scale * a.lo) : iv_outward(scale * a.lo, scale * a.hi);
}

void pm_affine(Polynomial *restrict out, const Polynomial *a, double scale, double shift)
{
    for (int k = 0; k < TERMS; k++)
        out->c[k] = scale * a->c[k];
    out->c[0] += shift;
    finish(out, fabs(scale) * (a->r + ROUNDING * a->size) + ROUNDING * fabs(shift),
           sum_of(scaled(a->range, scale), iv_point(shift)));
}

void pm_neg(Polynomial *out, const Polynomial *a)
{
    *out = *a;
    for (int k = 0; k < TERMS; k++)
        out->c[k] = -a->c[k];
    out->range = (Interval){-a->range.hi, -a->range.lo};
}

void pm_twice(Polynomial *out, const Polynomial *a) { pm_affine(out, a, 2, 0); }

void pm_add(Polynomial *restrict out, const Polynomial *a, const Polynomial *b)
{
    for (int k = 0; k < TERMS; k++)
        out->c[k] = a->c[k] + b->c[k];
    finish(out, a->r + b->r + ROUNDING * (a->size + b->size), sum_of(a->range, b->range));
}

void pm_sub(Polynomial *out, const Polynomial *a, const Polynomial *b)
{
    Polynomial negated;
    pm_neg(&negated, b);
    pm_add(out, a, &negated);
}

void pm_widened(Polynomial *out, const Polynomial *a, Interval error)
{
    Polynomial added;
    pm_interval(&added, error);
    pm_add(out, a, &added);
}

/* Sets a product's coefficients, by T_i T_j = (T_(i+j) + T_|i-j|) / 2, and returns its remainder. */
static inline double multiply(double *restrict c, const Polynomial *a, const Polynomial *b)
{
    double twice[2 * TERMS - 1] = {0}, dropped = 0;
#pragma GCC unroll 8
    for (int i = 0; i < TERMS; i++)
#pragma GCC unroll 8
        for (int j = 0; j < TERMS; j++) {
            twice[i + j] += a->c[i] * b->c[j];
            twice[i > j ? i - j : j - i] += a->c[i] * b->c[j];
        }
    for (int k = 0; k < TERMS; k++)
        c[k] = twice[k] / 2;
    for (int k = TERMS; k < 2 * TERMS - 1; k++)
        dropped += fabs(twice[k]) / 2;
    return dropped + a->size * b->r + b->size * a->r + a->r * b->r + SUM_ROUNDING * a->size * b->size;
}

void pm_mul(Polynomial *restrict out, const Polynomial *a, const Polynomial *b)
{
    finish(out, multiply(out->c, a, b), iv_mul(a->range, b->range));
}

void pm_sq(Polynomial *restrict out, const Polynomial *a) { finish(out, multiply(out->c, a, a), iv_sq(a->range)); }

/* The series needs no ranges on its way. */
static inline void bare_product(Polynomial *restrict out, const Polynomial *a, const Polynomial *b)
{
    out->r = multiply(out->c, a, b) * (1 + SUM_ROUNDING);
    out->size = size_of(out->c);
}

/* Adds weight[0] + weight[1] power[1] + ... + weight[n - 1] power[n - 1]. */
static inline void add_powers(Polynomial *restrict sum, const Polynomial *power, const double *weight, int n)
{
    double magnitude = sum->size + fabs(weight[0]);
    sum->c[0] += weight[0];
    for (int j = 1; j < n; j++) {
        for (int k = 0; k < TERMS; k++)
            sum->c[k] += weight[j] * power[j].c[k];
        sum->r += fabs(weight[j]) * power[j].r;
        magnitude += fabs(weight[j]) * power[j].size;
    }
    sum->r = (sum->r + SUM_ROUNDING * magnitude) * (1 + SUM_ROUNDING);
    sum->size = size_of(sum->c);
}

/* With q = a - centre, it is (w0 + w1 q + w2 q^2) + q^3 (w3 + w4 q + w5 q^2 + w6 q^3), which takes three products. */
void pm_series(Polynomial *restrict out, const Polynomial *a, double centre, const double *coefficient, int n)
{
    enum { LOW = 3, MOST = 7 };
    double weight[MOST] = {0};
    Polynomial power[LOW + 1], high = {.r = 0};
    for (int k = 0; k < n; k++)
        weight[k] = coefficient[k];
    power[1] = *a;
    power[1].c[0] -= centre;
    power[1].size = size_of(power[1].c);
    power[1].r += ROUNDING * fabs(power[1].c[0]);
    bare_product(&power[2], &power[1], &power[1]);
    bare_product(&power[3], &power[2], &power[1]);
    add_powers(&high, power, weight + LOW, MOST - LOW);
    bare_product(out, &power[3], &high);
    add_powers(out, power, weight, LOW);
    finish(out, out->r, iv_all());
}
