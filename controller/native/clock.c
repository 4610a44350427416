/* The wall clock: an update's deadline, and where its time goes. */
#include <string.h>
#include <time.h>

#include "solver.h"

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

void clock_start(Solver *solver, double time_limit)
{
    solver->lap = now();
    solver->deadline = solver->lap + time_limit;
    memset(solver->work.seconds, 0, sizeof solver->work.seconds);
}

void clock_lap(Solver *solver, int phase)
{
    const double before = solver->lap;
    solver->lap = now();
    solver->work.seconds[phase] += solver->lap - before;
}

bool out_of_time(Solver *solver)
{
    solver->work.cut_short |= solver->lap > solver->deadline;
    return solver->work.cut_short;
}
