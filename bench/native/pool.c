// Prints the nanoseconds to acquire a buffer from a pool, write a byte and release it.
//
//   pool SIZE MILLISECONDS

#define _GNU_SOURCE
#include <time.h>
#include <unistd.h>

#include "allocator.h"

#define SEGMENT_SIZE (1ull << 30)
#define STEPS_PER_CLOCK_READ 4096

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1e9 + time.tv_nsec;
}

static double time_for(heap segment, shmpool_pool pool, size_t size, double span) {
    uint64_t done = 0;
    double start = now(), elapsed;
    do {
        for (int step = 0; step < STEPS_PER_CLOCK_READ; step++) {
            shmpool_block buffer;
            check(shmpool_acquire(segment, pool, size, &buffer, 0));
            ((volatile char *)buffer.data)[step] = step;
            check(shmpool_release(segment, &buffer));
        }
        done += STEPS_PER_CLOCK_READ;
    } while ((elapsed = now() - start) < span);
    return elapsed / done;
}

int main(int count, char **arguments) {
    long size = count == 3 ? atol(arguments[1]) : 0;
    double duration = count == 3 ? atof(arguments[2]) * 1e6 : 0;
    if (size < STEPS_PER_CLOCK_READ || !(duration > 0)) fail("Usage: pool SIZE MILLISECONDS, for a size of 4096 or more");
    char name[64];
    snprintf(name, sizeof name, "bench-%d-%.0f", getpid(), now());
    heap segment = heap_open(name, SEGMENT_SIZE);
    shmpool_pool pool;
    check(shmpool_pool_open(segment, "buffers", 0, 0, 0, &pool));
    time_for(segment, pool, size, duration / 2);
    printf("%g\n", time_for(segment, pool, size, duration));
    heap_close(segment, name);
    return 0;
}
