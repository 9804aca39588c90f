// Checks the C API against its header's words.
//
//   contract alone SEGMENT    everything that needs no peer; leaves the segment to the exit hook
//   contract relay SEGMENT    forwards "in" to "out", and publishes a copy of "config" as "echo"
//   contract die SEGMENT      is killed while it holds a block and a message of "in"

#define _POSIX_C_SOURCE 200809L

#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "shmpool.h"

#define REQUIRE(condition) ((condition) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), _Exit(1)))
#define GIVES(status, call) REQUIRE((call) == SHMPOOL_##status)
#define OK(call) GIVES(OK, call)

enum { SIZE = 1 << 20, PATIENCE = 60000, MESSAGE_COUNT = 20000 };

static const char *name;
static shmpool_segment *segment;

static shmpool_handle block_of(shmpool_segment *owner, const void *bytes, size_t size) {
    shmpool_handle handle;
    void *data;
    size_t found;
    OK(shmpool_alloc(owner, size, &handle));
    OK(shmpool_locate(owner, handle, &data, &found));
    REQUIRE(found == size && (uintptr_t)data % 16 == 0);
    memcpy(data, bytes, size);
    return handle;
}

static void opening(void) {
    shmpool_segment *other = NULL;
    GIVES(NOT_FOUND, shmpool_open(name, 0, 0, SHMPOOL_OPEN_EXISTING, &other));
    GIVES(BAD_ARGUMENT, shmpool_open_in("relative", name, 0, 0, 0, &other));
    GIVES(UNSUPPORTED, shmpool_open_in("/shmpool-missing", name, 0, 0, 0, &other));
    GIVES(NOT_FOUND, shmpool_open_in(NULL, name, 0, 0, SHMPOOL_OPEN_EXISTING, &other));
    GIVES(BAD_ARGUMENT, shmpool_open(NULL, 0, 0, 0, &other));
    GIVES(BAD_ARGUMENT, shmpool_open("", 0, 0, 0, &other));
    GIVES(BAD_ARGUMENT, shmpool_open("\xff", 0, 0, 0, &other));
    GIVES(BAD_ARGUMENT, shmpool_open(name, UINT64_MAX, 0, 0, &other));
    GIVES(BAD_ARGUMENT, shmpool_open(name, 0, 01000, 0, &other));
    GIVES(BAD_ARGUMENT, shmpool_open(name, 0, 0, 1u << 20, &other));
    GIVES(BAD_ARGUMENT, shmpool_open(name, 0, 0, SHMPOOL_OPEN_EXISTING | SHMPOOL_OPEN_NEW, &other));
    OK(shmpool_open(name, SIZE, 0, SHMPOOL_OPEN_NEW, &segment));
    GIVES(ALREADY_EXISTS, shmpool_open(name, 0, 0, SHMPOOL_OPEN_NEW, &other));
    GIVES(INCOMPATIBLE, shmpool_open(name, 2 * SIZE, 0, 0, &other));
    GIVES(INCOMPATIBLE, shmpool_open(name, 0, 0, SHMPOOL_OPEN_KEEP, &other));
    REQUIRE(other == NULL);

    OK(shmpool_open(name, 0, 0, 0, &other));
    shmpool_handle handle = block_of(other, "x", 1);
    shmpool_close(other);
    shmpool_close(other);
    shmpool_close(NULL);
    GIVES(STALE_HANDLE, shmpool_locate(segment, handle, NULL, NULL));
    GIVES(CLOSED, shmpool_alloc(other, 1, &handle));
    GIVES(CLOSED, shmpool_alloc(NULL, 1, &handle));
    REQUIRE(strstr(shmpool_message(SHMPOOL_CLOSED), "closed") && strstr(shmpool_message(-15 + SHMPOOL_IO), "Not a status"));
}

static void blocks_and_names(void) {
    shmpool_handle handle;
    GIVES(OUT_OF_MEMORY, shmpool_alloc(segment, 2 * SIZE, &handle));
    GIVES(BAD_ARGUMENT, shmpool_alloc(segment, SIZE_MAX, &handle));
    handle = block_of(segment, "value", 5);
    for (int bit = 0; bit < 64; bit++) {
        GIVES(STALE_HANDLE, shmpool_free(segment, handle ^ (uint64_t)1 << bit));
        GIVES(STALE_HANDLE, shmpool_locate(segment, handle ^ (uint64_t)1 << bit, NULL, NULL));
    }

    shmpool_block found;
    GIVES(NOT_FOUND, shmpool_lookup(segment, "key", &found));
    OK(shmpool_publish(segment, "key", handle));
    OK(shmpool_free(segment, handle));
    GIVES(STALE_HANDLE, shmpool_free(segment, handle));
    OK(shmpool_lookup(segment, "key", &found));
    OK(shmpool_unpublish(segment, "key"));
    GIVES(NOT_FOUND, shmpool_unpublish(segment, "key"));
    REQUIRE(found.handle == handle && found.size == 5 && found.part_count == 1 && !memcmp(found.data, "value", 5));
    GIVES(BAD_ARGUMENT, shmpool_part(segment, &found, 1, NULL, NULL));
    shmpool_block twin = found;
    OK(shmpool_release(segment, &found));
    OK(shmpool_release(segment, &found));
    GIVES(STALE_HANDLE, shmpool_release(segment, &twin));
    GIVES(STALE_HANDLE, shmpool_locate(segment, handle, NULL, NULL));
}

static double milliseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1e3 + now.tv_nsec / 1e6;
}

static void channels(void) {
    shmpool_channel channel, other;
    shmpool_block message;
    GIVES(BAD_ARGUMENT, shmpool_channel_open(segment, "one", UINT32_MAX, 0, &channel));
    OK(shmpool_channel_open(segment, "one", 1, 0, &channel));
    GIVES(INCOMPATIBLE, shmpool_channel_open(segment, "one", 2, 0, &other));
    GIVES(INCOMPATIBLE, shmpool_channel_open(segment, "one", 0, SHMPOOL_CHANNEL_REDELIVER, &other));
    GIVES(TIMEOUT, shmpool_receive(segment, channel, &message, 0));
    double start = milliseconds();
    GIVES(TIMEOUT, shmpool_receive(segment, channel, &message, 20));
    REQUIRE(milliseconds() - start >= 20);

    shmpool_handle first = block_of(segment, "1", 1), second = block_of(segment, "2", 1);
    OK(shmpool_send(segment, channel, first, 0));
    GIVES(STALE_HANDLE, shmpool_send(segment, channel, first, 0));
    GIVES(STALE_HANDLE, shmpool_free(segment, first));
    GIVES(TIMEOUT, shmpool_send(segment, channel, second, 5));
    OK(shmpool_channel_end(segment, channel));
    GIVES(ENDED, shmpool_send(segment, channel, second, -1));
    OK(shmpool_free(segment, second));
    OK(shmpool_receive(segment, channel, &message, -1));
    GIVES(ENDED, shmpool_forward(segment, channel, &message, 0));
    REQUIRE(message.handle == first && message.deliveries == 1 && *(char *)message.data == '1');
    GIVES(CLOSED, shmpool_channel_close(segment, message.reference));
    OK(shmpool_release(segment, &message));
    GIVES(ENDED, shmpool_receive(segment, channel, &message, -1));
    OK(shmpool_channel_close(segment, channel));
    GIVES(CLOSED, shmpool_receive(segment, channel, &message, 0));
}

static void null_arguments(void) {
    shmpool_channel channel;
    shmpool_block block;
    GIVES(BAD_ARGUMENT, shmpool_open(name, 0, 0, 0, NULL));
    GIVES(BAD_ARGUMENT, shmpool_alloc(segment, 1, NULL));
    GIVES(BAD_ARGUMENT, shmpool_channel_open(segment, "null", 0, 0, NULL));
    OK(shmpool_channel_open(segment, "null", 0, 0, &channel));
    shmpool_handle handle = block_of(segment, "x", 1);
    OK(shmpool_publish(segment, "null", handle));
    OK(shmpool_send(segment, channel, handle, 0));
    GIVES(BAD_ARGUMENT, shmpool_lookup(segment, "null", NULL));
    GIVES(BAD_ARGUMENT, shmpool_receive(segment, channel, NULL, 0));
    GIVES(BAD_ARGUMENT, shmpool_forward(segment, channel, NULL, 0));
    GIVES(BAD_ARGUMENT, shmpool_part(segment, NULL, 0, NULL, NULL));
    GIVES(BAD_ARGUMENT, shmpool_release(segment, NULL));
    // None of those took the message or a reference.
    OK(shmpool_receive(segment, channel, &block, 0));
    OK(shmpool_release(segment, &block));
    OK(shmpool_unpublish(segment, "null"));
    GIVES(STALE_HANDLE, shmpool_locate(segment, handle, NULL, NULL));
}

// Ends without closing, and returns the handle of a block that it still had.
static void *produce(void *kept) {
    shmpool_segment *own;
    shmpool_channel channel;
    OK(shmpool_open(name, 0, 0, 0, &own));
    OK(shmpool_channel_open(own, "narrow", 2, 0, &channel));
    for (int number = 0; number < MESSAGE_COUNT; number++) OK(shmpool_send(own, channel, block_of(own, &number, sizeof number), PATIENCE));
    *(shmpool_handle *)kept = block_of(own, "kept", 4);
    return NULL;
}

static void threads(void) {
    pthread_t thread;
    shmpool_handle kept;
    shmpool_channel channel;
    OK(shmpool_channel_open(segment, "narrow", 2, 0, &channel));
    REQUIRE(pthread_create(&thread, NULL, produce, &kept) == 0);
    for (int number = 0; number < MESSAGE_COUNT; number++) {
        shmpool_block message;
        OK(shmpool_receive(segment, channel, &message, PATIENCE));
        REQUIRE(*(int *)message.data == number);
        OK(shmpool_release(segment, &message));
    }
    pthread_join(thread, NULL);
    GIVES(STALE_HANDLE, shmpool_locate(segment, kept, NULL, NULL));
}

static int ending_of(pid_t child) {
    int status;
    REQUIRE(waitpid(child, &status, 0) == child);
    return status;
}

static void child_leaves_parent_attached(void) {
    shmpool_handle handle = block_of(segment, "p", 1), other;
    void *data;
    OK(shmpool_locate(segment, handle, &data, NULL));
    pid_t child = fork();
    if (child == 0) {
        shmpool_segment *own;
        *(char *)data = 'c';
        GIVES(CLOSED, shmpool_alloc(segment, 1, &other));
        GIVES(CLOSED, shmpool_free(segment, handle));
        shmpool_close(segment);
        OK(shmpool_open(name, 0, 0, SHMPOOL_OPEN_EXISTING, &own));
        OK(shmpool_locate(own, handle, NULL, NULL));
        GIVES(CLOSED, shmpool_locate(segment, handle, NULL, NULL));
        exit(0);
    }
    REQUIRE(ending_of(child) == 0 && *(char *)data == 'c');
    OK(shmpool_free(segment, handle));
}

static void child_does_not_keep_parent_alive(void) {
    int report[2], stay[2];
    shmpool_segment *own;
    shmpool_handle handle;
    REQUIRE(pipe(report) == 0 && pipe(stay) == 0);
    pid_t parent = fork();
    if (parent == 0) {
        OK(shmpool_open(name, 0, 0, 0, &own));
        handle = block_of(own, "lost", 4);
        if (fork() != 0) raise(SIGKILL);
        close(stay[1]);
        _Exit(write(report[1], &handle, sizeof handle) < 0 || read(stay[0], &handle, 1) < 0);
    }
    close(report[1]);
    REQUIRE(read(report[0], &handle, sizeof handle) == sizeof handle && ending_of(parent) != 0);
    // Opening recovers from the dead.
    OK(shmpool_open(name, 0, 0, 0, &own));
    GIVES(STALE_HANDLE, shmpool_locate(own, handle, NULL, NULL));
    shmpool_close(own);
    close(stay[1]);
    REQUIRE(read(report[0], &handle, 1) == 0);
}

// Runs after the library's own hook.
static void late_destructor(void) {
    shmpool_handle handle;
    GIVES(CLOSED, shmpool_alloc(segment, 1, &handle));
}

static void relay(void) {
    shmpool_channel in, out;
    shmpool_block block;
    OK(shmpool_open(name, 0, 0, SHMPOOL_OPEN_EXISTING, &segment));
    OK(shmpool_channel_open(segment, "in", 0, 0, &in));
    OK(shmpool_channel_open(segment, "out", 0, 0, &out));
    OK(shmpool_lookup(segment, "config", &block));
    OK(shmpool_publish(segment, "echo", block_of(segment, block.data, block.size)));
    while (shmpool_receive(segment, in, &block, PATIENCE) == SHMPOOL_OK) {
        REQUIRE((block.data == NULL) == (block.part_count > 1));
        printf("%u:", block.deliveries);
        for (uint32_t index = 0; index < block.part_count; index++) {
            void *data;
            size_t size;
            OK(shmpool_part(segment, &block, index, &data, &size));
            printf(" [%.*s]", (int)size, (char *)data);
        }
        printf(" %zu\n", block.size);
        OK(shmpool_forward(segment, out, &block, PATIENCE));
        REQUIRE(block.reference == 0);
    }
    OK(shmpool_channel_end(segment, out));
}

static void die(void) {
    shmpool_channel in;
    shmpool_block block;
    OK(shmpool_open(name, 0, 0, SHMPOOL_OPEN_EXISTING, &segment));
    OK(shmpool_channel_open(segment, "in", 0, 0, &in));
    OK(shmpool_receive(segment, in, &block, PATIENCE));
    block_of(segment, "lost", 4);
    raise(SIGKILL);
}

int main(int argc, char **argv) {
    REQUIRE(argc == 3);
    name = argv[2];
    if (strcmp(argv[1], "relay") == 0) {
        relay();
    } else if (strcmp(argv[1], "die") == 0) {
        die();
    } else {
        atexit(late_destructor);
        opening();
        blocks_and_names();
        channels();
        null_arguments();
        threads();
        child_leaves_parent_attached();
        child_does_not_keep_parent_alive();
    }
    return 0;
}
