/* The solver's state, and the steps of an update. */
#ifndef ETMPC_SOLVER_H
#define ETMPC_SOLVER_H

#include "etmpc.h"
#include "nlp.h"
#include "tube.h"

/* What is measured on a segment once the NLP is solved. eta is the residual's area plus the jump. */
typedef struct {
    Curve curve;
    Residual residual;
    double jump[NX];
} Measured;

static inline double measured_eta(const Measured *m, int i) { return m->residual.area[i] + m->jump[i]; }

/* What the optimiser leaves free beyond the tube, for the next plan. It sets in between the two takeovers. */
typedef struct {
    double until; /* the earliest next takeover; 0 before there is a tube */
    double tail;  /* stands for the tube past its end */
    double extra;
} Room;

/* The residual allowed for each second, in the weighted norm, on segments that start before `until`. */
typedef struct {
    double rate, until;
} Budget;

typedef struct {
    double t, value;
} Corner;

/* What a cell takes from its enclosed Jacobian. */
typedef struct {
    bool known;
    Interval jacobian[NX][NX];
    double lipschitz, growth, speed[NORM];
} Rates;

typedef struct Solver {
    EtmpcSettings settings;
    Norm norm;
    Directions directions;
    Signals signals;
    double noise, disturbance; /* Th and V */
    double span;               /* of a plan: the delay and the horizon */
    double instant;            /* times closer than this differ by rounding alone */
    double fine[NX];           /* an error this small matters to neither the tolerance nor the threshold */
    bool refining;
    int gap_capacity, cell_capacity;

    Plan plan, spare;
    Plan kept; /* the plan that was last returned; it has no segments before the first */
    bool kept_certified;
    Budget budget;
    double penalty;
    Nlp nlp;
    Backend *backend;
    Measured *measured;
    double allowed[NX]; /* xi: the tolerance, as an absolute error */
    double cost;
    Tube tube, ideal_tube;
    Rates *last_rates;
    Room room;
    Line (*backoff)[SOME(NPATH)]; /* for each stage */
    double *nodes;
    Corner *corners;

    double measurement[NX];
    double deadline, lap; /* on the wall clock */
    EtmpcResult work;     /* counts and bounds of the plan in hand; its arrays are the result's */
    EtmpcResult result;
    double badness; /* of the result */
} Solver;

/* clock.c. A lap charges the time since the last one to a phase. */
void clock_start(Solver *solver, double time_limit);
void clock_lap(Solver *solver, int phase);
bool out_of_time(Solver *solver);

/* gap.c: predicts across the delay. Returns false if the model has no finite value there. */
bool gap_predict(Solver *solver, const EtmpcRequest *request, double *takeover_state);

/* Fills `plan` with the horizon under fixed controls. Returns false if the state escapes, or the mesh is too small. */
bool gap_roll_out(const Solver *solver, const double *controls, const double *state, Plan *plan);

/* mesh.c. A cold start with `unsettle` breaks the symmetry of the plain guess. */
void mesh_start_cold(Solver *solver, const double *state, bool unsettle);
bool mesh_start_simulated(Solver *solver, const double *state);
void mesh_start_warm(Solver *solver, const Plan *old, const double *state);

/* Sets each segment's demand from its residual, and returns whether any is over its tolerance or budget. */
bool mesh_assess(Solver *solver);

/* Splits the segments whose demand is over `least`, carrying the solution over. Returns whether any was split. */
bool mesh_refine(Solver *solver, double least);

/* sqp.c */
typedef enum { SQP_CONVERGED, SQP_STOPPED, SQP_NOT_FINITE } SqpOutcome;
SqpOutcome sqp_solve(Solver *solver, bool precise, int most_iterations);

/* residual.c. Spans are in a segment's own s; the cost is added to, if it is not NULL. */
void residual_span(const Solver *solver, const Segment *segment, const Curve *curve, double from, double to,
                   Residual *residual, double *cost);
void residual_measure(Solver *solver);

/* peaks.c */
bool peaks_may_hide(const Signals *signals, const Segment *segment, const Curve *curve, double from, double to);

/* enclosure.c: the Jacobian over a cell, with each state's error inside `box`. Sets the cell's rates, and returns
 * the state whose rate has no bounded Jacobian, -1 for a jump, or ENCLOSED. */
enum { ENCLOSED = -2 };
int enclosure_of_cell(const Solver *solver, Cell *cell, const double *box, Interval (*jacobian)[NX]);
void enclosure_widen(const Solver *solver, int k, double from, double to, const double *box, Interval *z,
                     Interval *by_s, Interval *context);

/* Looks for a point of the plan or its tube where the declared constant fails. */
Finding enclosure_check_declared(const Solver *solver);

/* growth.c: a box that the last Jacobian would keep the error inside. */
void growth_assume_box(const Solver *solver, const Tube *tube, const Cell *cell, const double *start, double *box);

/* The cell's lines and end values, for an error that stays in `box`. Shrinks the box, and returns whether the
 * error does stay in it. With no Jacobian, the declared constant bounds the norm alone. */
bool growth_in_box(const Solver *solver, const Tube *tube, Cell *cell, const Interval (*jacobian)[NX],
                   const double *start, double *box, double *end);

/* The error in a cell, given that it was within the threshold and the noise at a sample at most H before. */
void growth_cap(const Solver *solver, const Tube *tube, const Cell *cell, double *cap);

/* tube.c. Growing adds one cell that holds with no monitor, and returns false at the plan's end or on failure. */
void tube_start(const Solver *solver, Tube *tube);
bool tube_grow(const Solver *solver, Tube *tube);
void tube_cut(const Solver *solver, Tube *tube, double end);
void tube_finish_monitored(const Solver *solver, Tube *tube);

/* bounds.c: a bound on the time between updates, or NaN. Grows the tube as far as it needs. */
double bound_of(Solver *solver, int kind);
double bound_lipschitz(const Solver *solver, double until);

/* schedule.c: completes the tube, and sets the next request and the room. */
Finding schedule(Solver *solver);
void schedule_retry(Solver *solver, Finding finding, double clear);

/* Revises the budget, and returns whether the interval calls for a finer mesh now. */
bool schedule_budget(Solver *solver);

/* tighten.c */
void tighten(Solver *solver);

/* The tube's back-off from path constraint c at the end of stage k, where the next stage's line starts too. */
double tighten_at_node(const Solver *solver, int k, int c);

/* Whether the plan breaks the rows as now tightened, by over `share` of a back-off, where it had met them. */
bool tighten_is_broken(const Solver *solver, double share);

/* Raises the demand where the Bernstein rows' conservatism costs over `share` of the cost. */
void tighten_demand(Solver *solver, double share);

/* certificate.c. `excess` is the finding's size in nominal units; `clear`, when the last violation ends. */
typedef struct {
    Finding finding;
    double excess, clear;
    bool from_start;
} Judgement;
Judgement certify(const Solver *solver);

/* The most that a function with this enclosed gradient can gain over the tube. */
double gain_over_tube(const Solver *solver, const Interval *gradient, const double *reach);

#endif
