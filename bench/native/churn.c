// Prints the nanoseconds for one free and one allocation, over all workers together.
//
//   churn WORK MILLISECONDS
//
// It is compiled once for each allocator, so all of them run the same loops over the same steps.

#define _GNU_SOURCE
#include <math.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "allocator.h"

#define SEGMENT_SIZE (1ull << 30)
#define STEPS_PER_CLOCK_READ 4096
// Blocks cross to the other worker this many at a time, so that the ring costs little beside them.
#define PARCEL_SIZE 256
#define RING_SIZE 4096
// Ends a worker whose partner has failed.
#define SECONDS_MAX 60

typedef struct {
    const char *name;
    int worker_count;
    uint32_t live_count;
    // A power of two.
    uint32_t step_count;
    // 16 B to 1 MiB, evenly on a logarithmic scale, instead of 32 to 543 B.
    bool wide;
    // If it is not 0, every block has this size.
    uint32_t size;
    bool touches;
    bool crosses;
} work;

static const work WORKS[] = {
    {"one", 1, 256, 1 << 14},
    {"single", 1, 1, 1 << 14, .size = 256},
    {"touch", 1, 256, 1 << 14, .touches = true},
    {"two", 2, 256, 1 << 14},
    {"million", 1, 1000000, 1 << 21},
    {"wide", 1, 256, 1 << 14, .wide = true},
    {"cross", 2, 0, 1 << 14, .crosses = true},
};

typedef struct {
    uint32_t index;
    uint32_t size;
} step;

typedef struct {
    _Alignas(128) atomic_uint_fast64_t arrivals;
    _Alignas(128) atomic_uint_fast64_t sent;
    _Alignas(128) atomic_uint_fast64_t freed;
    _Alignas(128) token ring[RING_SIZE];
    // Operations a nanosecond, by worker.
    double rates[2];
} board;

static const work *chosen;
static double duration;
static char segment_name[64];
static board *shared;
static cpu_set_t allowed;

static void *map(size_t size, int sharing) {
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, sharing | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED) fail("Cannot map memory");
    return memory;
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1e9 + time.tv_nsec;
}

static void wait_until(atomic_uint_fast64_t *counter, uint64_t least) {
    for (int tries = 0; atomic_load_explicit(counter, memory_order_acquire) < least; tries++) {
        if (tries > 10000) sched_yield();
    }
}

// Waits until all workers have come to their `count`th meeting.
static void meet(int count) {
    atomic_fetch_add(&shared->arrivals, 1);
    wait_until(&shared->arrivals, count * chosen->worker_count);
}

// Drawn ahead, so that nobody pays for the dice.
static step *draw_steps(int worker) {
    unsigned short seed[3] = {1, 2, worker};
    step *steps = map(chosen->step_count * sizeof(step), MAP_PRIVATE);
    for (uint32_t at = 0; at < chosen->step_count; at++) {
        steps[at].index = erand48(seed) * chosen->live_count;
        steps[at].size = chosen->wide ? 16 * exp2(erand48(seed) * 16) : 32 + erand48(seed) * 512;
        if (chosen->size != 0) steps[at].size = chosen->size;
    }
    return steps;
}

static inline __attribute__((always_inline)) void replace(heap in, token *live, const step *steps, bool touches) {
    for (const step *next = steps; next < steps + STEPS_PER_CLOCK_READ; next++) {
        token *block = &live[next->index];
        release(in, *block);
        *block = allocate(in, next->size);
        if (touches) *(volatile char *)locate(in, *block) = 1;
    }
}

static double churn_for(heap in, token *live, const step *steps, double span, uint64_t *done) {
    uint64_t first = *done;
    double start = now(), elapsed;
    do {
        const step *next = steps + (*done & (chosen->step_count - 1));
        if (chosen->touches) replace(in, live, next, true);
        else replace(in, live, next, false);
        *done += STEPS_PER_CLOCK_READ;
    } while ((elapsed = now() - start) < span);
    return (*done - first) / elapsed;
}

static double churn(heap in, const step *steps) {
    token *live = map(chosen->live_count * sizeof(token), MAP_PRIVATE);
    for (uint32_t index = 0; index < chosen->live_count; index++) live[index] = allocate(in, steps[index].size);
    uint64_t done = 0;
    // The warm-up also replaces about as many blocks as are live, so that the heap is no longer in order.
    do churn_for(in, live, steps, duration / 2, &done);
    while (done < chosen->live_count);
    meet(2);
    return churn_for(in, live, steps, duration, &done);
}

static double produce_for(heap from, const step *steps, double span) {
    uint64_t first = shared->sent, sent = first;
    double start = now(), elapsed;
    do {
        for (int parcel = 0; parcel < STEPS_PER_CLOCK_READ / PARCEL_SIZE; parcel++, sent += PARCEL_SIZE) {
            if (sent >= RING_SIZE) wait_until(&shared->freed, sent + PARCEL_SIZE - RING_SIZE);
            token *blocks = &shared->ring[sent % RING_SIZE];
            const step *next = steps + (sent & (chosen->step_count - 1));
            for (int at = 0; at < PARCEL_SIZE; at++) blocks[at] = allocate(from, next[at].size);
            atomic_store_explicit(&shared->sent, sent + PARCEL_SIZE, memory_order_release);
        }
    } while ((elapsed = now() - start) < span);
    return (sent - first) / elapsed;
}

static double produce(heap from, const step *steps) {
    produce_for(from, steps, duration / 2);
    double rate = produce_for(from, steps, duration);
    // A parcel that starts with 0 is the end.
    wait_until(&shared->freed, shared->sent);
    shared->ring[shared->sent % RING_SIZE] = 0;
    shared->sent += PARCEL_SIZE;
    meet(2);
    return rate;
}

static double consume(heap to) {
    for (uint64_t freed = 0;; freed += PARCEL_SIZE) {
        wait_until(&shared->sent, freed + PARCEL_SIZE);
        const token *blocks = &shared->ring[freed % RING_SIZE];
        if (blocks[0] == 0) break;
        for (int at = 0; at < PARCEL_SIZE; at++) release(to, blocks[at]);
        atomic_store_explicit(&shared->freed, freed + PARCEL_SIZE, memory_order_release);
    }
    meet(2);
    return 0;
}

// The scheduler can leave two new workers on one core for longer than they run.
static void take_core(int worker) {
    cpu_set_t only;
    CPU_ZERO(&only);
    int place = worker % CPU_COUNT(&allowed);
    for (int cpu = 0; CPU_COUNT(&only) == 0; cpu++) {
        if (CPU_ISSET(cpu, &allowed) && place-- == 0) CPU_SET(cpu, &only);
    }
    if (sched_setaffinity(0, sizeof only, &only) != 0) fail("Cannot take a core");
}

static void *run_worker(void *number) {
    int worker = (intptr_t)number;
    alarm(SECONDS_MAX);
    if (chosen->worker_count > 1) take_core(worker);
    const step *steps = draw_steps(worker);
    heap opened = heap_open(segment_name, SEGMENT_SIZE);
    meet(1);
    shared->rates[worker] = !chosen->crosses ? churn(opened, steps) : worker == 0 ? produce(opened, steps) : consume(opened);
    meet(3);
    heap_close(opened, segment_name);
    return NULL;
}

static void run_two_workers(void) {
    if (SHARES_BETWEEN_PROCESSES) {
        pid_t child = fork();
        if (child < 0) fail("Cannot fork");
        run_worker((void *)(intptr_t)(child == 0));
        if (child == 0) _Exit(0);
        int status;
        if (waitpid(child, &status, 0) < 0 || status != 0) fail("The second process failed");
    } else {
        pthread_t thread;
        if (pthread_create(&thread, NULL, run_worker, (void *)1) != 0) fail("Cannot start a thread");
        run_worker(NULL);
        pthread_join(thread, NULL);
    }
}

int main(int count, char **arguments) {
    for (size_t at = 0; count == 3 && at < sizeof WORKS / sizeof *WORKS; at++) {
        if (strcmp(arguments[1], WORKS[at].name) == 0) chosen = &WORKS[at];
    }
    if (chosen == NULL || !((duration = atof(arguments[2]) * 1e6) > 0)) {
        fail("Usage: churn one|single|touch|two|million|wide|cross MILLISECONDS");
    }
    snprintf(segment_name, sizeof segment_name, "bench-%d-%.0f", getpid(), now());
    if (sched_getaffinity(0, sizeof allowed, &allowed) != 0) fail("Cannot list the cores");
    shared = map(sizeof *shared, MAP_SHARED);
    if (chosen->worker_count == 1) run_worker(NULL);
    else run_two_workers();
    printf("%g\n", 1 / (shared->rates[0] + shared->rates[1]));
    return 0;
}
