/* Live parameters. NaN stands for one that has no live value. A change takes effect at the next sample. */
#ifndef ETMPC_TRIGGER_LIVE_H
#define ETMPC_TRIGGER_LIVE_H

#include "trigger/spline.h"

enum { LIVE_ERAS = 8 };

typedef struct {
    double least, most;
} Range;

typedef struct {
    const char *name;
    bool is_guarded; /* it enters the dynamics or a constraint */
    double value, next;
    int64_t change;        /* the id of the last `set` that was taken */
    Range seen[LIVE_ERAS]; /* in each era */
} Parameter;

/* The eras run from the oldest. With no room for another, the two oldest become one, which errs toward a breach. */
typedef struct {
    int count, eras;
    int64_t since[LIVE_ERAS];
    Parameter *of;
} Live;

/* Takes the names from the first `ready`. */
void live_start(Live *live, Cursor ready, Pool *pool);

/* NULL if there is none of that name. */
Parameter *live_find(const Live *live, Bytes name);

void live_take_set(Live *live, Cursor set);

/* To the sample at t. */
void live_advance(Live *live, int64_t t);
void live_forget_before(Live *live, int64_t t);

/* A plan's `covers`, with a range for each parameter. */
void live_read_covers(const Live *live, Cursor plan, Range *covers);
bool live_is_covered(const Live *live, const Range *covers);

/* When a guarded value first left what a plan that was measured at t covers; NEVER if none has. */
int64_t live_breach(const Live *live, const Range *covers, int64_t t);

void live_pack(const Live *live, Map *message);

#endif
