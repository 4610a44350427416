/* The wall clock: an update's deadline, and where its time goes. */
#ifndef ETMPC_UPDATE_CLOCK_H
#define ETMPC_UPDATE_CLOCK_H

#include "optimiser/sqp.h"

typedef struct {
    int (*is_interrupted)(void); /* or NULL */
    bool interrupted;
    double start, deadline, lap, watched;
    double seconds[ETMPC_PHASE_COUNT];
    bool relaxed;   /* what is still to do is optional */
    bool cut_short; /* somebody asked, and it was late */
} Clock;

void clock_start(Clock *clock, double time_limit);

/* Charges the time since the last lap to a phase. */
void clock_lap(Clock *clock, EtmpcPhase phase);

/* The plan in hand will do. Work to better it must end well before the deadline, and that cuts nothing short. */
void clock_relax(Clock *clock);

/* As of the last lap. */
bool clock_is_late(Clock *clock);

Timer clock_timer(Clock *clock);

#endif
