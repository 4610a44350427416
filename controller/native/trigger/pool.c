#include "trigger/pool.h"

#include <string.h>

enum { ALIGNMENT = sizeof(double) };

static bool reserve(Pool *pool, uint64_t count, size_t each, size_t *bytes)
{
    const size_t left = pool_free(pool);
    if (each && count > left / each) {
        pool->exhausted = true;
        return false;
    }
    *bytes = ((size_t)count * each + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT;
    if (left - *bytes < pool->least_free)
        pool->least_free = left - *bytes;
    return true;
}

void *pool_take(Pool *pool, uint64_t count, size_t each)
{
    size_t bytes;
    if (!reserve(pool, count, each, &bytes))
        return NULL;
    pool->bottom += bytes;
    return memset(pool->bottom - bytes, 0, bytes);
}

void *pool_keep(Pool *pool, uint64_t count, size_t each)
{
    size_t bytes;
    if (!reserve(pool, count, each, &bytes))
        return NULL;
    pool->top -= bytes;
    return memset(pool->top, 0, bytes);
}
