/* The mesh of the horizon: where its nodes go. Each function that moves them also fills `plan` with a guess. */
#ifndef ETMPC_OPTIMISER_MESH_H
#define ETMPC_OPTIMISER_MESH_H

#include "certificate/trajectory.h"
#include "optimiser/breaks.h"
#include "optimiser/budget.h"
#include "optimiser/nlp.h"

typedef struct {
    double t, value;
} Corner;

typedef struct {
    const Problem *problem;
    const Variables *variables;
    int segments, max_segments;
    bool refining;
    bool on_samples; /* a held input follows a step best if that is at a sample */
    double corner;   /* where the back-off stops rising; 0 if there is none */
    Breaks breaks;
    Plan plan;
    Plan valued; /* the last plan whose demands were set for its cost; it has no segments until there is one */

    /* Work space: the plan that a refinement reads, the new nodes, and the demand up to each time. */
    Plan coarse;
    double *nodes;   /* [max_segments + 1] */
    Corner *demands; /* [4 * max_segments + 6] */
} Mesh;

/* This one alone leaves the guess to the caller. */
void mesh_start_cold(Mesh *mesh);

/* `old` must not be the mesh's own plan. */
void mesh_start_warm(Mesh *mesh, const Plan *old, const double *state);

/* Sets each segment's demand from its residual, and returns whether any is over its tolerance. */
bool mesh_assess(Mesh *mesh, const Trajectory *trajectory, Budget budget);

/* Splits the segments whose demand is over `least`. If that would take too many, it changes nothing. Under a
 * held input, only `for_accuracy` makes a segment shorter than a sample. */
typedef enum { MESH_UNCHANGED, MESH_SPLIT, MESH_FULL } Refinement;
Refinement mesh_refine(Mesh *mesh, double least, bool for_accuracy);

/* The same by the demands of `valued`, which must be of this mesh. The guess comes from `source`. */
Refinement mesh_refine_for_cost(Mesh *mesh, double least, const Plan *source);

/* The plan with each segment halved. Where a boundary layer may lie, it is cut closer too. */
void mesh_halve(const Mesh *mesh, Plan *halved);
static inline int mesh_halved_size(int segments) { return 3 * segments + 2; }

/* Spreads the nodes afresh by the demand, which wastes fewer segments than splitting does. */
void mesh_spread(Mesh *mesh);

#endif
