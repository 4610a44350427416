/* The solver's interface. One call does a whole update: solve, measure the error, refine, tighten, certify and
 * schedule. Sizes are those of model.h; times are in seconds since the measurement, unless said otherwise. */
#ifndef ETMPC_H
#define ETMPC_H

#define ETMPC_API __attribute__((visibility("default")))

enum { MODE_ETC, MODE_STC, MODE_PERIODIC };
enum { BOUND_MIN, BOUND_QET, BOUND_QET_RUNNING, BOUND_CT, BOUND_TUBE, BOUNDS };
enum { TIGHTEN_BERNSTEIN, TIGHTEN_FORWARD, TIGHTEN_BACKWARD, TIGHTEN_THEOREM, TIGHTEN_NONE };

enum {
    PHASE_MESH,
    PHASE_LINEARISE,
    PHASE_QP,
    PHASE_SEARCH,
    PHASE_RESIDUAL,
    PHASE_TUBE,
    PHASE_TIGHTEN,
    PHASE_CERTIFY,
    PHASES
};

/* The first check that a plan fails, and what `index`, `value` and `time` then mean. */
enum {
    CERTIFIED,
    NO_PLAN,       /* the model has no finite value along any guess */
    INACCURATE,    /* eta of state `index` is `value` times its tolerance, on the segment from `time` */
    UNBOUNDED,     /* no enclosure of the Jacobian at `time`, in the rate of state `index` (-1: a jump) */
    TUBE_EXPLODES, /* the tube outgrows every assumed radius at `time` */
    LIPSCHITZ_LOW, /* the Jacobian's norm reaches `value` at `time` */
    PATH_UPPER,    /* constraint `index` (affine ones first) is exceeded by `value` at `time` */
    PATH_LOWER,
    END_MISSED, /* end constraint `index` is missed by `value` */
    NO_SCHEDULE /* the self-triggering bound, `value`, leaves no time for the next update */
};

typedef struct {
    int mode, schedule, tightening;
    int relative_error;
    int segments, max_segments;
    int refine_for_interval;
    int all_bounds; /* compute every bound on the interval, not only the schedule's */
    double horizon, period;
    double sample_period;                      /* h_s */
    double delay;                              /* D */
    double first_sample;                       /* s1 */
    double threshold;                          /* Delta */
    double p;                                  /* of the norm; may be infinite */
    double noise, disturbance;                 /* theta_hat and v_hat, in the unweighted norm */
    double lipschitz;                          /* NaN if none is declared */
    const double *scales;                      /* [NX]: the weighted norm of x is the plain norm of scales * x */
    const double *tolerance;                   /* [NX] */
    const double *nominal;                     /* [NX + NU] */
    const double *input_lower, *input_upper;   /* [NU] */
    const double *affine;                      /* [NA][NX + NU] */
    const double *affine_lower, *affine_upper; /* [NA] */
    const int *end_equality;                   /* [NE] */
    const int *signal_start;     /* [NP + 1]: parameter i has points signal_start[i] to signal_start[i + 1] */
    const double *signal_points; /* pairs of plant time and value */
} EtmpcSettings;

typedef struct {
    double time;               /* of the measurement, in plant time */
    double time_limit;         /* of wall time; may be infinite */
    const double *measurement; /* [NX] */
    int pieces;                /* of the input that is committed over [0, D] */
    const double *mesh;        /* [pieces + 1] */
    const double *input;       /* [pieces][NU][NS], in ascending powers */
} EtmpcRequest;

typedef struct {
    int most_segments, most_cells; /* that the arrays have room for */
    int verdict, index;
    double value, time;
    int segments, first; /* segments before `first` cross the delay */
    int cells;           /* of the tube; they end where the guarantee does */
    int nlp_solves, iterations, interior_point_solves;
    int converged, cut_short, mesh_full;
    int from_start; /* a path constraint is already crossed at the takeover */
    double cost;
    double bounds[BOUNDS]; /* NaN where none exists, or was asked for */
    double next_request, least_interval;
    double lipschitz;         /* the constant behind the bounds */
    double seconds[PHASES];   /* of wall time */
    double *mesh;             /* [segments + 1] */
    double *state, *input;    /* [segments][NX][NS + 1] and [segments][NU][NS], in ascending powers */
    double *eta;              /* [segments][NX] */
    double *backoff;          /* [segments][NA + NG], at each segment's end */
    double *tube_mesh, *tube; /* [cells + 1] and [cells][2]: a line on each cell, in ascending powers */
} EtmpcResult;

typedef struct Solver EtmpcSolver;

/* The settings' arrays must outlive the solver. Returns NULL if memory runs out. */
ETMPC_API EtmpcSolver *etmpc_create(const EtmpcSettings *settings);
ETMPC_API void etmpc_destroy(EtmpcSolver *solver);

/* Each update overwrites it, and neither it nor its arrays ever move. */
ETMPC_API const EtmpcResult *etmpc_result(const EtmpcSolver *solver);

/* Allocates nothing, unless a QP ends in NaN and its memory is replaced. */
ETMPC_API void etmpc_update(EtmpcSolver *solver, const EtmpcRequest *request);

/* The next update starts cold, as the first did. */
ETMPC_API void etmpc_forget(EtmpcSolver *solver);

#endif
