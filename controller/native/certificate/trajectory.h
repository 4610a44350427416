/* A plan as the certificate sees it: polynomials, and how far they are from obeying the dynamics. */
#ifndef ETMPC_CERTIFICATE_TRAJECTORY_H
#define ETMPC_CERTIFICATE_TRAJECTORY_H

#include "certificate/law.h"
#include "certificate/push.h"
#include "certificate/uncertainty.h"
#include "math/curve.h"
#include "math/polynomial.h"

/* Each state's residual over a span: a polynomial, by its Bernstein coefficients, and a bound on the rest. */
typedef struct {
    double hull[NX][TERMS], rest[NX];
} Expansion;

/* One segment. Whoever makes the plan sets t, h and the curve, and `trajectory_measure` sets the rest. */
typedef struct {
    double t, h;
    Curve curve;
    Transient residual; /* x~' - f(x~, u, t) */
    double jump[NX];    /* of the prediction, at its start */
    double excused[NX]; /* the part of its area that no tolerance applies to */
    bool is_expanded;   /* one expansion was tight over the whole piece, so it serves for its parts too */
    Expansion expansion;
    Foreseen foreseen; /* set only across the delay, and under feedback */
} Piece;

static inline double piece_eta(const Piece *piece, int i) { return piece->residual.area[i] + piece->jump[i]; }

/* The residual's area that a finer mesh could lower, for one state and in the weighted norm. */
static inline double piece_error(const Piece *piece, int i)
{
    return greater(piece->residual.area[i] - piece->excused[i], 0);
}
double piece_error_norm(const Norm *norm, const Piece *piece);

/* Pieces before `first` cross the delay. piece[count] has only a time: the plan's end. */
typedef struct {
    int count, first;
    Piece *piece;
    double measurement[NX];
    double applied[NU]; /* the input just before the takeover */
    double allowed[NX]; /* xi: the tolerance, as an absolute error */
    Law law;
} Trajectory;

/* All that the certificate is given. */
typedef struct {
    const Problem *problem;
    const Uncertainty *uncertainty;
    const Trajectory *trajectory;
} Claim;

/* Measures the pieces from `first` on. Those across the delay are measured as they are made, by `residual_measure`. */
void trajectory_measure(const Problem *problem, Trajectory *trajectory);

/* Sets the range of a piece's known correction. `reference` is the acting plan's prediction over it, by its Bernstein
 * coefficients. */
void piece_foresee(Piece *piece, const double (*gain)[NX], const double (*reference)[NX]);

/* The range of [x; u] between two times of a piece, with each state widened by `box`; of its derivative by the piece's
 * s, unless by_s is NULL; and of the context. */
void piece_enclose(const Signals *signals, const Piece *piece, double from, double to, const double *box, Interval *z,
                   Interval *by_s, Interval *context);

/* The tolerance of state i on a piece. No guarantee rests on it: the tube takes the residual as it is. */
double trajectory_allowed(const Problem *problem, const Trajectory *trajectory, const Piece *piece, int i);

#endif
