/* etmpc's solver. One call does a whole update: solve, measure the error, refine, tighten, certify and schedule.
 *
 *     EtmpcSettings settings = etmpc_default_settings();    then set horizon, threshold and the model's bounds
 *     EtmpcSolver *solver;
 *     if (etmpc_create(&settings, &solver) != ETMPC_OK) ...  etmpc_validate names the field
 *     etmpc_update(solver, &request);                        at each request; then read etmpc_result(solver)
 *     etmpc_destroy(solver);
 *
 * A library is compiled for one model and one scheme, whose sizes `etmpc_sizes` gives. Times are in seconds since the
 * measurement, unless said otherwise. Nothing here prints or exits. A solver belongs to one thread at a time. */
#ifndef ETMPC_H
#define ETMPC_H

#include <stdbool.h>

#ifdef __cplusplus
extern "C" {
#endif

#define ETMPC_API __attribute__((visibility("default")))

/* Rises whenever a struct or a function here changes. */
#define ETMPC_API_VERSION 1

/* The mesh is refined until the estimate of the cost's error is under this share of it. */
#define ETMPC_COST_ERROR 0.009

#define ETMPC_MOST_STRETCHES 24 /* of a plan's gains */

typedef enum {
    ETMPC_OK,
    ETMPC_INVALID_SETTINGS,
    ETMPC_INVALID_REQUEST,
    ETMPC_OUT_OF_MEMORY,
    ETMPC_INTERRUPTED,
    ETMPC_STATUS_COUNT
} EtmpcStatus;

typedef enum { ETMPC_MODE_ETC, ETMPC_MODE_STC, ETMPC_MODE_PERIODIC, ETMPC_MODE_COUNT } EtmpcMode;

/* The bounds on the time between updates. */
typedef enum {
    ETMPC_BOUND_MIN,
    ETMPC_BOUND_QET,
    ETMPC_BOUND_QET_RUNNING,
    ETMPC_BOUND_CT,
    ETMPC_BOUND_TUBE,
    ETMPC_BOUND_COUNT
} EtmpcBound;

typedef enum {
    ETMPC_TIGHTENING_BERNSTEIN,
    ETMPC_TIGHTENING_FORWARD,
    ETMPC_TIGHTENING_BACKWARD,
    ETMPC_TIGHTENING_THEOREM,
    ETMPC_TIGHTENING_NONE,
    ETMPC_TIGHTENING_COUNT
} EtmpcTightening;

typedef enum {
    ETMPC_PHASE_MESH,
    ETMPC_PHASE_LINEARISE,
    ETMPC_PHASE_QP,
    ETMPC_PHASE_SEARCH,
    ETMPC_PHASE_RESIDUAL,
    ETMPC_PHASE_TUBE,
    ETMPC_PHASE_TIGHTEN,
    ETMPC_PHASE_CERTIFY,
    ETMPC_PHASE_COUNT
} EtmpcPhase;

/* The first check that a plan fails, and what a finding's other fields then mean. */
typedef enum {
    ETMPC_CERTIFIED,
    ETMPC_NO_PLAN,       /* the model has no finite value along any guess */
    ETMPC_INACCURATE,    /* eta of state `index` is `value` times its tolerance, on the segment from `time` */
    ETMPC_UNBOUNDED,     /* the rate of state `index` has no enclosure inside the tube at `time` */
    ETMPC_TUBE_EXPLODES, /* the tube outgrows every assumed radius at `time` */
    ETMPC_LIPSCHITZ_LOW, /* the Jacobian's norm reaches `value` at `time` */
    ETMPC_PATH_UPPER,    /* constraint `index` (affine ones first) is exceeded by `value` at `time` */
    ETMPC_PATH_LOWER,    /* likewise, on its lower side */
    ETMPC_END_MISSED,    /* end constraint `index` is missed by `value` */
    ETMPC_NO_SCHEDULE,   /* the self-triggering bound, `value`, leaves no time for the next update */
    ETMPC_TOO_FAST,      /* input `index` moves at the rate `value`, which is infinite for a jump, at `time` */
    ETMPC_AMBIGUOUS,     /* the tube of state `index` is `value` at `time`: a quarter of its period, or more */
    ETMPC_VERDICT_COUNT
} EtmpcVerdict;

typedef struct {
    EtmpcVerdict verdict;
    int index;
    double value, time;
} EtmpcFinding;

typedef struct {
    int states, inputs, parameters; /* a model with no input has one that does nothing */
    int stages;                     /* collocation points: the state's degree, and the input's plus 1 */
    int affine, general, ends;      /* constraints: affine ones on the path, other ones, and those at the end */
} EtmpcSizes;

/* Arrays are copied. One that is NULL takes the default that follows its size, if there is one. Dynamics with no
 * enclosure allow neither `hold`, `feedback` nor a parameter's range. */
typedef struct {
    EtmpcMode mode;
    EtmpcBound schedule; /* of stc; any but ETMPC_BOUND_MIN */
    EtmpcTightening tightening;
    int segments, max_segments;
    bool relative_error, refine_for_interval;
    bool all_bounds;     /* compute every bound on the interval, not only the schedule's */
    bool hold;           /* the plant may apply the input's mean over each sample. */
    bool feedback;       /* plans carry gains, for a plant that asks for them */
    double horizon;      /* has no default */
    double period;       /* of the periodic mode */
    double max_interval; /* of the other modes: the longest wait for the next request; may be infinite */
    double sample_period;
    double jitter;             /* how far a sample may be from a whole number of periods after another, */
    double drift;              /* and how much further for each second between them; this counts only with `hold` */
    double delay;              /* the latency budget */
    double threshold;          /* has no default */
    double p;                  /* of the norm; may be infinite */
    double noise, disturbance; /* balls of the unweighted norm, which are added to their boxes */
    double lipschitz;          /* NaN if none is declared */
    double leniency;           /* 1: a segment past the latest next takeover may have this many times the tolerance */
    double prediction_error;   /* of the plant's copy of a prediction, in the weighted norm; it counts under feedback */
    const double *scales;      /* [states], 1: the weighted norm of x is the plain norm of scales * x */
    const double *tolerance;   /* [states], 1e-3; infinity turns refinement off */
    const double *nominal;     /* [states + inputs], 1: their usual sizes */
    const double *input_lower, *input_upper;   /* [inputs], unbounded */
    const double *affine;                      /* [affine][states + inputs] */
    const double *affine_lower, *affine_upper; /* [affine], unbounded */
    const double *noise_box, *disturbance_box; /* [states], 0 */
    const double *parameter_absolute,
        *parameter_relative;     /* [parameters], 0: the true one is within absolute + relative * |value| */
    const int *holds_for_mean;   /* [general], 0: it is convex in the inputs, and depends on nothing else that varies */
    const int *end_equality;     /* [ends], 0 */
    const int *signal_start;     /* [parameters + 1]: parameter i has points signal_start[i] to signal_start[i + 1] */
    const double *signal_points; /* pairs of plant time and value, in order of time, joined linearly */
    const double *state_weights, *input_weights; /* [states], [inputs]: the gains' Q and R; chosen if NULL */
} EtmpcSettings;

typedef struct {
    double time;               /* of the measurement, in plant time */
    double time_limit;         /* of wall time; may be infinite */
    const double *measurement; /* [states] */
    const double *parameters;  /* NULL or [parameters]: values to hold over the plan; NaN follows the schedule */
    int pieces;                /* of the input that is committed over the delay; 0 only if there is no delay */
    const double *mesh;        /* [pieces + 1], rising from 0 to the delay */
    const double *input;       /* [pieces][inputs][stages], in ascending powers of a time from 0 to 1 */
    const double *applied;     /* [inputs]: the input now. Read only with no delay, and if an input is continuous */
    const double *input_steps; /* NULL or [inputs]: the grid for each input's Bernstein coefficients; 0 for none */
    bool corrects;             /* the plant applies gains. Those that act over the delay are then these, or NULL: */
    const double *gains;       /* [pieces][inputs][states] */
    const double *reference;   /* [pieces][states][stages + 1]: the prediction that they act on, in ascending powers */
} EtmpcRequest;

typedef struct {
    int most_pieces;               /* that a request may have */
    int most_segments, most_cells; /* that the arrays have room for */
    EtmpcFinding finding;          /* with ETMPC_NO_PLAN, only the counts and `seconds` are set */
    int segments, first;           /* segments before `first` cross the delay */
    int cells;                     /* of the tube; they end where the guarantee does */
    int stretches;                 /* of the gains; 0 with no feedback */
    int nlp_solves, iterations, interior_point_solves;
    bool converged, cut_short, mesh_full;
    bool from_start; /* a path constraint is already crossed at the takeover */
    double cost;
    double cost_error; /* an estimate of what the mesh adds to it or hides, as a share; NaN if none was made */
    double bounds[ETMPC_BOUND_COUNT]; /* NaN where none exists, or was asked for */
    double next_request, least_interval;
    double lipschitz;                  /* the constant behind the bounds */
    double seconds[ETMPC_PHASE_COUNT]; /* of wall time */
    double *mesh;                      /* [segments + 1] */
    double *state;                     /* [segments][states][stages + 1], in ascending powers */
    double *input;                     /* [segments][inputs][stages], likewise */
    double *eta;                       /* [segments][states] */
    double *backoff;                   /* [segments][affine + general], at each segment's end */
    double *tube_mesh, *tube;          /* [cells + 1] and [cells][2]: a line on each cell, in ascending powers */
    double *gain_mesh, *gains;         /* [stretches + 1] and [stretches][inputs][states], from the takeover on */
} EtmpcResult;

typedef struct EtmpcSolver EtmpcSolver;

/* The ETMPC_API_VERSION that the library was compiled with. */
ETMPC_API int etmpc_api_version(void);
ETMPC_API const char *etmpc_status_text(EtmpcStatus status);
ETMPC_API EtmpcSizes etmpc_sizes(void);
ETMPC_API EtmpcSettings etmpc_default_settings(void);

/* The name of the first field that is not valid, or NULL if all are. */
ETMPC_API const char *etmpc_validate(const EtmpcSettings *settings);

/* Sets *solver, to NULL on failure. */
ETMPC_API EtmpcStatus etmpc_create(const EtmpcSettings *settings, EtmpcSolver **solver);

/* NULL is allowed. */
ETMPC_API void etmpc_destroy(EtmpcSolver *solver);

/* Each update overwrites it, and neither it nor its arrays ever move. */
ETMPC_API const EtmpcResult *etmpc_result(const EtmpcSolver *solver);

/* ETMPC_OK says that the result is this request's, certified or not. On any other status its verdict is ETMPC_NO_PLAN.
 * It allocates nothing, but for a very large mesh on its first use, and after a QP that ends in NaN. */
ETMPC_API EtmpcStatus etmpc_update(EtmpcSolver *solver, const EtmpcRequest *request);

/* A long update calls `is_interrupted` about ten times a second, and ends if that returns other than 0. NULL for none.
 */
ETMPC_API void etmpc_watch(EtmpcSolver *solver, int (*is_interrupted)(void));

/* The next update starts cold, as the first did. */
ETMPC_API void etmpc_forget(EtmpcSolver *solver);

#ifdef __cplusplus
}
#endif

#endif
