#include "math/curve.h"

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
