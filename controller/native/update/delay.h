/* The prediction from the measurement to the takeover, under the input that is committed. */
#ifndef ETMPC_UPDATE_DELAY_H
#define ETMPC_UPDATE_DELAY_H

#include "certificate/trajectory.h"
#include "optimiser/breaks.h"
#include "optimiser/budget.h"

typedef struct {
    int capacity;   /* of pieces */
    double longest; /* if this is finite, pieces are this long at most and are not refined */
    Budget budget;
    const Breaks *breaks;
} DelayMesh;

/* Makes and measures the trajectory's pieces before `first`. Returns false if the model has no finite value there. */
bool delay_predict(const Problem *problem, const DelayMesh *mesh, const EtmpcRequest *request, Trajectory *trajectory,
                   double *takeover_state);

#endif
