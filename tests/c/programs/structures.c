// Pools, topics, caches and the descriptor, for structures_test.ts.

#include "support.h"

#include <fcntl.h>

static void pool_contract(void) {
    shmpool_pool pool, other;
    shmpool_block first, second, third;
    GIVES(BAD_ARGUMENT, shmpool_pool_open(segment, "pool", 0, 0, 2, &pool));
    GIVES(BAD_ARGUMENT, shmpool_pool_open(segment, "pool", UINT64_MAX, 0, 0, &pool));
    GIVES(BAD_ARGUMENT, shmpool_pool_open(segment, "pool", 0, 0, 0, NULL));
    OK(shmpool_pool_open(segment, "pool", 2, 4096, SHMPOOL_POOL_ZERO, &pool));
    GIVES(INCOMPATIBLE, shmpool_pool_open(segment, "pool", 3, 0, 0, &other));
    GIVES(INCOMPATIBLE, shmpool_pool_open(segment, "pool", 0, 8192, 0, &other));
    GIVES(BAD_ARGUMENT, shmpool_acquire(segment, pool, 4097, &first, -1));
    GIVES(BAD_ARGUMENT, shmpool_acquire(segment, pool, SIZE_MAX, &first, -1));
    GIVES(BAD_ARGUMENT, shmpool_acquire(segment, pool, 1, NULL, -1));
    GIVES(CLOSED, shmpool_acquire(segment, 0, 1, &first, 0));
    OK(shmpool_acquire(segment, pool, 100, &first, 0));
    OK(shmpool_acquire(segment, pool, 100, &second, 0));
    GIVES(TIMEOUT, shmpool_acquire(segment, pool, 100, &third, 0));
    GIVES(TIMEOUT, shmpool_acquire(segment, pool, 100, &third, 2));
    GIVES(STALE_HANDLE, shmpool_free(segment, first.handle));
    for (int round = 0; round < 3; round++) {
        shmpool_block stale = first;
        memset(first.data, 1, 100);
        OK(shmpool_release(segment, &first));
        OK(shmpool_acquire(segment, pool, 99, &first, 0));
        REQUIRE(first.data == stale.data && first.size == 99 && first.part_count == 1 && ((char *)first.data)[98] == 0);
        GIVES(STALE_HANDLE, shmpool_release(segment, &stale));
    }
    // A number of one kind is not taken for another.
    GIVES(CLOSED, shmpool_channel_close(segment, pool));
    GIVES(CLOSED, shmpool_cache_close(segment, pool));
    third.reference = pool;
    GIVES(STALE_HANDLE, shmpool_release(segment, &third));

    OK(shmpool_pool_open(segment, "pool", 0, 0, 0, &other));
    OK(shmpool_release(segment, &first));
    OK(shmpool_pool_close(segment, pool));
    GIVES(CLOSED, shmpool_pool_close(segment, pool));
    GIVES(CLOSED, shmpool_acquire(segment, pool, 100, &first, 0));
    OK(shmpool_acquire(segment, other, 100, &first, 0));
    OK(shmpool_pool_close(segment, other));
    OK(shmpool_release(segment, &second));
    OK(shmpool_pool_open(segment, "plain", 0, 0, 0, &pool));
    GIVES(INCOMPATIBLE, shmpool_pool_open(segment, "plain", 0, 0, SHMPOOL_POOL_ZERO, &other));
}

static void send_buffers(void) {
    shmpool_pool pool;
    shmpool_channel out;
    shmpool_block buffer;
    OK(shmpool_pool_open(segment, "pool", 0, 0, 0, &pool));
    OK(shmpool_channel_open(segment, "out", 0, 0, &out));
    for (uint32_t number = 0; number < 500; number++) {
        OK(shmpool_acquire(segment, pool, sizeof number, &buffer, PATIENCE));
        memcpy(buffer.data, &number, sizeof number);
        OK(shmpool_forward(segment, out, &buffer, PATIENCE));
    }
    OK(shmpool_channel_end(segment, out));
}

// Holds the pool's only buffer and a subscription that it never reads, until it is killed.
static void hold(void) {
    shmpool_pool pool;
    shmpool_channel topic, subscription;
    shmpool_block buffer;
    OK(shmpool_pool_open(segment, "pool", 1, 0, 0, &pool));
    OK(shmpool_acquire(segment, pool, 1, &buffer, 0));
    OK(shmpool_topic_open(segment, "topic", 1, 0, 0, &topic));
    OK(shmpool_subscribe(segment, topic, 0, &subscription));
    OK(send_text(topic, "unread", 0));
    REPORT("\"holding\"");
    await_go();
}

// These find their way barred by a holder, which is then killed.
static shmpool_status try_to(int publishes, int64_t timeout) {
    static shmpool_pool pool;
    static shmpool_channel topic;
    shmpool_block buffer;
    if (pool == 0) OK(shmpool_pool_open(segment, "pool", 0, 0, 0, &pool));
    if (topic == 0) OK(shmpool_topic_open(segment, "topic", 0, 0, 0, &topic));
    return publishes ? send_text(topic, "next", timeout) : shmpool_acquire(segment, pool, 1, &buffer, timeout);
}

static void outlive(int publishes, const char *way) {
    shmpool_status status;
    GIVES(TIMEOUT, try_to(publishes, 0));
    REPORT("\"barred\"");
    if (strcmp(way, "polls") == 0) {
        POLL(status, try_to(publishes, 0));
    } else if (strcmp(way, "waits") == 0) {
        status = try_to(publishes, PATIENCE);
    } else {
        await_go();
        status = try_to(publishes, 0);
    }
    OK(status);
}

static void topic_contract(void) {
    shmpool_channel topic, other, early, late;
    shmpool_block block;
    uint64_t missed;
    GIVES(BAD_ARGUMENT, shmpool_topic_open(segment, "topic", 2, 3, 0, &topic));
    GIVES(BAD_ARGUMENT, shmpool_topic_open(segment, "topic", 0, UINT32_MAX, 0, &topic));
    OK(shmpool_topic_open(segment, "topic", 2, 1, SHMPOOL_TOPIC_DROP, &topic));
    GIVES(INCOMPATIBLE, shmpool_topic_open(segment, "topic", 3, 0, 0, &other));
    GIVES(INCOMPATIBLE, shmpool_topic_open(segment, "topic", 0, 2, 0, &other));
    OK(shmpool_subscribe(segment, topic, 0, &early));
    GIVES(BAD_ARGUMENT, shmpool_receive(segment, topic, &block, 0));
    GIVES(BAD_ARGUMENT, send_text(early, "x", 0));
    GIVES(BAD_ARGUMENT, shmpool_channel_end(segment, early));
    GIVES(TIMEOUT, shmpool_receive(segment, early, &block, 1));
    for (const char *const *text = (const char *const[]){"a", "b", "c", "d", "e", NULL}; *text; text++) OK(send_text(topic, *text, 0));
    OK(shmpool_subscribe(segment, topic, UINT32_MAX, &late));
    OK(shmpool_receive(segment, early, &block, 0));
    OK(shmpool_missed(segment, early, &missed));
    REQUIRE(had(&block, "d") && missed == 3);
    OK(shmpool_channel_end(segment, topic));
    GIVES(ENDED, send_text(topic, "x", 0));
    OK(shmpool_channel_close(segment, topic));
    GIVES(CLOSED, shmpool_subscribe(segment, topic, 0, &other));
    OK(shmpool_receive(segment, late, &block, 0));
    OK(shmpool_missed(segment, late, &missed));
    REQUIRE(had(&block, "e") && missed == 0);
    GIVES(ENDED, shmpool_receive(segment, late, &block, -1));
    OK(shmpool_channel_close(segment, late));
    GIVES(CLOSED, shmpool_receive(segment, late, &block, 0));
    OK(shmpool_topic_open(segment, "waits", 0, 0, 0, &topic));
    GIVES(INCOMPATIBLE, shmpool_topic_open(segment, "waits", 0, 0, SHMPOOL_TOPIC_DROP, &other));
}

static void relay_topic(void) {
    shmpool_channel in, subscription, out;
    shmpool_block block;
    shmpool_status status;
    OK(shmpool_topic_open(segment, "in", 0, 0, 0, &in));
    OK(shmpool_topic_open(segment, "out", 0, 0, 0, &out));
    OK(shmpool_subscribe(segment, in, 0, &subscription));
    REPORT("\"subscribed\"");
    while ((status = shmpool_receive(segment, subscription, &block, PATIENCE)) == SHMPOOL_OK) OK(shmpool_forward(segment, out, &block, PATIENCE));
    GIVES(ENDED, status);
    OK(shmpool_channel_end(segment, out));
}

static void use_cache(void) {
    static char large[1 << 17];
    shmpool_cache cache, other;
    shmpool_block value;
    GIVES(BAD_ARGUMENT, shmpool_cache_open(segment, "cache", 1023, &cache));
    GIVES(INCOMPATIBLE, shmpool_cache_open(segment, "cache", 2048, &cache));
    OK(shmpool_cache_open(segment, "default", 0, &other));
    OK(shmpool_cache_open(segment, "cache", 0, &cache));
    OK(shmpool_cache_get(segment, cache, "clé", 4, &value));
    OK(shmpool_cache_delete(segment, cache, "clé", 4));
    REQUIRE(had(&value, "from JavaScript"));
    GIVES(NOT_FOUND, shmpool_cache_get(segment, cache, "clé", 4, &value));
    GIVES(NOT_FOUND, shmpool_cache_delete(segment, cache, "clé", 4));
    GIVES(BAD_ARGUMENT, shmpool_cache_set(segment, cache, "k", 1, large, sizeof large, -1));
    GIVES(BAD_ARGUMENT, shmpool_cache_set(segment, other, large, (1 << 16) + 1, "v", 1, -1));
    GIVES(BAD_ARGUMENT, shmpool_cache_set(segment, cache, NULL, 1, "v", 1, -1));
    GIVES(BAD_ARGUMENT, shmpool_cache_set(segment, cache, "k", 1, NULL, 1, -1));
    GIVES(BAD_ARGUMENT, shmpool_cache_set(segment, cache, "k", 1, "v", SIZE_MAX, -1));
    GIVES(BAD_ARGUMENT, shmpool_cache_set(segment, cache, "k", 1, "v", 1, 0));
    OK(shmpool_cache_set(segment, cache, "brief", 5, "v", 1, 1));
    usleep(20000);
    GIVES(NOT_FOUND, shmpool_cache_get(segment, cache, "brief", 5, &value));
    OK(shmpool_cache_set(segment, cache, "text", 4, "from C", 6, 3600000));
    OK(shmpool_cache_set(segment, cache, "\xff\0", 2, NULL, 0, -1));
    OK(shmpool_cache_close(segment, other));
    GIVES(CLOSED, shmpool_cache_get(segment, other, "k", 1, &value));
    REPORT("\"written\"");
    await_go();
    GIVES(CLOSED, shmpool_cache_get(segment, cache, "text", 4, &value));
}

// Answers a channel and a topic from one event loop. Now and then it blocks instead, which must not deafen the descriptor.
static void echo(void) {
    shmpool_channel sources[2], topic, out;
    shmpool_block block;
    int descriptor, first = -1, ended = 0;
    OK(shmpool_channel_open(segment, "in", 0, 0, &sources[0]));
    OK(shmpool_topic_open(segment, "in", 0, 0, 0, &topic));
    OK(shmpool_subscribe(segment, topic, 0, &sources[1]));
    OK(shmpool_channel_open(segment, "out", 0, 0, &out));
    REPORT("\"subscribed\"");
    for (unsigned round = 0; ended < 2; round++) {
        OK(shmpool_watch(segment, &descriptor));
        REQUIRE(first == descriptor || first == -1);
        first = descriptor;
        ended = 0;
        for (int index = 0; index < 2; index++) {
            shmpool_status status;
            int64_t timeout = index == 1 && round % 50 == 0;
            while ((status = shmpool_receive(segment, sources[index], &block, timeout)) == SHMPOOL_OK) OK(shmpool_forward(segment, out, &block, 0));
            if (status != SHMPOOL_TIMEOUT) GIVES(ENDED, status), ended++;
        }
        REQUIRE(ended == 2 || is_readable(descriptor, PATIENCE));
    }
    shmpool_close(segment);
    REQUIRE(fcntl(descriptor, F_GETFD) == -1);
}

enum { RALLY_LENGTH = 10000 };

// The delays vary, so that some answers arrive just as the other side finds its channel empty.
static void *answer_with_jitter(void *unused) {
    shmpool_segment *own;
    shmpool_channel in, out;
    shmpool_block block;
    OK(shmpool_open(name, 0, 0, 0, &own));
    OK(shmpool_channel_open(own, "in", 0, 0, &in));
    OK(shmpool_channel_open(own, "out", 0, 0, &out));
    for (int round = 0; round < RALLY_LENGTH; round++) {
        OK(shmpool_receive(own, out, &block, PATIENCE));
        for (volatile int step = round * 7 % 2000; step > 0; step--) {}
        OK(shmpool_forward(own, in, &block, 0));
    }
    return unused;
}

static void rally(void) {
    pthread_t thread;
    shmpool_channel in, out;
    shmpool_status status;
    shmpool_block block = block_of("ball");
    OK(shmpool_channel_open(segment, "in", 0, 0, &in));
    OK(shmpool_channel_open(segment, "out", 0, 0, &out));
    REQUIRE(pthread_create(&thread, NULL, answer_with_jitter, NULL) == 0);
    for (int round = 0; round < RALLY_LENGTH; round++) {
        OK(shmpool_forward(segment, out, &block, 0));
        POLL(status, shmpool_receive(segment, in, &block, 0));
        OK(status);
    }
    pthread_join(thread, NULL);
}

static void stay_quiet(void) {
    shmpool_channel in;
    shmpool_block block;
    int descriptor;
    GIVES(BAD_ARGUMENT, shmpool_watch(segment, NULL));
    OK(shmpool_channel_open(segment, "in", 0, 0, &in));
    // The descriptor may be readable for no reason now and then, but not in most rounds.
    int quiet_count = 0;
    for (int round = 0; round < 100; round++) {
        OK(shmpool_watch(segment, &descriptor));
        GIVES(TIMEOUT, shmpool_receive(segment, in, &block, 0));
        quiet_count += !is_readable(descriptor, 0);
        OK(send_text(in, "x", 0));
        REQUIRE(is_readable(descriptor, PATIENCE));
        OK(shmpool_receive(segment, in, &block, 0));
        REQUIRE(had(&block, "x"));
    }
    REQUIRE(quiet_count > 50);
}

static void outlive_producer(void) {
    shmpool_channel in;
    shmpool_block block;
    shmpool_status status;
    OK(shmpool_channel_open(segment, "in", 0, 0, &in));
    REPORT("\"open\"");
    POLL(status, shmpool_receive(segment, in, &block, 0));
    GIVES(PEER_DIED, status);
}

int main(int argc, char **argv) {
    attach(argv);
    ROLE(pool_contract);
    ROLE(send_buffers);
    ROLE(hold);
    ROLE(topic_contract);
    ROLE(relay_topic);
    ROLE(use_cache);
    ROLE(echo);
    ROLE(rally);
    ROLE(stay_quiet);
    ROLE(outlive_producer);
    REQUIRE(argc == 4);
    outlive(strcmp(argv[1], "publish") == 0, argv[3]);
    return 0;
}
