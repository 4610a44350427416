/* The plans that a plant holds: which acts when, and how far its tube is known to hold. */
#ifndef PLANS_H
#define PLANS_H

#include "live.h"

enum { MOST_STATES = 64, MOST_INPUTS = 32, MOST_PLANS = 16 };

/* What `ready` says of the loop. */
typedef struct {
    int states, inputs;
    int64_t period, budget, retry;
    double fallback[MOST_INPUTS], lower[MOST_INPUTS], upper[MOST_INPUTS];
    double periods[MOST_STATES]; /* by which a measurement may be off; 0 for none */
    bool compact;                /* the controller offers that encoding, and the keys below are set */
    double threshold, norm, noise, weights[MOST_STATES];
} Loop;

typedef struct {
    int64_t id, t, takeover, start, end, next_request, least_interval, valid_until, ack_window;
    int64_t covered_until; /* from here a live parameter lay outside what it covers */
    bool certified;
    bool sound; /* the input from its measurement to its start was the one that it assumed */
    bool spent; /* its guarantee has lapsed for good */
    bool falsified;
    char reason[512];
    double norm, noise, weights[MOST_STATES];
    Spline input, state, tube;
    Cover covers[MOST_PARAMETERS];
} Plan;

typedef struct {
    Plan of[MOST_PLANS]; /* the acting one, then those that wait */
    int count;
    int64_t changed;   /* a request from before this time did not know the input that followed it */
    int64_t announced; /* but for the request at this time, which told of that change; -1 for none */
} Plans;

static inline int64_t later(int64_t a, int64_t b) { return a > b ? a : b; }
static inline int64_t sooner(int64_t a, int64_t b) { return a < b ? a : b; }

/* Fills in a loop whose `states` and `inputs` are set. Returns whether `ready` is good, and has as many. */
bool loop_read(Loop *loop, Reader *ready);

/* Fills in a plan whose `t` is set. Good or not, `plans_accept` or `plan_free` must follow. */
bool plan_read(Plan *plan, Reader *in, const Loop *loop, const Live *live);
void plan_free(Plan *plan);

/* -1 for no plan, or one whose tube never held. */
int64_t plan_tube_end(const Plan *plan);

/* The measured error at t, in the trigger's norm. */
double plan_error(const Plan *plan, const Loop *loop, int64_t t, const double *y);

/* `earliest` is the first time at which it could still act. Returns NULL for a duplicate or an older plan. */
Plan *plans_accept(Plans *plans, Plan *plan, int64_t earliest);

/* Each may return NULL. */
Plan *plans_acting(Plans *plans, int64_t t);
Plan *plans_newest(Plans *plans);

void plans_forget_before(Plans *plans, int64_t t);
void plans_forget_from(Plans *plans, int64_t t); /* those that were measured then or later */
void plans_distrust_requests(Plans *plans, int64_t before);

/* The input up to t may not have been the planned one, so no plan from before then can be trusted. */
void plans_lose_track(Plans *plans, int64_t t);

/* Writes the input over the latency budget. With `announce`, that of a plan which is about to take over too. */
void plans_put_input(Plans *plans, msgpack_packer *out, const Loop *loop, int64_t t, bool announce);

#endif
