/* Numbers, and lines on [0, 1]. */
#ifndef ETMPC_MATH_SCALAR_H
#define ETMPC_MATH_SCALAR_H

#include <math.h>
#include <stdbool.h>

/* Strict C99 has neither. */
#ifndef M_PI
#define M_PI 3.14159265358979323846
#define M_2_SQRTPI 1.12837916709551257390
#endif

/* One instruction each, unlike fmin and fmax. If either argument is NaN, they return the second. */
static inline double lesser(double a, double b) { return a < b ? a : b; }
static inline double greater(double a, double b) { return a > b ? a : b; }

static inline double clamp(double x, double lower, double upper) { return lesser(greater(x, lower), upper); }
static inline double lerp(double a, double b, double s) { return a + s * (b - a); }

typedef struct {
    double start, end;
} Line;

static inline double line_at(Line line, double s) { return lerp(line.start, line.end, s); }
static inline Line lower_line(Line a, Line b) { return a.start + a.end < b.start + b.end ? a : b; }
static inline double line_top(Line line) { return greater(line.start, line.end); }

#endif
