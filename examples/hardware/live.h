/* Live parameters: values that override the scenario's schedules. A change takes effect at the next sample. */
#ifndef LIVE_H
#define LIVE_H

#include "message.h"

enum { MOST_PARAMETERS = 256, NAME_BYTES = 401 };

typedef struct {
    char name[NAME_BYTES];
    bool guarded;         /* it enters the dynamics or a constraint */
    double value, next;   /* NAN for none */
    double given, before; /* by the program, for this sample and for the last; NAN for none */
    int64_t change;       /* the id of the last `set` that was taken */
    int64_t changed_at;
    double left;        /* the value before that change; NAN for none */
    int64_t left_since; /* from when it had held */
} Parameter;

typedef struct {
    int count;
    Parameter of[MOST_PARAMETERS];
} Live;

/* The live values for which a plan stands. Both are NAN if there are none. */
typedef struct {
    double least, most;
} Cover;

/* Takes the names from `ready`, which may have none. */
void live_start(Live *live, Reader *ready);

/* Each returns false, and changes nothing, for an unknown name or a value that is not finite. */
bool live_give(Live *live, const char *name, double value);
bool live_take_set(Live *live, Reader *set);

/* To the sample at t. */
void live_advance(Live *live, int64_t t);

/* `covers` has room for each parameter. */
void live_read_covers(const Live *live, Reader *plan, Cover *covers);

/* Whether the plan covers each value; with `guarded_only`, each on which the guarantee rests. */
bool live_is_covered(const Live *live, const Cover *covers, bool guarded_only);

/* Whether the plan covers the earlier values since t on which the guarantee rests. False if they are too many. */
bool live_was_covered(const Live *live, const Cover *covers, int64_t t);

/* How many keys live_put writes. */
int live_keys(const Live *live);
void live_put(const Live *live, msgpack_packer *out);

#endif
