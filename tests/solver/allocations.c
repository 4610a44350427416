/* Preloaded, it counts the heap allocations that one call makes. */
#include <stddef.h>

void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t);
void *__libc_memalign(size_t, size_t);

static __thread int counting __attribute__((tls_model("initial-exec")));
long allocations;

void *malloc(size_t size) { return allocations += counting, __libc_malloc(size); }
void *calloc(size_t count, size_t size) { return allocations += counting, __libc_calloc(count, size); }
void *realloc(void *old, size_t size) { return allocations += counting, __libc_realloc(old, size); }
void *aligned_alloc(size_t alignment, size_t size) { return allocations += counting, __libc_memalign(alignment, size); }
int posix_memalign(void **memory, size_t alignment, size_t size) { return !(*memory = aligned_alloc(alignment, size)); }

void *counted(void *(*function)(void *, void *), void *first, void *second)
{
    counting = 1;
    void *result = function(first, second);
    counting = 0;
    return result;
}
