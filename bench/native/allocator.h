// One face for the allocators that churn.c is compiled with. Each is a shared library.

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

// A handle or an address.
typedef uint64_t token;

static _Noreturn void fail(const char *reason) {
    fprintf(stderr, "%s\n", reason);
    _Exit(1);
}

#if defined(WITH_SHMPOOL)

#include <shmpool.h>

#define SHARES_BETWEEN_PROCESSES 1
typedef shmpool_segment *heap;

static inline void check(shmpool_status status) {
    if (__builtin_expect(status != SHMPOOL_OK, 0)) fail(shmpool_message(status));
}

static heap heap_open(const char *name, size_t size) {
    heap opened;
    check(shmpool_open(name, size, 0, 0, &opened));
    return opened;
}

static void heap_close(heap opened, const char *name) { shmpool_close(opened); }

static inline token allocate(heap from, size_t size) {
    shmpool_handle handle;
    check(shmpool_alloc(from, size, &handle));
    return handle;
}

static inline void release(heap to, token block) { check(shmpool_free(to, block)); }

static inline void *locate(heap in, token block) {
    void *data;
    check(shmpool_locate(in, block, &data, NULL));
    return data;
}

#elif defined(WITH_MIMALLOC)

#include <mimalloc.h>

#define SHARES_BETWEEN_PROCESSES 0
typedef void *heap;

static heap heap_open(const char *name, size_t size) { return NULL; }
static void heap_close(heap opened, const char *name) {}

static inline token allocate(heap from, size_t size) {
    void *data = mi_malloc(size);
    if (__builtin_expect(data == NULL, 0)) fail("mimalloc is out of memory");
    return (token)data;
}

static inline void release(heap to, token block) { mi_free((void *)block); }
static inline void *locate(heap in, token block) { return (void *)block; }

#elif defined(WITH_BOOST) || defined(WITH_MATRIX)

#define SHARES_BETWEEN_PROCESSES 1
typedef void *heap;

// In boost.cpp, or in allocators/src/atomic_matrix_heap.rs.
heap heap_open(const char *name, size_t size);
void heap_close(heap opened, const char *name);
token allocate(heap from, size_t size);
void release(heap to, token block);
void *locate(heap in, token block);

#endif
