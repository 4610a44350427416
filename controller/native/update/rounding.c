#include "update/rounding.h"

static double on_grid(double value, double step, double lower, double upper)
{
    const double least = ceil(lower / step), most = floor(upper / step);
    return least <= most ? step * clamp(round(value / step), least, most) : value;
}

void rounding_trace(const Segment *segment, const Variables *variables, const double *step, Curve *curve)
{
    Segment rounded = *segment;
    for (int j = 0; j < NV; j++)
        if (step[j % NU] > 0)
            rounded.w[j] = on_grid(segment->w[j], step[j % NU], variables->lower[j], variables->upper[j]);
    segment_trace(&rounded, curve);
}
