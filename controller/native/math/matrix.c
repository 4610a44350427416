#include "math/matrix.h"

#include <string.h>

static const double SERIES_RADIUS = 0.5; /* the most that the norm of a t may be in the exponential's series */
static const double SERIES_CUT = 1e-10;
enum { MOST_DOUBLINGS = 200, MOST_SERIES_TERMS = 16 };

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

/* A Taylor series, on a step that is then doubled. Soundness: the doubling carries the change, e^(a t) - I. On a step
 * that suits a very fast mode, adding I would round a slow mode's growth away. */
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
    for (; size > SERIES_RADIUS && doublings < MOST_DOUBLINGS; doublings++) {
        size /= 2;
        t /= 2;
    }
    for (double term = size / 2; term > SERIES_CUT && terms < MOST_SERIES_TERMS; terms++)
        term *= size / (terms + 2);

    Matrix product, change, doubler;
    scale_and_shift(a, t * t / (terms + 1), t, integral);
    for (int k = terms; k > 1; k--) {
        matrix_product(a, integral, &product);
        scale_and_shift(&product, t / k, t, integral);
    }
    matrix_product(a, integral, &change);
    for (; doublings > 0; doublings--) {
        scale_and_shift(&change, 1, 2, &doubler);
        matrix_product(&doubler, integral, &product);
        *integral = product;
        matrix_product(&doubler, &change, &product);
        change = product;
    }
    scale_and_shift(&change, 1, 1, exponential);
}
