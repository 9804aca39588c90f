// Prints the nanoseconds that shmpool takes for a message of 64 B between two processes. iceoryx2/src/main.rs does the
// same work with iceoryx2.
//
//   transport round_trip|stream|call MILLISECONDS CAPACITY

#define _GNU_SOURCE
#include <shmpool.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define SIZE 64
#define BATCH 4096
// The first byte of the message that ends the answering process. In all others it is 1.
#define LAST 0
// Ends a process whose partner has failed.
#define TIMEOUT 60000

static shmpool_segment *segment;
static shmpool_channel outgoing, incoming;
static shmpool_service service;
// How many messages go out for each answer. It is a power of two.
static size_t run;

static void fail(const char *message) {
    fprintf(stderr, "%s\n", message);
    exit(1);
}

static inline void must(shmpool_status status) {
    if (status != SHMPOOL_OK) fail(shmpool_message(status));
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1e9 + time.tv_nsec;
}

static inline void fill(uint8_t *bytes, uint8_t first, size_t number) {
    memset(bytes, first, SIZE);
    bytes[SIZE - 1] = number;
}

// Returns false for the last message.
static inline bool check(const uint8_t *bytes, size_t size, size_t number) {
    if (size == SIZE && bytes[0] == LAST) return false;
    if (size != SIZE || bytes[0] != 1 || bytes[SIZE - 1] != (uint8_t)number) fail("A message is wrong");
    return true;
}

static inline void send(uint8_t first, size_t number) {
    shmpool_block block;
    must(shmpool_alloc_block(segment, SIZE, &block));
    fill(block.data, first, number);
    must(shmpool_forward(segment, outgoing, &block, TIMEOUT));
}

static inline bool receive(size_t number) {
    shmpool_block block;
    must(shmpool_receive(segment, incoming, &block, TIMEOUT));
    bool goes_on = check(block.data, block.size, number);
    must(shmpool_release(segment, &block));
    return goes_on;
}

static inline void call(uint8_t first, size_t number) {
    uint8_t input[SIZE];
    shmpool_call call;
    fill(input, first, number);
    must(shmpool_call_start(segment, service, "echo", input, SIZE, NULL, 0, 1, &call, TIMEOUT));
    must(shmpool_call_wait(segment, &call, TIMEOUT));
    check(call.data, call.size, number);
    must(shmpool_call_close(segment, &call));
}

static inline bool serve(size_t number) {
    uint8_t result[SIZE];
    shmpool_call call;
    must(shmpool_call_take(segment, service, &call, TIMEOUT));
    bool goes_on = check(call.data, call.size, number);
    fill(result, 1, number);
    must(shmpool_call_answer(segment, &call, SHMPOOL_OK, result, SIZE, NULL, 0));
    return goes_on;
}

static void ask_batch(void) {
    for (size_t number = 1; number <= BATCH; number++) {
        if (service != 0) {
            call(1, number);
            continue;
        }
        send(1, number);
        if ((number & (run - 1)) == 0) receive(number);
    }
}

static double time_batches(double duration) {
    double start = now(), count = 0;
    for (; count == 0 || now() - start < duration; count += BATCH) ask_batch();
    return (now() - start) / count;
}

static void answer(void) {
    for (size_t number = 1; service != 0 ? serve(number) : receive(number); number++) {
        if (service == 0 && (number & (run - 1)) == 0) send(1, number);
    }
}

int main(int count, char **arguments) {
    if (count != 4) fail("Give WORK MILLISECONDS CAPACITY");
    double duration = atof(arguments[2]) * 1e6;
    uint32_t capacity = atoi(arguments[3]);
    run = strcmp(arguments[1], "stream") == 0 ? BATCH : 1;
    char name[64];
    snprintf(name, sizeof name, "bench-transport-%d", getpid());
    pid_t child = fork();
    if (child < 0) fail("Cannot fork");
    must(shmpool_open(name, 0, 0, 0, &segment));
    if (strcmp(arguments[1], "call") == 0) {
        must(shmpool_service_open(segment, "calls", capacity, child == 0, &service));
    } else {
        must(shmpool_channel_open(segment, child == 0 ? "answers" : "messages", capacity, 0, &outgoing));
        must(shmpool_channel_open(segment, child == 0 ? "messages" : "answers", capacity, 0, &incoming));
    }
    if (child == 0) {
        answer();
        return 0;
    }
    time_batches(duration / 3);
    printf("%f\n", time_batches(duration));
    if (service != 0) call(LAST, 1);
    else send(LAST, 1);
    int status;
    return waitpid(child, &status, 0) == child && status == 0 ? 0 : 1;
}
