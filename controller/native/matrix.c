#include "matrix.h"

#include <string.h>

void matrix_identity(Matrix *a)
{
    memset(a, 0, sizeof *a);
    for (int i = 0; i < NX; i++)
        a->at[i][i] = 1;
}

void matrix_product(const Matrix *restrict a, const Matrix *restrict b, Matrix *restrict product)
{
    for (int i = 0; i < NX; i++) {
        double row[NX] = {0};
        for (int k = 0; k < NX; k++)
            add_scaled(row, a->at[i][k], b->at[k], NX);
        memcpy(product->at[i], row, sizeof row);
    }
}

static void scale_and_shift(const Matrix *a, double factor, double diagonal, Matrix *result)
{
    for (int i = 0; i < NX; i++)
        for (int j = 0; j < NX; j++)
            result->at[i][j] = factor * a->at[i][j];
    for (int i = 0; i < NX; i++)
        result->at[i][i] += diagonal;
}

/* A Taylor series, cut where its terms fall under 1e-10, on a step that is then doubled. */
void matrix_exponential(const Matrix *a, double t, Matrix *exponential, Matrix *integral)
{
    double size = 0;
    for (int i = 0; i < NX; i++) {
        double sum = 0;
        for (int j = 0; j < NX; j++)
            sum += fabs(a->at[i][j]);
        size = greater(size, sum * t);
    }
    int doublings = 0, terms = 1;
    for (; size > 0.5 && doublings < 200; doublings++) {
        size /= 2;
        t /= 2;
    }
    for (double term = size / 2; term > 1e-10 && terms < 16; terms++)
        term *= size / (terms + 2);

    Matrix product;
    scale_and_shift(a, t * t / (terms + 1), t, integral);
    for (int k = terms; k > 1; k--) {
        matrix_product(a, integral, &product);
        scale_and_shift(&product, t / k, t, integral);
    }
    matrix_product(a, integral, &product);
    scale_and_shift(&product, 1, 1, exponential);
    for (; doublings > 0; doublings--) {
        matrix_product(exponential, integral, &product);
        for (int i = 0; i < NX; i++)
            add_scaled(integral->at[i], 1, product.at[i], NX);
        matrix_product(exponential, exponential, &product);
        *exponential = product;
    }
}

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
            if (fabs(factor->lu[i][k]) > 4 * fabs(factor->lu[best][k]))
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
static void rotate(double (*a)[NZ], double (*vectors)[NZ], int n, int i, int j)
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
    double a[NZ][NZ], vectors[NZ][NZ], size = 0;
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++) {
            a[i][j] = hessian[i * n + j] * scale[i] * scale[j];
            vectors[i][j] = i == j;
            size = greater(size, fabs(a[i][j]));
        }
    for (int sweep = 0, turned = 1; turned && sweep < 20; sweep++) {
        turned = 0;
        for (int i = 0; i < n; i++)
            for (int j = i + 1; j < n; j++)
                if (fabs(a[i][j]) > 1e-12 * size) {
                    rotate(a, vectors, n, i, j);
                    turned = 1;
                }
    }
    for (int k = 0; k < n; k++)
        for (int i = 0; i < n && a[k][k] < 0; i++)
            for (int j = 0; j < n; j++)
                hessian[i * n + j] -= a[k][k] * vectors[k][i] * vectors[k][j] / (scale[i] * scale[j]);
}
