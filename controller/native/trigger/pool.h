/* The caller's memory. What lasts is taken from the top, and plans and scratch from the bottom. */
#ifndef ETMPC_TRIGGER_POOL_H
#define ETMPC_TRIGGER_POOL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
    uint8_t *bottom, *top; /* of what is free */
    size_t least_free;
    bool exhausted; /* something has not fitted since this was last cleared */
} Pool;

static inline size_t pool_free(const Pool *pool) { return (size_t)(pool->top - pool->bottom); }

/* Each returns zeroed memory that is aligned for a double, or NULL. */
void *pool_take(Pool *pool, uint64_t count, size_t each);
void *pool_keep(Pool *pool, uint64_t count, size_t each);

#endif
