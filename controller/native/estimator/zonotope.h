/* The set centre + G [-1, 1]^count + a box, with a fixed most number of columns. */
#ifndef ETMPC_ESTIMATOR_ZONOTOPE_H
#define ETMPC_ESTIMATOR_ZONOTOPE_H

#include "estimator/model.h"

/* Soundness: of the magnitudes that go into a result. It covers the rounding of sums of a few thousand terms. */
static const double SET_ROUNDING = 0x1p-40;

/* Tuning: a reduction takes time in the square of this. */
enum { MOST_COLUMNS = NESTIMATED <= 8 ? 24 * NESTIMATED : 128 + 8 * NESTIMATED };

typedef struct {
    double at[NESTIMATED][NESTIMATED];
} Square;

typedef struct {
    double centre[NESTIMATED];
    double g[NESTIMATED][MOST_COLUMNS];
    int count;
    double slack[NESTIMATED]; /* the box, which gathers rounding until the next map */

    /* Columns that stand apart: those of a guessed first set, as every map and cut has moved them since. */
    Square guess;

    /* G G' as it would be with no reduction, which inflates it. It only chooses the gain. */
    Square covariance;

    /* Workspace. */
    double unit[NESTIMATED][MOST_COLUMNS], length[MOST_COLUMNS], scale[MOST_COLUMNS], cost[MOST_COLUMNS];
    double row[MOST_COLUMNS];
    int partner[MOST_COLUMNS];
} Zonotope;

/* A box about the present centre, and another for `guess`. */
void zonotope_reset(Zonotope *set, const double *box, const double *guess);

void zonotope_radius(const Zonotope *set, double *radius);

/* Maps the set about its centre, and adds a box. */
void zonotope_map(Zonotope *set, const Square *map, const double *box, double weight);

/* Adds the segment from -column to column. The covariance takes its square `weight` times. */
void zonotope_add(Zonotope *set, const double *column, double weight);

/* The most that |normal . (w - centre)| can be. */
double zonotope_extent(Zonotope *set, const double *normal);

/* Encloses the part of the set where |normal . (w - centre) - offset| <= width. */
void zonotope_cut(Zonotope *set, const double *normal, double offset, double width);

double zonotope_product(const double *a, const double *b, int n);

/* reduce.c: encloses the set in one with a third fewer columns. */
void zonotope_reduce(Zonotope *set);

#endif
