#include "math/norm.h"

#include <string.h>

/* Outside these, the power iteration's exponents overflow, and the interpolated bound is tight anyway. */
static const double LEAST_ITERATED_P = 1.05, MOST_ITERATED_P = 20;
static const double POSITIVE = 1e-6; /* Schur's test needs a vector with no zero */
static const double SETTLED = 1e-7;  /* the gain of a power step at which the iteration ends */
/* Soundness: beside the shift of a very fast mode, a slow mode's growth would be rounded away. */
static const double SHIFT_ROUNDING = 1e-13;
enum { SCHUR_STEPS = 4, MOST_POWER_STEPS = 50 };

void norm_init(Norm *norm, double p, const double *scales)
{
    norm->p = p;
    norm->q = 1 / (1 - 1 / p);
    norm->gain = length(scales, INFINITY);
    for (int i = 0; i < NX; i++) {
        norm->scale[i] = scales[i];
        norm->inverse[i] = 1 / scales[i];
    }
}

double length_general(const double *x, double p)
{
    double largest = 0, sum = 0;
    for (int i = 0; i < NX; i++)
        largest = greater(largest, fabs(x[i]));
    if (largest == 0 || isinf(largest))
        return largest;
    for (int i = 0; i < NX; i++)
        sum += pow(fabs(x[i]) / largest, p);
    return largest * pow(sum, 1 / p);
}

static inline double scaled_length(const double *x, const double *scale, double p)
{
    double scaled[NX];
    for (int i = 0; i < NX; i++)
        scaled[i] = scale[i] * x[i];
    return length(scaled, p);
}

double norm_of(const Norm *norm, const double *x) { return scaled_length(x, norm->scale, norm->p); }
double norm_dual(const Norm *norm, const double *a) { return scaled_length(a, norm->inverse, norm->q); }
double norm_sum(const Norm *norm, const double *x) { return scaled_length(x, norm->scale, 1); }

/* The largest column sum and the largest row sum: the 1- and infinity-norms of a matrix of magnitudes. */
static inline void largest_sums(const Matrix *a, double *column, double *row)
{
    double columns[NX] = {0};
    *column = *row = -INFINITY;
    for (int i = 0; i < NX; i++) {
        double sum = 0;
        for (int j = 0; j < NX; j++) {
            sum += a->at[i][j];
            columns[j] += a->at[i][j];
        }
        *row = greater(*row, sum);
    }
    for (int j = 0; j < NX; j++)
        *column = greater(*column, columns[j]);
}

/* The Riesz-Thorin bound on the p-norm of a matrix of magnitudes. */
static inline double interpolated_norm(const Matrix *a, double p)
{
    double column, row;
    largest_sums(a, &column, &row);
    return p == 1          ? column
           : p == INFINITY ? row
           : p == 2        ? sqrt(column * row)
                           : pow(column, 1 / p) * pow(row, 1 - 1 / p);
}

double norm_reach(const Norm *norm, const Matrix *a)
{
    Matrix magnitude;
    for (int i = 0; i < NX; i++)
        for (int j = 0; j < NX; j++)
            magnitude.at[i][j] = norm->scale[i] * fabs(a->at[i][j]);
    return interpolated_norm(&magnitude, norm->p);
}

static inline double signed_power(double x, double power) { return power == 1 ? x : copysign(pow(fabs(x), power), x); }

/* Boyd's power step for the p-norm: y = a' (a x)^(p - 1). */
static void power_step(const Matrix *a, double p, const double *x, double *y)
{
    memset(y, 0, NX * sizeof *y);
    for (int i = 0; i < NX; i++)
        add_scaled(y, signed_power(dot(a->at[i], x, NX), p - 1), a->at[i], NX);
}

/* Schur's test: for a >= 0 and any x > 0, the p-th power of the norm is at most the largest y_j / x_j^(p - 1). */
static double schur_bound(const Matrix *a, double p)
{
    double x[NX], y[NX], best = interpolated_norm(a, p);
    for (int j = 0; j < NX; j++)
        x[j] = 1;
    for (int step = 0; step < SCHUR_STEPS && p > LEAST_ITERATED_P && p < MOST_ITERATED_P; step++) {
        power_step(a, p, x, y);
        const double largest = length(y, INFINITY);
        if (!(largest > 0))
            break;
        double ratio = 0;
        for (int j = 0; j < NX; j++) {
            ratio = greater(ratio, y[j] / signed_power(x[j], p - 1));
            x[j] = POSITIVE + signed_power(y[j] / largest, 1 / (p - 1));
        }
        best = lesser(p == 2 ? sqrt(ratio) : pow(ratio, 1 / p), best);
    }
    return best;
}

/* The 2-norm's logarithmic norm is the symmetric part's largest eigenvalue. Its Metzler majorant has a larger one,
 * which a shift of the diagonal turns into the norm of a matrix of magnitudes. */
static double symmetric_bound(const Norm *norm, const Interval (*a)[NX])
{
    Matrix part;
    double shift = 0;
    for (int i = 0; i < NX; i++)
        shift = greater(shift, -a[i][i].hi);
    for (int i = 0; i < NX; i++) {
        part.at[i][i] = a[i][i].hi + shift;
        for (int j = 0; j < i; j++) {
            const double up = norm->scale[i] * norm->inverse[j] / 2, down = norm->scale[j] * norm->inverse[i] / 2;
            part.at[i][j] = part.at[j][i] =
                iv_magnitude((Interval){up * a[i][j].lo + down * a[j][i].lo, up * a[i][j].hi + down * a[j][i].hi});
        }
    }
    return schur_bound(&part, 2) - shift * (1 - SHIFT_ROUNDING);
}

void norm_bounds(const Norm *norm, const Interval (*a)[NX], double *induced, double *logarithmic)
{
    Matrix magnitude;
    for (int i = 0; i < NX; i++)
        for (int j = 0; j < NX; j++)
            magnitude.at[i][j] = norm->scale[i] * iv_magnitude(a[i][j]) * norm->inverse[j];
    *induced = schur_bound(&magnitude, norm->p);

    double column, row;
    for (int i = 0; i < NX; i++)
        magnitude.at[i][i] = a[i][i].hi;
    largest_sums(&magnitude, &column, &row);
    *logarithmic = lesser(*induced, column / norm->p + row / norm->q);
    if (norm->p == 2)
        *logarithmic = lesser(*logarithmic, symmetric_bound(norm, a));
}

double norm_induced(const Norm *norm, const Matrix *a)
{
    Matrix weighted, magnitude;
    for (int i = 0; i < NX; i++)
        for (int j = 0; j < NX; j++) {
            weighted.at[i][j] = norm->scale[i] * a->at[i][j] * norm->inverse[j];
            magnitude.at[i][j] = fabs(weighted.at[i][j]);
        }
    const double p = norm->p, bound = interpolated_norm(&magnitude, p);
    if (p < LEAST_ITERATED_P || p > MOST_ITERATED_P || !(bound > 0 && bound < INFINITY))
        return bound;
    double x[NX], y[NX], value = 0, previous = -1;
    for (int j = 0; j < NX; j++)
        x[j] = 1 + 0.37 * j; /* uneven, so that no symmetry of the plant hides the largest direction */
    for (int step = 0; step < MOST_POWER_STEPS && value > previous * (1 + SETTLED); step++) {
        matrix_apply(&weighted, x, y);
        previous = value;
        value = length(y, p) / length(x, p);
        power_step(&weighted, p, x, y);
        const double largest = length(y, INFINITY);
        for (int j = 0; j < NX && largest > 0; j++)
            x[j] = signed_power(y[j] / largest, 1 / (p - 1));
    }
    return value;
}
