#include "update/turns.h"

#include "certificate/model.h"

void turns_count(const Plan *old, double time, const double *measurement, double *offset)
{
    double foretold[NX];
    for (int i = 0; i < NX; i++) {
        offset[i] = 0;
        if (PERIOD[i] > 0 && old->count > 0) {
            plan_state_at(old, time - old->origin, foretold);
            const double turns = round((foretold[i] - measurement[i]) / PERIOD[i]);
            offset[i] = isfinite(turns) ? turns * PERIOD[i] : 0;
        }
    }
}
