#include "certificate/uncertainty.h"

#include <string.h>

void uncertainty_init(Uncertainty *uncertainty, const Problem *problem, const EtmpcSettings *settings)
{
    const Norm *norm = &problem->directions.norm;
    *uncertainty = (Uncertainty){.noise.ball = settings->noise,
                                 .disturbance.ball = settings->disturbance,
                                 .noise_norm = norm->gain * settings->noise + norm_of(norm, settings->noise_box),
                                 .hold = settings->hold,
                                 .prediction_error = settings->prediction_error,
                                 .lipschitz = settings->lipschitz};
    memcpy(uncertainty->noise.box, settings->noise_box, sizeof uncertainty->noise.box);
    memcpy(uncertainty->disturbance.box, settings->disturbance_box, sizeof uncertainty->disturbance.box);
    for (int p = 0; p < NP; p++) {
        uncertainty->absolute[p] = settings->parameter_absolute[p];
        uncertainty->relative[p] = settings->parameter_relative[p];
        if (uncertainty->absolute[p] + uncertainty->relative[p] > 0)
            uncertainty->which[uncertainty->uncertain++] = p;
    }
}

void uncertainty_widen(const Uncertainty *uncertainty, Interval *context, double *radius)
{
    memset(radius, 0, NP * sizeof *radius);
    for (int n = 0; n < uncertainty->uncertain; n++) {
        const int p = uncertainty->which[n];
        radius[p] = uncertainty->absolute[p] + uncertainty->relative[p] * iv_magnitude(context[1 + p]);
        context[1 + p] = iv_add(context[1 + p], (Interval){-radius[p], radius[p]});
    }
}

double uncertainty_gain(const Uncertainty *uncertainty, const Interval *gradient, const double *radius)
{
    double gain = 0;
    for (int n = 0; n < uncertainty->uncertain; n++) {
        const int p = uncertainty->which[n];
        gain += radius[p] > 0 ? iv_magnitude(gradient[1 + p]) * radius[p] : 0;
    }
    return gain;
}
