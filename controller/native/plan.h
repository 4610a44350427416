/* A plan as the optimiser holds it, and as polynomials. */
#ifndef ETMPC_PLAN_H
#define ETMPC_PLAN_H

#include "bernstein.h"
#include "matrix.h"

enum { MOST_ROWS = SOME(NROW > NE ? NROW : NE), NPATH = NA + NG };

/* Which side of a constraint holds the solution. A breached row has given way, and pays the penalty. */
enum { BREACHED_LOWER = -2, AT_LOWER, FREE, AT_UPPER, BREACHED_UPPER };

typedef struct {
    double t, h;
    double w[NW];
    double slope[NS][NX];
    double costate[NX];               /* the multiplier of its end state */
    double price[MOST_ROWS];          /* the rows' multipliers; positive on an upper bound */
    signed char held[NV + MOST_ROWS]; /* of the controls' bounds, then of the rows */
    double demand;                    /* how many segments its span should have */
} Segment;

/* Segments before `first` cross the delay. at[count] is the end node: it has a time, a state and the end rows. */
typedef struct {
    int count, first;
    double origin; /* the measurement's plant time */
    Segment *at;
} Plan;

/* A segment's [x; u], in s from 0 to 1. */
typedef struct {
    double hull[NS + 1][NZ], power[NS + 1][NZ];
} Curve;

static inline void segment_read(const Segment *segment, const Point *point, double *restrict z)
{
    for (int i = 0; i < NZ; i++)
        z[i] = i < NX ? segment->w[NV + i] : 0;
    for (int j = 0; j < NS; j++) {
        add_scaled(z, segment->h * point->slope[j], segment->slope[j], NX);
        add_scaled(z + NX, point->input[j], segment->w + j * NU, NU);
    }
}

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

void curve_trace(const Segment *segment, Curve *curve);

/* The Bernstein coefficients of a . [x; u] on [from, to]. */
void curve_project(const Curve *curve, const double *a, double from, double to, double *hull);

/* The range of [x; u] on [from, to] and, if by_s is not NULL, of its derivative by s. */
void curve_enclose(const Curve *curve, double from, double to, Interval *z, Interval *by_s);

void plan_copy(const Plan *source, Plan *target);

#endif
