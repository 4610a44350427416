/* Look-up tables of one variable: piecewise cubics. */
#ifndef ETMPC_MATH_TABLE_H
#define ETMPC_MATH_TABLE_H

#include "math/polynomial.h"

enum { CUBIC = 4 };

/* Piece 0 holds left of breaks[0], in powers of s - breaks[0]. Piece k >= 1 holds from breaks[k - 1] on, in powers of
 * s - breaks[k - 1]. */
typedef struct {
    int count; /* of breaks */
    const double *breaks;
    const double (*pieces)[CUBIC];
    const double *steps; /* the size of the jump at each break; NULL if they do not count */
} Table;

/* As for the cuts in interval.h. */
Interval iv_table(const Table *table, Interval s);
double iv_table_jump(const Table *table, Interval s);

/* The first and the last piece that s may be on. */
Interval iv_table_piece(const Table *table, Interval s);

void pm_table(Polynomial *out, const Table *table, const Polynomial *s);

#endif
