#include "update/clock.h"

#include <time.h>

static const double OPTIONAL_SHARE = 0.6; /* of the time limit */
static const double WATCH_EVERY = 0.1;    /* s */

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

void clock_start(Clock *clock, double time_limit)
{
    const double start = now();
    *clock = (Clock){.is_interrupted = clock->is_interrupted,
                     .start = start,
                     .deadline = start + time_limit,
                     .lap = start,
                     .watched = start};
}

void clock_lap(Clock *clock, EtmpcPhase phase)
{
    const double before = clock->lap;
    clock->lap = now();
    clock->seconds[phase] += clock->lap - before;
}

void clock_relax(Clock *clock) { clock->relaxed = true; }

bool clock_is_late(Clock *clock)
{
    if (clock->is_interrupted && !clock->interrupted && clock->lap > clock->watched + WATCH_EVERY) {
        clock->watched = clock->lap;
        clock->interrupted = clock->is_interrupted();
    }
    if (clock->interrupted)
        return true;
    if (clock->relaxed)
        return clock->lap - clock->start > OPTIONAL_SHARE * (clock->deadline - clock->start);
    clock->cut_short |= clock->lap > clock->deadline;
    return clock->cut_short;
}

static void lap(void *clock, EtmpcPhase phase) { clock_lap(clock, phase); }
static bool is_late(void *clock) { return clock_is_late(clock); }

Timer clock_timer(Clock *clock) { return (Timer){clock, lap, is_late}; }
