/* A plan as it came, in either encoding, and the plant's account of it. */
#ifndef ETMPC_TRIGGER_PLAN_H
#define ETMPC_TRIGGER_PLAN_H

#include "etmpc_sensor.h"
#include "trigger/live.h"
#include "trigger/loop.h"

typedef struct {
    int64_t id, t, takeover, next_request, least_interval, ack_window;
    bool certified, allows_holding;
    int64_t jitter; /* with `drift`, how far samples may be from their times; NEVER if any timing will do */
    double drift;
    Trigger trigger;
    Spline state, input, tube, gains;
    Range *covers;
    char *reason;
    uint8_t *memory; /* its arrays are the `bytes` from here */
    size_t bytes;

    int64_t start, end;
    int64_t valid_until, cut; /* its tube is known to hold up to the sooner of these */
    EtmpcLapse flaw;          /* why it never held, if the input was not the one that it assumed */
    EtmpcLapse cut_by;
    bool spent, falsified;
} Plan;

/* Takes its memory from the bottom of the pool. A plan that is not valid clears the message's `ok`. */
void plan_read(Plan *plan, Cursor message, bool is_compact, const Loop *loop, const Live *live, Pool *pool);

/* Moves its arrays down by so many bytes. */
void plan_move(Plan *plan, size_t bytes);

/* The distance of a measurement from the prediction, in the trigger's norm. */
double plan_error(const Plan *plan, const Loop *loop, int64_t t, const double *y);

/* Up to when its tube is known to hold; -1 if it never did. */
int64_t plan_tube_end(const Plan *plan);

void plan_cut(Plan *plan, int64_t t, EtmpcLapse cause);

static inline bool plan_is_used_up(const Plan *plan) { return plan->spent || plan->flaw || plan->cut_by; }

#endif
