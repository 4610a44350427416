/* A zonotope of [error; correction]: the sum of its generators, each times a number from -1 to 1. */
#ifndef ETMPC_CERTIFICATE_GENERATORS_H
#define ETMPC_CERTIFICATE_GENERATORS_H

#include "math/norm.h"

/* Tuning: past this many, the smallest generators give way to a box. They are stored in blocks, for the vector unit. */
enum { LANES = 8, GENERATOR_BLOCKS = (768 + 32 * NZ) / LANES };

typedef struct {
    int count;
    double block[GENERATOR_BLOCKS][NZ][LANES];
} Generators;

void generators_copy(const Generators *source, Generators *target);

/* Adds one of NZ entries, unless it is zero. `norm` says which are small. */
void generators_add(Generators *set, const Norm *norm, const double *generator);

/* Adds a box on the error. */
void generators_add_box(Generators *set, const Norm *norm, const double *box);

/* The most that row . [error; correction] can be. */
double generators_extent(const Generators *set, const double *row);

/* error = map [error; correction]. Gives the extent of each state after that. */
void generators_move(Generators *set, const double (*map)[NZ], double *extent);

/* correction = gain error */
void generators_sample(Generators *set, const double (*gain)[NX]);

#endif
