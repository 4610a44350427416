/* Which plan acts when, and the input that follows from it. */
#ifndef ETMPC_TRIGGER_ACTUATOR_H
#define ETMPC_TRIGGER_ACTUATOR_H

#include "trigger/plan.h"

enum { MOST_PLANS = 4 };

/* The plans' arrays lie in their order at the bottom of the pool. */
typedef struct {
    const Loop *loop;
    int count;
    Plan of[MOST_PLANS];
    int64_t changed;                  /* a request from before this time did not know the input that followed it, */
    int64_t announced, announced_for; /* unless it told of that change: its time, and the change's */

    int64_t corrected, correction_end; /* the id of the plan whose input the correction is added to, and until when */
    double *correction;                /* [inputs] */
    double (*piece)[INPUT_POWERS];     /* [inputs]: room for `actuator_pieces` */
} Actuator;

bool actuator_make(Actuator *actuator, const Loop *loop, Pool *pool);

/* Each gives NULL if there is none. */
Plan *actuator_newest(const Actuator *actuator);
Plan *actuator_acting(const Actuator *actuator, int64_t t);

/* Of a plan that is newer than all, while there is room. `earliest` is the first time at which it could still act. */
Plan *actuator_accept(Actuator *actuator, const Plan *plan, int64_t earliest);

void actuator_forget_before(Actuator *actuator, int64_t t, Pool *pool);
void actuator_forget_from(Actuator *actuator, int64_t t, Pool *pool);
void actuator_distrust_requests(Actuator *actuator, int64_t before);

/* The input up to t may not have been the planned one. */
void actuator_lose_track(Actuator *actuator, int64_t t);

/* Call it at each sample. */
void actuator_correct(Actuator *actuator, int64_t t, const double *y);

/* Until when, up to `end`, the same plan or none acts as at t. */
int64_t actuator_span_end(const Actuator *actuator, int64_t t, int64_t end);

/* Gives `take` each piece of the input between two times: its seconds, and its powers of a time from 0 to 1. */
typedef void PieceTaker(void *context, double duration, double (*input)[INPUT_POWERS]);
void actuator_pieces(Actuator *actuator, int64_t start, int64_t end, PieceTaker *take, void *context);

void actuator_input(const Actuator *actuator, int64_t t, double *u);
void actuator_mean(Actuator *actuator, int64_t start, int64_t end, double *u);

#endif
