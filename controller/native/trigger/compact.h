/* A plan in the compact encoding, which docs/compact.md describes. */
#ifndef ETMPC_TRIGGER_COMPACT_H
#define ETMPC_TRIGGER_COMPACT_H

#include "trigger/plan.h"

/* Reads a message's `data` into a plan that has its `t` and room for its weights. Returns whether it is well formed. */
bool compact_read(Plan *plan, Bytes data, const Loop *loop, Pool *pool);

#endif
