/* The corrected error's flow over a time with no sample in it:
 *
 *     z' = A z + B0 (c + a push on the input) + the cell's push + what the enclosures' radii add. */
#ifndef ETMPC_CERTIFICATE_STRIDE_H
#define ETMPC_CERTIFICATE_STRIDE_H

#include "certificate/cell.h"
#include "certificate/generators.h"

/* A cell's rate, split into midpoints and a box, for z inside `box`. */
typedef struct {
    const Directions *directions;
    const Cell *cell;
    const double *box;
    Matrix a;
    double b[NU][NX];
    double unsure[NX]; /* the push's ball and box, and the radii */
    double speed[NX];  /* the most that z' is, but for the transient */
} Linearised;

typedef struct {
    double length;
    double map[NX][NZ];
    Matrix integral;        /* of e^(A t) */
    Matrix most, absolute;  /* the most of |e^(A t)|, and its integral */
    Matrix lasting, sudden; /* how far e^(A t) is from its mean: the integral of that, and the most */
} Stride;

/* Bounds on the push on each input: on a part that lasts, and on the area of another. */
typedef struct {
    double lasting[NU], area[NU];
} InputPush;

void linearise_cell(const Directions *directions, const Cell *cell, const double *box, Linearised *rate);
void stride_prepare(const Linearised *rate, double length, Stride *stride);

/* Carries the set and its `reach` across the stride. `top` bounds z all along it. */
void stride_take(const Linearised *rate, const Stride *stride, const InputPush *input, Generators *set, double *reach,
                 double *top);

#endif
