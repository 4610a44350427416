#include "certificate/directions.h"

#include <string.h>

void directions_init(Directions *directions, double p, const double *scales, const double *affine)
{
    const Norm *norm = &directions->norm;
    norm_init(&directions->norm, p, scales);
    for (int i = 0; i < NX; i++) {
        directions->dual[i] = norm->inverse[i];
        directions->plain[i] = 1;
    }
    for (int c = 0; c < NA; c++) {
        memcpy(directions->normal[c], affine + c * NZ, sizeof directions->normal[c]);
        directions->dual[NX + c] = norm_dual(norm, directions->normal[c]);
        directions->plain[NX + c] = length(directions->normal[c], norm->q);
    }
    directions->dual[NORM] = 1;
    directions->plain[NORM] = norm->gain;
}

void interval_row(const double *a, const Interval (*jacobian)[NX], double *row)
{
    double middle[NX] = {0}, radius[NX] = {0};
    for (int i = 0; i < NX; i++)
        for (int j = 0; j < NX && a[i] != 0; j++) {
            middle[j] += a[i] * (jacobian[i][j].lo + jacobian[i][j].hi) / 2;
            radius[j] += fabs(a[i]) * (jacobian[i][j].hi - jacobian[i][j].lo) / 2;
        }
    for (int j = 0; j < NX; j++)
        row[j] = fabs(middle[j]) + radius[j];
}

void reach_add(const Directions *directions, double ball, const double *box, double *reach)
{
    for (int i = 0; i < NX; i++)
        reach[i] += box[i];
    for (int c = 0; c < NA; c++)
        reach[NX + c] += magnitude_dot(directions->normal[c], box, NX);
    reach[NORM] += norm_of(&directions->norm, box);
    add_scaled(reach, ball, directions->plain, DIRECTIONS);
}

void reach_add_vector(const Directions *directions, const double *vector, double *reach)
{
    for (int i = 0; i < NX; i++)
        reach[i] += fabs(vector[i]);
    for (int c = 0; c < NA; c++)
        reach[NX + c] += fabs(dot(directions->normal[c], vector, NX));
    reach[NORM] += norm_of(&directions->norm, vector);
}

void reach_reconcile(const Directions *directions, double *reach)
{
    double implied[DIRECTIONS] = {0};
    for (int d = 0; d < NORM; d++)
        reach[d] = lesser(reach[d], directions->dual[d] * reach[NORM]);
    reach_add(directions, 0, reach, implied);
    for (int d = NX; d < DIRECTIONS; d++)
        reach[d] = lesser(implied[d], reach[d]);
}

double reach_gain(const Directions *directions, const Interval *gradient, const double *reach)
{
    double size[NX];
    for (int i = 0; i < NX; i++)
        size[i] = iv_magnitude(gradient[i]);
    if (reach[NORM] == 0)
        return 0;
    return all_finite(size, NX) ? lesser(dot(size, reach, NX), norm_dual(&directions->norm, size) * reach[NORM])
                                : INFINITY;
}
