/* One attempt at a plan, from the guess that the mesh holds. It becomes the result if it is the best so far. */
#ifndef ETMPC_UPDATE_ATTEMPT_H
#define ETMPC_UPDATE_ATTEMPT_H

#include "update/solver.h"

/* A warm attempt has a cold one to fall back on. A rival one goes on only while it is cheaper than the result. */
typedef enum { ATTEMPT_WARM, ATTEMPT_COLD, ATTEMPT_RIVAL } AttemptKind;

void attempt_run(EtmpcSolver *solver, AttemptKind kind);

/* Whether a finding is a violation that another plan might not have. */
bool is_avoidable(const EtmpcSolver *solver, EtmpcFinding finding);

/* Poses the NLP on a plan, with its rows backed off by the latest tube. */
void attempt_pose(EtmpcSolver *solver, Plan *plan);

/* Whether the update is out of time, or has done all the work that it is worth. */
bool attempt_must_end(EtmpcSolver *solver);

#endif
