/* The transcribed problem on one mesh: a stage for each segment of the horizon, and one for its end.
 *
 * A segment's slopes are not variables of the QP. Each iteration takes one Newton step on the collocation
 * equations, and moves the slopes with the stage's variables by the implicit function theorem. Everything here is
 * in the model's units; the backend scales it. */
#ifndef ETMPC_OPTIMISER_NLP_H
#define ETMPC_OPTIMISER_NLP_H

#include "certificate/problem.h"
#include "optimiser/breaks.h"
#include "optimiser/collocation.h"

typedef struct {
    bool may_jump;                             /* at its start, the inputs that the scheme alone joins */
    double lower[MOST_ROWS], upper[MOST_ROWS]; /* tightened */
    double leeway[MOST_ROWS];                  /* how far past them a row may be and still be left free */
    double row[MOST_ROWS];
    double shooting_defect[NX]; /* the segment's end less the next one's start */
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

/* The nominal size of each of a stage's variables, and the bounds on its controls and on their rates. */
typedef struct {
    double unit[NW], lower[NV], upper[NV];
    double max_rate[NU];
} Variables;

typedef struct {
    const Problem *problem;
    const Breaks *breaks;
    Variables variables;
    int count;
    Segment *segment; /* the iterate: the horizon of a plan that the caller owns */
    Stage *stage;
    const double *applied; /* the input just before the takeover */
    double path_unit[NROWED], end_unit[MOST_ROWS], cost_unit;
    double costed_unit[NCOSTED];
    double path_penalty, end_penalty; /* in cost units for each unit of a row */
    double damping;
    bool is_held, keeps_prices;
    double smoothing;       /* multiplies those prices */
    double slope_price[NU]; /* of a held input: for its squared slope, and each second */

    /* The cost is read at the collocation points, and not at Gauss's. Those give better plans on a coarse mesh, but on
     * a fast plant they let the optimiser earn cost from a sawtooth input, whose residual fills the mesh. */
    bool collocated_cost;
    bool resumed; /* the last step was of this same problem, and succeeded */
} Nlp;

/* A point's cost, and its three kinds of infeasibility as sums in nominal units. */
typedef struct {
    double cost, dynamics, path, end;
} MeritTerms;

static inline int nlp_rows(const Nlp *nlp, int k) { return k < nlp->count ? NROW : NE; }

static inline double nlp_row_unit(const Nlp *nlp, int k, int r)
{
    return k < nlp->count ? nlp->path_unit[ROWS[r].constraint] : nlp->end_unit[r];
}

static inline bool nlp_is_soft(const Nlp *nlp, int k, int r)
{
    return NSOFT > 0 && k < nlp->count && r >= FIRST_SOFT && r < FIRST_RATE;
}

static inline double stage_violation(const Stage *stage, int r, double value)
{
    return greater(0, greater(stage->lower[r] - value, value - stage->upper[r]));
}

/* Sets all but the iterate and the stages' memory. */
void nlp_init(Nlp *nlp, const Problem *problem, const double *input_lower, const double *input_upper);

/* Poses the problem on a plan's horizon. Call it whenever the mesh has changed. */
void nlp_pose(Nlp *nlp, Plan *plan);

/* Whether a hard row has given way. */
bool nlp_is_breached(const Nlp *nlp);

void nlp_end_context(const Nlp *nlp, double *context);
MeritTerms nlp_evaluate(Nlp *nlp);

/* It needs the values that `nlp_evaluate` left. */
bool nlp_linearise(Nlp *nlp, Curvature curvature);

#endif
