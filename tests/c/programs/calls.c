// Serving and calling, for calls_test.ts.

#include "support.h"

// Encoded values: null, and a list of the first two blocks.
#define NOTHING "\x92\x01\xc0", 3
#define TWO_BLOCKS "\x92\x01\x92\x81\xa1$\x92\xa4part\x00\x81\xa1$\x92\xa4part\x01", 23

static int has_text(const shmpool_call *call, const char *text) {
    return memmem(call->data, call->size, text, strlen(text)) != NULL;
}

static void contract(void) {
    static char large[3 << 20];
    shmpool_service service, server, other;
    shmpool_call call, second, taken, stale;
    shmpool_block block = block_of("kept"), copy;
    GIVES(BAD_ARGUMENT, shmpool_service_open(segment, "service", 65537, 0, &service));
    GIVES(BAD_ARGUMENT, shmpool_service_open(segment, "service", 0, 65537, &service));
    OK(shmpool_service_open(segment, "service", 1, 0, &service));
    GIVES(INCOMPATIBLE, shmpool_service_open(segment, "service", 2, 1, &other));
    OK(shmpool_service_open(segment, "service", 0, 1, &server));
    GIVES(CLOSED, send_text(service, "x", 0));
    GIVES(BAD_ARGUMENT, shmpool_call_take(segment, service, &taken, 0));
    GIVES(TIMEOUT, shmpool_call_take(segment, server, &taken, 1));
    GIVES(BAD_ARGUMENT, shmpool_call_start(segment, service, "", NULL, 0, NULL, 0, 0, &call, 0));
    GIVES(BAD_ARGUMENT, shmpool_call_start(segment, service, "m", NULL, 1, NULL, 0, 0, &call, 0));
    GIVES(BAD_ARGUMENT, shmpool_call_start(segment, service, "m", NULL, 0, NULL, 1, 0, &call, 0));
    GIVES(BAD_ARGUMENT, shmpool_call_start(segment, service, "m", NULL, 0, NULL, 0, 0, NULL, 0));
    GIVES(STALE_HANDLE, shmpool_call_start(segment, service, "m", NULL, 0, (shmpool_block[]){block, {0}}, 2, 0, &call, 0));
    GIVES(OUT_OF_MEMORY, shmpool_call_start(segment, service, "m", large, sizeof large, &block, 1, 0, &call, 0));

    // A call that is closed while it is queued is never started, and makes room.
    OK(shmpool_call_start(segment, service, "dropped", NULL, 0, &block, 1, 0, &call, 0));
    GIVES(TIMEOUT, shmpool_call_start(segment, service, "m", NULL, 0, &block, 1, 0, &second, 1));
    OK(shmpool_call_close(segment, &call));
    OK(shmpool_call_close(segment, &call));
    OK(shmpool_call_start(segment, service, "m", "input", 5, &block, 1, 0, &call, 0));
    OK(shmpool_call_take(segment, server, &taken, 0));
    REQUIRE(strcmp(taken.method, "m") == 0 && taken.size == 5 && has_text(&taken, "input") && taken.attempt == 1 && taken.block_count == 1);
    GIVES(BAD_ARGUMENT, shmpool_call_blocks(segment, &taken, NULL));
    OK(shmpool_call_blocks(segment, &taken, &copy));
    REQUIRE(copy.data == block.data && had(&copy, "kept"));
    GIVES(TIMEOUT, shmpool_call_wait(segment, &call, 1));
    GIVES(TIMEOUT, shmpool_call_cancelled(segment, &taken, 0));
    GIVES(BAD_ARGUMENT, shmpool_call_wait(segment, &taken, 0));
    GIVES(BAD_ARGUMENT, shmpool_call_close(segment, &taken));
    GIVES(BAD_ARGUMENT, shmpool_call_answer(segment, &call, SHMPOOL_OK, NULL, 0, NULL, 0));
    GIVES(BAD_ARGUMENT, shmpool_call_answer(segment, &taken, SHMPOOL_IO, NULL, 0, NULL, 0));
    GIVES(BAD_ARGUMENT, shmpool_call_answer(segment, &taken, SHMPOOL_THROWN, NULL, 0, &block, 1));
    GIVES(OUT_OF_MEMORY, shmpool_call_answer(segment, &taken, SHMPOOL_OK, large, sizeof large, NULL, 0));
    stale = taken;
    OK(shmpool_call_answer(segment, &taken, SHMPOOL_OUT_OF_MEMORY, NULL, 0, NULL, 0));
    GIVES(STALE_HANDLE, shmpool_call_answer(segment, &stale, SHMPOOL_OK, NULL, 0, NULL, 0));
    GIVES(OUT_OF_MEMORY, shmpool_call_wait(segment, &call, 0));
    OK(shmpool_call_close(segment, &call));
    GIVES(STALE_HANDLE, shmpool_call_wait(segment, &call, 0));

    // Calls outlast the closing of their service.
    OK(shmpool_call_start(segment, service, "m", NULL, 0, NULL, 0, 0, &call, 0));
    OK(shmpool_call_take(segment, server, &taken, 0));
    OK(shmpool_service_close(segment, service));
    OK(shmpool_service_close(segment, server));
    GIVES(CLOSED, shmpool_service_close(segment, server));
    GIVES(CLOSED, shmpool_call_take(segment, server, &stale, 0));
    GIVES(CLOSED, shmpool_call_start(segment, service, "m", NULL, 0, NULL, 0, 0, &second, 0));
    OK(shmpool_call_answer(segment, &taken, SHMPOOL_OK, large, 5000, NULL, 0));
    OK(shmpool_call_wait(segment, &call, 0));
    REQUIRE(call.size == 5000 && call.block_count == 0);
    OK(shmpool_call_close(segment, &call));
    REQUIRE(had(&block, "kept"));
    REPORT("\"done\"");
    await_go();
}

static void answer(shmpool_call *call) {
    shmpool_status status;
    shmpool_block blocks[8];
    REQUIRE(call->block_count <= 8);
    uint32_t count = call->block_count;
    OK(shmpool_call_blocks(segment, call, blocks));
    if (strcmp(call->method, "hang") == 0 && call->attempt == 1) {
        REPORT("\"hanging\"");
        POLL(status, shmpool_call_cancelled(segment, call, 0));
        OK(status);
        REPORT("\"cancelled\"");
    }
    if (strcmp(call->method, "throw") == 0) OK(shmpool_call_answer(segment, call, SHMPOOL_THROWN, call->data, call->size, NULL, 0));
    else if (strcmp(call->method, "missing") == 0) OK(shmpool_call_answer(segment, call, SHMPOOL_NOT_FOUND, NULL, 0, NULL, 0));
    else OK(shmpool_call_answer(segment, call, SHMPOOL_OK, call->data, call->size, blocks, count));
    for (uint32_t index = 0; index < count; index++) OK(shmpool_release(segment, &blocks[index]));
}

// Answers with the input, until the service is removed.
static void serve(void) {
    shmpool_service service;
    shmpool_call call;
    shmpool_status status;
    OK(shmpool_service_open(segment, "service", 0, 1, &service));
    for (;;) {
        POLL(status, shmpool_call_take(segment, service, &call, 0));
        if (status == SHMPOOL_CLOSED) return;
        OK(status);
        answer(&call);
    }
}

static void call_javascript(void) {
    shmpool_service service;
    shmpool_call call;
    shmpool_block blocks[] = {block_of("left "), block_of("right")}, joined;
    OK(shmpool_service_open(segment, "service", 0, 0, &service));
    OK(shmpool_call_start(segment, service, "join", TWO_BLOCKS, blocks, 2, 0, &call, PATIENCE));
    OK(shmpool_call_wait(segment, &call, PATIENCE));
    REQUIRE(call.block_count == 1);
    OK(shmpool_call_blocks(segment, &call, &joined));
    OK(shmpool_call_close(segment, &call));
    REQUIRE(had(&joined, "left right") && had(&blocks[0], "left ") && had(&blocks[1], "right"));

    OK(shmpool_call_start(segment, service, "fail", NOTHING, NULL, 0, 0, &call, PATIENCE));
    GIVES(THROWN, shmpool_call_wait(segment, &call, PATIENCE));
    REQUIRE(has_text(&call, "RangeError") && has_text(&call, "too far"));
    OK(shmpool_call_close(segment, &call));
    OK(shmpool_call_start(segment, service, "toString", NOTHING, NULL, 0, 0, &call, PATIENCE));
    GIVES(NOT_FOUND, shmpool_call_wait(segment, &call, PATIENCE));
    OK(shmpool_call_close(segment, &call));
}

// Makes a call that its first server never answers, and reports the status.
static void call_hang(uint32_t attempts, int polls) {
    shmpool_service service;
    shmpool_call call;
    shmpool_status status;
    shmpool_block blocks[] = {block_of("a"), block_of("b")};
    OK(shmpool_service_open(segment, "service", 0, 0, &service));
    OK(shmpool_call_start(segment, service, "hang", TWO_BLOCKS, blocks, 2, attempts, &call, PATIENCE));
    if (polls) {
        POLL(status, shmpool_call_wait(segment, &call, 0));
    } else {
        status = shmpool_call_wait(segment, &call, PATIENCE);
    }
    REPORT("[%d, %u]", status, call.block_count);
}

int main(int argc, char **argv) {
    attach(argv);
    ROLE(contract);
    ROLE(serve);
    ROLE(call_javascript);
    REQUIRE(argc == 4);
    call_hang((uint32_t)atoi(argv[3]), strcmp(argv[1], "polls") == 0);
    return 0;
}
