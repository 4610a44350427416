#include "update/turns.h"

#include "certificate/model.h"

static double foretold(const Plan *plan, double t, int i)
{
    const Segment *segment = plan->at, *last = &plan->at[plan->count - 1];
    Curve curve;
    double z[NZ], by_s[NZ];
    while (segment < last && segment[1].t <= t)
        segment++;
    segment_trace(segment, &curve);
    curve_read(&curve, clamp((t - segment->t) / segment->h, 0, 1), z, by_s);
    return z[i];
}

void turns_count(const Plan *old, double time, const double *measurement, double *offset)
{
    for (int i = 0; i < NX; i++) {
        const bool counted = PERIOD[i] > 0 && old->count > 0;
        const double turns = counted ? round((foretold(old, time - old->origin, i) - measurement[i]) / PERIOD[i]) : 0;
        offset[i] = isfinite(turns) ? turns * PERIOD[i] : 0;
    }
}
