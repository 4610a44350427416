/* Piecewise polynomials of plant time: the form of every input, prediction and tube. */
#ifndef ETMPC_TRIGGER_SPLINE_H
#define ETMPC_TRIGGER_SPLINE_H

#include "trigger/pack.h"
#include "trigger/pool.h"
#include "trigger/unpack.h"

#define SECOND INT64_C(1000000000)
#define NEVER INT64_MAX
enum { STATE_POWERS = 4, INPUT_POWERS = 3 };
static const double LONGEST_MESH = 2e9, LARGEST_NUMBER = 1e300;
static const double INSTANT = 1e-10; /* s: a piece that is no longer than this is an artefact of rounding */

typedef struct {
    int64_t origin;
    int segments, variables, powers; /* with no segments, it stands for nil */
    double *mesh;                    /* [segments + 1], in seconds since the origin */
    double *coefficients;            /* [segments][variables][powers], ascending */
} Spline;

static inline int64_t later(int64_t a, int64_t b) { return a > b ? a : b; }
static inline int64_t sooner(int64_t a, int64_t b) { return a < b ? a : b; }
static inline double to_seconds(int64_t t) { return (double)t / 1e9; }
static inline double spline_since(const Spline *spline, int64_t t) { return to_seconds(t - spline->origin); }

static inline double *spline_polynomial(const Spline *spline, int segment, int variable)
{
    return spline->coefficients + ((size_t)segment * spline->variables + variable) * spline->powers;
}

/* All zeros. It is nil if the pool has no room. */
Spline spline_new(Pool *pool, int64_t origin, int segments, int variables, int powers);

Spline spline_unpack(Cursor value, Pool *pool, int variables, int most_powers);
void spline_pack(const Spline *spline, Packer *out);

bool spline_covers(const Spline *spline, int64_t t);
int64_t spline_end(const Spline *spline);
int spline_segment(const Spline *spline, double since_origin);
double spline_at(const Spline *spline, int variable, int64_t t); /* outside the mesh, the value at its nearer end */

/* The whole segments that overlap two plant times, in the same memory. */
Spline spline_part(const Spline *spline, int64_t from, int64_t to);

/* Makes p(s) into p(offset + scale * s). */
void polynomial_substitute(double *p, int powers, double offset, double scale);

#endif
