// Channels from C, once they are remembered and take the fast paths.

#include "support.h"

static void refusals(void) {
    shmpool_channel channel;
    shmpool_block block, stale;
    OK(shmpool_channel_open(segment, "c", 2, 0, &channel));
    OK(send_text(channel, "a", 0));
    stale = block = block_of("b");
    OK(shmpool_forward(segment, channel, &block, 0));
    GIVES(TIMEOUT, send_text(channel, "c", 1));
    OK(shmpool_receive(segment, channel, &block, 0));
    REQUIRE(had(&block, "a"));
    GIVES(STALE_HANDLE, shmpool_forward(segment, channel, &stale, 0));
    GIVES(STALE_HANDLE, shmpool_forward(segment, channel, &block, 0));
    OK(shmpool_channel_close(segment, channel));
    GIVES(CLOSED, shmpool_receive(segment, channel, &block, 0));
    GIVES(CLOSED, send_text(channel, "c", 0));
    GIVES(CLOSED, shmpool_receive(segment, 0, &block, 0));
    OK(shmpool_channel_open(segment, "c", 0, 0, &channel));
    OK(shmpool_channel_end(segment, channel));
    GIVES(ENDED, send_text(channel, "c", 0));
    OK(shmpool_receive(segment, channel, &block, PATIENCE));
    REQUIRE(had(&block, "b"));
    GIVES(ENDED, shmpool_receive(segment, channel, &block, PATIENCE));
}

// Takes a run of messages and then sends it on, so that it streams in both directions.
static void relay(void) {
    enum { RUN = 500 };
    shmpool_channel in, out;
    shmpool_block blocks[RUN];
    OK(shmpool_channel_open(segment, "in", 0, 0, &in));
    OK(shmpool_channel_open(segment, "out", 0, 0, &out));
    for (;;) {
        for (int index = 0; index < RUN; index++) OK(shmpool_receive(segment, in, &blocks[index], PATIENCE));
        for (int index = 0; index < RUN; index++) OK(shmpool_forward(segment, out, &blocks[index], PATIENCE));
    }
}

#ifdef __linux__
#include <sys/syscall.h>
#include <time.h>

static int clock_reads;

// The library calls this in place of the C library's. It cannot pause without doing so.
int clock_gettime(clockid_t clock, struct timespec *time) {
    clock_reads += clock == CLOCK_MONOTONIC;
    return (int)syscall(SYS_clock_gettime, clock, time);
}

// Empties a full channel of slices and fills it again, none of which has to wait.
static void slices(void) {
    enum { CAPACITY = 128 };
    shmpool_channel channel;
    shmpool_block blocks[CAPACITY], none;
    OK(shmpool_channel_open(segment, "c", CAPACITY, 0, &channel));
    clock_reads = 0;
    for (int index = 0; index < CAPACITY; index++) OK(shmpool_receive(segment, channel, &blocks[index], PATIENCE));
    REQUIRE(clock_reads == 0);
    GIVES(TIMEOUT, shmpool_receive(segment, channel, &none, 1));
    REQUIRE(clock_reads > 0);
    clock_reads = 0;
    for (int index = 0; index < CAPACITY; index++) OK(shmpool_forward(segment, channel, &blocks[index], PATIENCE));
    REQUIRE(clock_reads == 0);
}
#endif

int main(int argc, char **argv) {
    REQUIRE(argc == 3);
    attach(argv);
    ROLE(refusals);
    ROLE(relay);
#ifdef __linux__
    ROLE(slices);
#endif
    return 1;
}
