#include "plan.h"

#include <string.h>

void curve_trace(const Segment *segment, Curve *curve)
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

void curve_project(const Curve *curve, const double *a, double from, double to, double *hull)
{
    for (int j = 0; j <= NS; j++)
        hull[j] = dot(a, curve->hull[j], NZ);
    hull_restrict(hull, NS + 1, from, to);
}

void curve_enclose(const Curve *curve, double from, double to, Interval *z, Interval *by_s)
{
    for (int i = 0; i < NZ; i++) {
        double hull[NS + 1], slope[NS];
        for (int j = 0; j <= NS; j++)
            hull[j] = curve->hull[j][i];
        if (by_s) {
            for (int j = 0; j < NS; j++)
                slope[j] = NS * (hull[j + 1] - hull[j]);
            hull_restrict(slope, NS, from, to);
            by_s[i] = hull_range(slope, NS);
        }
        hull_restrict(hull, NS + 1, from, to);
        z[i] = hull_range(hull, NS + 1);
    }
}

void plan_copy(const Plan *source, Plan *target)
{
    Segment *storage = target->at;
    *target = *source;
    target->at = memcpy(storage, source->at, (source->count + 1) * sizeof *storage);
}
