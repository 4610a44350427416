/* The state and the input over one segment, as polynomials. */
#ifndef ETMPC_MATH_CURVE_H
#define ETMPC_MATH_CURVE_H

#include "math/bernstein.h"
#include "math/sizes.h"
#include "math/vector.h"

/* A segment's [x; u], in s from 0 to 1: by its Bernstein coefficients, and by ascending powers. */
typedef struct {
    double hull[NS + 1][NZ], power[NS + 1][NZ];
} Curve;

/* [x; u] at s, and its derivative by s. */
static inline void curve_read(const Curve *curve, double s, double *restrict z, double *restrict by_s)
{
    for (int i = 0; i < NZ; i++) {
        z[i] = curve->power[NS][i];
        by_s[i] = 0;
    }
    for (int j = NS - 1; j >= 0; j--)
        for (int i = 0; i < NZ; i++) {
            by_s[i] = by_s[i] * s + z[i];
            z[i] = z[i] * s + curve->power[j][i];
        }
}

/* The Bernstein coefficients of a . [x; u] on [from, to]. */
void curve_project(const Curve *curve, const double *a, double from, double to, double *hull);

/* The range of [x; u] on [from, to] and, if by_s is not NULL, of its derivative by s. */
void curve_enclose(const Curve *curve, double from, double to, Interval *z, Interval *by_s);

#endif
