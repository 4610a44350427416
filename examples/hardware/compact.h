/* Reads a plan in the compact encoding (docs/compact.md). */
#ifndef COMPACT_H
#define COMPACT_H

#include "plans.h"

/* Fills in a plan whose `t` is set, but for the keys in `more`. Good or not, `plan_free` may follow. */
bool compact_read(Plan *plan, const uint8_t *data, size_t size, const Loop *loop);

#endif
