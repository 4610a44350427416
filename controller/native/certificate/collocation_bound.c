#include "certificate/collocation_bound.h"

#include "certificate/model.h"
#include "math/chebyshev.h"

Sensitivity collocation_sensitivity(const Problem *problem, const Piece *piece)
{
    const Norm *norm = &problem->directions.norm;
    const Curve *curve = &piece->curve;
    Sensitivity most = {{0}, 0};
    double z[NZ], by_s[NZ], context[NCONTEXT], slope[NCONTEXT], by_z[NX][NZ], by_context[NX][NCONTEXT], column[NX];
    for (int n = 0; n < NSAMPLE; n++) {
        curve_read(curve, SAMPLE[n], z, by_s);
        signals_within(&problem->signals, piece->t, piece->h, SAMPLE[n], context);
        signals_slope(&problem->signals, piece->t + lerp(1e-9, 1 - 1e-9, SAMPLE[n]) * piece->h, slope);
        model_smooth_rate_jacobian(z, context, (double[NX]){0}, (double *)by_z);
        model_rate_drift(z, context, (double *)by_context);
        for (int u = 0; u <= NU; u++) {
            for (int i = 0; i < NX; i++)
                column[i] = u < NU ? by_z[i][NX + u] : dot(by_context[i], slope, NCONTEXT);
            double *largest = u < NU ? &most.by_input[u] : &most.by_time;
            *largest = greater(*largest, norm_of(norm, column));
        }
    }
    double bend = 0;
    for (int j = 0; j + 2 <= NS; j++) {
        for (int i = 0; i < NX; i++)
            column[i] = curve->hull[j + 2][i] - 2 * curve->hull[j + 1][i] + curve->hull[j][i];
        bend = greater(bend, norm_of(norm, column));
    }
    most.by_time += NS * (NS - 1) * bend / (piece->h * piece->h);
    return most;
}

static double residual_at(const Problem *problem, const Piece *piece, double s)
{
    double z[NZ], by_s[NZ], context[NCONTEXT], rate[NX];
    curve_read(&piece->curve, s, z, by_s);
    signals_within(&problem->signals, piece->t, piece->h, s, context);
    model_rate(z, context, rate);
    add_scaled(rate, -1 / piece->h, by_s, NX);
    return norm_of(&problem->directions.norm, rate);
}

double collocation_bound(const Problem *problem, const Piece *piece, const Sensitivity *most, double lipschitz,
                         double until)
{
    enum { PANELS = 8 };
    const Norm *norm = &problem->directions.norm;
    const Curve *curve = &piece->curve;
    double sum = 0, at_point[NZ], z[NZ], by_s[NZ];
    for (int side = 0; side < 2 * NS; side++) {
        const int j = side / 2, beside = side % 2 ? j + 1 : j - 1;
        const double point = COLLOCATION_POINT[j], defect = residual_at(problem, piece, point);
        const double edge = beside < 0 ? 0 : beside == NS ? 1 : (point + COLLOCATION_POINT[beside]) / 2;
        const double from = lesser(point, edge), to = lesser(greater(point, edge), until);
        curve_read(curve, point, at_point, by_s);
        for (int n = 0; n <= PANELS && from < to; n++) {
            const double s = lerp(from, to, (double)n / PANELS);
            curve_read(curve, s, z, by_s);
            add_scaled(z, -1, at_point, NZ);
            const double value = most->by_time * fabs(s - point) * piece->h + lipschitz * norm_of(norm, z) +
                                 magnitude_dot(z + NX, most->by_input, NU) + defect;
            sum += value * (to - from) / (n % PANELS ? PANELS : 2 * PANELS);
        }
    }
    return sum * piece->h;
}
