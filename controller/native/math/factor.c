#include "math/factor.h"

static const double PIVOT_GAIN = 4;     /* rows are swapped only for a pivot this many times larger */
static const double NEGLIGIBLE = 1e-12; /* of the largest entry: Jacobi's method leaves these off the diagonal */
enum { MOST_SWEEPS = 20 };

static inline void swap_rows(double *a, double *b, int n)
{
    for (int j = 0; a != b && j < n; j++) {
        const double kept = a[j];
        a[j] = b[j];
        b[j] = kept;
    }
}

/* The diagonal is stored inverted. Zeros are skipped: a plant's Jacobian is mostly zeros. */
bool factor_lu(Factor *factor)
{
    for (int k = 0; k < NIMPLICIT; k++) {
        int best = k;
        for (int i = k + 1; i < NIMPLICIT; i++)
            if (fabs(factor->lu[i][k]) > PIVOT_GAIN * fabs(factor->lu[best][k]))
                best = i;
        factor->pivot[k] = best;
        swap_rows(factor->lu[k], factor->lu[best], NIMPLICIT);
        const double inverse = 1 / factor->lu[k][k];
        if (!isfinite(inverse))
            return false;
        factor->lu[k][k] = inverse;
        for (int i = k + 1; i < NIMPLICIT; i++)
            if (factor->lu[i][k] != 0) {
                factor->lu[i][k] *= inverse;
                add_scaled(factor->lu[i] + k + 1, -factor->lu[i][k], factor->lu[k] + k + 1, NIMPLICIT - k - 1);
            }
    }
    return true;
}

/* Takes rows [from, to) of x out of its row i, and scales that. */
static inline void eliminate(const double *lu, int from, int to, double scale, double *x, int i, int width)
{
    double sum[NW] = {0};
    if (width == 1)
        sum[0] = dot(lu + from, x + from, to - from);
    for (int k = from; k < to && width > 1; k++)
        if (lu[k] != 0)
            add_scaled(sum, lu[k], x + k * width, width);
    for (int j = 0; j < width; j++)
        x[i * width + j] = (x[i * width + j] - sum[j]) * scale;
}

static inline void substitute(const Factor *factor, double *x, int width)
{
    for (int k = 0; k < NIMPLICIT; k++)
        swap_rows(x + k * width, x + factor->pivot[k] * width, width);
    for (int i = 1; i < NIMPLICIT; i++)
        eliminate(factor->lu[i], 0, i, 1, x, i, width);
    for (int i = NIMPLICIT - 1; i >= 0; i--)
        eliminate(factor->lu[i], i + 1, NIMPLICIT, factor->lu[i][i], x, i, width);
}

void factor_solve(const Factor *factor, double *x) { substitute(factor, x, 1); }
void factor_solve_rows(const Factor *factor, double (*x)[NW]) { substitute(factor, (double *)x, NW); }

static bool is_dominant(const double *hessian, int n, const double *scale)
{
    for (int i = 0; i < n; i++) {
        double sum = 0;
        for (int j = 0; j < n; j++)
            sum += fabs(hessian[i * n + j]) * scale[j];
        if (2 * hessian[i * n + i] * scale[i] < sum)
            return false;
    }
    return true;
}

/* One Jacobi rotation, which zeroes a[i][j]. */
static void rotate(double (*a)[NCOSTED], double (*vectors)[NCOSTED], int n, int i, int j)
{
    const double ratio = (a[j][j] - a[i][i]) / (2 * a[i][j]);
    const double tangent = copysign(1, ratio) / (fabs(ratio) + sqrt(1 + ratio * ratio));
    const double c = 1 / sqrt(1 + tangent * tangent), s = tangent * c;
    for (int k = 0; k < n; k++) {
        const double ai = a[i][k], aj = a[j][k], vi = vectors[i][k], vj = vectors[j][k];
        a[i][k] = c * ai - s * aj;
        a[j][k] = s * ai + c * aj;
        vectors[i][k] = c * vi - s * vj;
        vectors[j][k] = s * vi + c * vj;
    }
    for (int k = 0; k < n; k++) {
        const double ai = a[k][i], aj = a[k][j];
        a[k][i] = c * ai - s * aj;
        a[k][j] = s * ai + c * aj;
    }
}

void make_convex(double *hessian, int n, const double *scale)
{
    if (is_dominant(hessian, n, scale))
        return;
    double a[NCOSTED][NCOSTED], vectors[NCOSTED][NCOSTED], size = 0;
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++) {
            a[i][j] = hessian[i * n + j] * scale[i] * scale[j];
            vectors[i][j] = i == j;
            size = greater(size, fabs(a[i][j]));
        }
    for (int sweep = 0, turned = 1; turned && sweep < MOST_SWEEPS; sweep++) {
        turned = 0;
        for (int i = 0; i < n; i++)
            for (int j = i + 1; j < n; j++)
                if (fabs(a[i][j]) > NEGLIGIBLE * size) {
                    rotate(a, vectors, n, i, j);
                    turned = 1;
                }
    }
    for (int k = 0; k < n; k++)
        for (int i = 0; i < n && a[k][k] < 0; i++)
            for (int j = 0; j < n; j++)
                hessian[i * n + j] -= a[k][k] * vectors[k][i] * vectors[k][j] / (scale[i] * scale[j]);
}
