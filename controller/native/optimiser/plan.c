#include "optimiser/plan.h"

#include <string.h>

void segment_trace(const Segment *segment, Curve *curve)
{
    for (int j = 0; j <= NS; j++)
        segment_read(segment, &HULL[j], curve->hull[j]);
    for (int i = 0; i < NZ; i++) {
        double hull[NS + 1], power[NS + 1] = {0};
        const int n = i < NX ? NS + 1 : NS;
        for (int j = 0; j < n; j++)
            hull[j] = i < NX ? curve->hull[j][i] : segment->w[j * NU + i - NX];
        hull_to_powers(hull, n, power);
        for (int j = 0; j <= NS; j++)
            curve->power[j][i] = power[j];
    }
}

void plan_state_at(const Plan *plan, double t, double *x)
{
    const Segment *segment = plan->at, *last = &plan->at[plan->count - 1];
    Curve curve;
    double z[NZ], by_s[NZ];
    while (segment < last && segment[1].t <= t)
        segment++;
    segment_trace(segment, &curve);
    curve_read(&curve, clamp((t - segment->t) / segment->h, 0, 1), z, by_s);
    memcpy(x, z, NX * sizeof *x);
}

void plan_copy(const Plan *source, Plan *target)
{
    Segment *storage = target->at;
    *target = *source;
    target->at = memcpy(storage, source->at, (source->count + 1) * sizeof *storage);
}
