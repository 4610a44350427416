/* The tube: how far the true state can be from the prediction. docs/method.md derives it. */
#ifndef ETMPC_TUBE_H
#define ETMPC_TUBE_H

#include "norm.h"
#include "plan.h"

/* The error is bounded in these directions: each state, each affine constraint's normal, and its weighted norm. */
enum { NORM = NX + NA, DIRECTIONS };

typedef struct {
    double normal[SOME(NA)][NX];
    double dual[DIRECTIONS];  /* the most that each can be, for an error of unit weighted norm */
    double plain[DIRECTIONS]; /* and of unit unweighted norm */
    const Norm *norm;
} Directions;

typedef struct {
    double start, end;
} Line;

static inline double line_at(Line line, double s) { return lerp(line.start, line.end, s); }
static inline Line lower_line(Line a, Line b) { return a.start + a.end < b.start + b.end ? a : b; }
static inline double line_top(Line line) { return greater(line.start, line.end); }

/* n values as intervals; the states among them widened by `reach`, if it is not NULL. */
static inline void interval_box(const double *z, const double *reach, int n, Interval *box)
{
    for (int i = 0; i < n; i++)
        box[i] = reach && i < NX ? (Interval){z[i] - reach[i], z[i] + reach[i]} : iv_point(z[i]);
}

/* Bounds on each state's |residual| over a span: on its integral and on its value. */
typedef struct {
    double area[NX], peak[NX];
} Residual;

/* A span of one segment, over which the Jacobian is enclosed. */
typedef struct {
    double t, h;
    int segment;
    Line line[DIRECTIONS];
    Residual residual;
    double jump[NX];          /* of the prediction, at its start */
    double lipschitz, growth; /* L, and the logarithmic norm mu */
    double enclosed;          /* L from the enclosure alone, which a declared constant may undercut */
    double speed[NORM];       /* how fast an error of unit norm can grow in each direction */
} Cell;

/* The linearised error set: the sum over its terms of map * (a ball of the unweighted norm + a box). */
enum { MOST_TERMS = NX <= 6 ? 48 : 24 };
typedef struct {
    int terms;
    struct {
        Matrix map;
        double ball, box[NX];
    } term[MOST_TERMS];
} Flow;

/* A failed check of the certificate; etmpc.h says what each field means. */
typedef struct {
    int verdict, index;
    double value, time;
} Finding;

typedef struct {
    int cells;
    Cell *cell;
    double end;
    bool ideal;      /* leaves the residual out, to measure what it costs */
    double crossing; /* when the measured error can first reach the threshold; NaN until then */
    Finding failure;

    /* What the next cell starts from. */
    double reach[DIRECTIONS], step;
    Matrix metzler;
    bool scalar; /* the next box is guessed from the norm alone */
    Flow flow;
} Tube;

/* flow.c */
void directions_init(Directions *directions, const Norm *norm, const double *affine);

/* The magnitudes of the row a' J, over an interval matrix. */
void interval_row(const double *a, const Interval (*jacobian)[NX], double *row);

/* Adds the extent of a ball and a box in each direction. */
void reach_add(const Directions *directions, double ball, const double *box, double *reach);

/* Lowers each bound to what the others imply. */
void reach_reconcile(const Directions *directions, double *reach);

void flow_start(Flow *flow, double ball, const double *box);
void flow_jump(Flow *flow, const double *jump);

/* Carries the set across a cell. `ball` bounds the disturbance, and `box` each state's error inside the cell. */
void flow_advance(Flow *flow, const Directions *directions, const Interval (*jacobian)[NX], const Cell *cell,
                  double ball, const double *box);
void flow_reach(const Flow *flow, const Directions *directions, double *reach);

#endif
