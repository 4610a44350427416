/* The transcribed problem on one mesh: a stage for each segment of the horizon, and one for its end.
 *
 * A segment's slopes are not variables of the QP. Each iteration takes one Newton step on the collocation
 * equations, and moves the slopes with the stage's variables by the implicit function theorem. Everything here is
 * in the model's units; the backend scales it. */
#ifndef ETMPC_NLP_H
#define ETMPC_NLP_H

#include "plan.h"
#include "signals.h"

/* A constraint row: Bernstein coefficient `coefficient` of path constraint `constraint`. */
typedef struct {
    int constraint, coefficient;
} Row;

typedef struct {
    double defect[NS][NX];     /* the model's rate less the slope, at each collocation point */
    double correction[NS][NX]; /* Newton's step on the slopes */
    double by_w[NS][NX][NW];
} Collocation;

typedef struct {
    double lower[MOST_ROWS], upper[MOST_ROWS]; /* tightened */
    double leeway[MOST_ROWS];                  /* how far past them a row may be and still be left free */
    double row[MOST_ROWS], gap[NX];            /* the gap is the segment's end less the next one's start */
    Collocation collocation;

    /* The local model, in the step of w, with the correction made. */
    double next[NX], next_by_w[NX][NW];
    double local_row[MOST_ROWS], row_by_w[MOST_ROWS][NW];
    double gradient[NW], hessian[NW][NW], constant;
    double cost_by_w[NW], cost_by_correction; /* the cost's first-order change alone */
    double step[NW];
} Stage;

typedef enum {
    COST_CURVATURE,  /* Gauss-Newton: the cost's Hessian, made convex */
    EXACT_CURVATURE, /* the Lagrangian's */
    CONVEX_CURVATURE /* the Lagrangian's, with each term made convex */
} Curvature;

typedef struct {
    int count;
    Segment *segment;
    Stage *stage;
    const Signals *signals;
    const double *affine;
    Row rows[SOME(NROW)];
    const double *nominal; /* of [x; u] */
    double unit[NW], lower[NV], upper[NV];
    double path_unit[SOME(NPATH)], end_unit[SOME(NE)], cost_unit;
    double path_penalty, end_penalty; /* in cost units for each unit of a row */
    double damping;

    /* The cost is read at the collocation points, and not at Gauss's. Those give better plans on a coarse mesh, but on
     * a fast plant they let the optimiser earn cost from a sawtooth input, whose residual fills the mesh. */
    bool collocated_cost;
    bool resumed; /* the last step was of this same problem, and succeeded */
} Nlp;

/* A point's cost, and its three kinds of infeasibility as sums in nominal units. */
typedef struct {
    double cost, dynamics, path, end;
} Standing;

static inline int nlp_rows(const Nlp *nlp, int k) { return k < nlp->count ? NROW : NE; }

static inline double nlp_row_unit(const Nlp *nlp, int k, int r)
{
    return k < nlp->count ? nlp->path_unit[nlp->rows[r].constraint] : nlp->end_unit[r];
}

static inline double stage_violation(const Stage *stage, int r, double value)
{
    return greater(0, greater(stage->lower[r] - value, value - stage->upper[r]));
}

static inline void segment_context(const Signals *signals, const Segment *segment, double s, double *context)
{
    signals_at(signals, segment->t + s * segment->h, segment->t + lerp(1e-9, 1 - 1e-9, s) * segment->h, context);
}

/* sqrt has a value at 0 but no derivative. Any finite one lets the iteration leave such a point. */
static inline void zero_unless_finite(double *x, int n)
{
    for (int i = 0; i < n; i++)
        x[i] = fabs(x[i]) < INFINITY ? x[i] : 0;
}

/* collocation.c. Linearising needs the defect, and returns false if Newton's matrix is singular. */
void collocation_defect(const Signals *signals, const Segment *segment, Collocation *collocation);
bool collocation_linearise(const Signals *signals, const Segment *segment, Collocation *collocation);

/* transcription.c. Linearising needs the values. */
void nlp_list_rows(Nlp *nlp);
void nlp_end_context(const Nlp *nlp, double *context);
Standing nlp_evaluate(Nlp *nlp);
bool nlp_linearise(Nlp *nlp, Curvature curvature);

/* backend.c: acados. A step solves the local model, and sets each stage's step and each segment's multipliers.
 * Only a convex model may go to the interior-point method; `interior_point_solves` counts those that do. */
typedef struct Backend Backend;
Backend *backend_create(int max_segments);
void backend_destroy(Backend *backend);
bool backend_step(Backend *backend, Nlp *nlp, bool convex, int *interior_point_solves);

#endif
