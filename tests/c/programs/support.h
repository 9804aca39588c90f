// What the programs of these tests share. Each is run as `PROGRAM ROLE SEGMENT`, and reports in lines of JSON.

#define _GNU_SOURCE

#include <poll.h>
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "shmpool.h"

#define REQUIRE(condition) ((condition) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), _Exit(1)))
#define GIVES(status, call) REQUIRE((call) == SHMPOOL_##status)
#define OK(call) GIVES(OK, call)
#define REPORT(...) (printf(__VA_ARGS__), puts(""), fflush(stdout))
#define ROLE(function) if (strcmp(argv[1], #function) == 0) return function(), 0

// It only keeps a failure from hanging.
enum { PATIENCE = 30000 };

static const char *name;
static shmpool_segment *segment;

static inline void attach(char **argv) {
    name = argv[2];
    OK(shmpool_open(name, 0, 0, SHMPOOL_OPEN_EXISTING, &segment));
}

// Waits for the test's `go()`.
static inline void await_go(void) { REQUIRE(getchar() == '\n'); }

static inline shmpool_block block_of(const char *text) {
    shmpool_block block;
    OK(shmpool_alloc_block(segment, strlen(text), &block));
    memcpy(block.data, text, block.size);
    return block;
}

static inline shmpool_status send_text(shmpool_channel channel, const char *text, int64_t timeout) {
    shmpool_block block = block_of(text);
    shmpool_status status = shmpool_forward(segment, channel, &block, timeout);
    OK(shmpool_release(segment, &block));
    return status;
}

// Releases the block, and tells whether it had this text.
static inline int had(shmpool_block *block, const char *text) {
    int is_equal = block->size == strlen(text) && memcmp(block->data, text, block->size) == 0;
    OK(shmpool_release(segment, block));
    return is_equal;
}

static inline int is_readable(int descriptor, int timeout) {
    struct pollfd watched = {descriptor, POLLIN, 0};
    return poll(&watched, 1, timeout) == 1 && watched.revents == POLLIN;
}

// Repeats a call that does not wait, as an event loop would, until it gives anything but a timeout.
#define POLL(status, call)                                   \
    for (int descriptor;;) {                                 \
        OK(shmpool_watch(segment, &descriptor));             \
        if ((status = (call)) != SHMPOOL_TIMEOUT) break;     \
        REQUIRE(is_readable(descriptor, PATIENCE));          \
    }
