// The rule for threads, for threads_test.ts.

#include "support.h"

#include <signal.h>
#include <sys/wait.h>

static pthread_t start(void *(*function)(void *)) {
    pthread_t thread;
    REQUIRE(pthread_create(&thread, NULL, function, NULL) == 0);
    return thread;
}

static shmpool_status churn(void) {
    shmpool_handle handle;
    shmpool_status status = shmpool_alloc(segment, 32, &handle);
    if (status != SHMPOOL_OK) return status;
    while ((status = shmpool_free(segment, handle)) == SHMPOOL_WRONG_THREAD) sched_yield();
    return status;
}

static void *churn_under_mutex(void *unused) {
    static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    for (int round = 0; round < 20000; round++) {
        pthread_mutex_lock(&mutex);
        OK(churn());
        pthread_mutex_unlock(&mutex);
    }
    return unused;
}

// Programs written for the first release do this.
static void take_turns(void) {
    pthread_t threads[] = {start(churn_under_mutex), start(churn_under_mutex)};
    churn_under_mutex(NULL);
    for (int index = 0; index < 2; index++) pthread_join(threads[index], NULL);
    OK(churn());
    pid_t child = fork();
    if (child == 0) {
        GIVES(CLOSED, churn());
        OK(shmpool_open(name, 0, 0, 0, &segment));
        pthread_join(start(churn_under_mutex), NULL);
        exit(0);
    }
    int status;
    REQUIRE(waitpid(child, &status, 0) == child && status == 0);
    OK(churn());
}

#define INSIST(call)                                                        \
    for (shmpool_status status; (status = (call)) != SHMPOOL_OK; sched_yield()) GIVES(WRONG_THREAD, status)

static shmpool_pool pool;

// Two threads that were both let in would garble the attachment's journal and its count of buffers.
static void *churn_unguarded(void *unused) {
    for (int round = 0; round < 20000; round++) {
        shmpool_block block;
        INSIST(shmpool_acquire(segment, pool, 32, &block, 0));
        if (round % 64 == 0) INSIST(shmpool_publish(segment, "raced", block.handle));
        INSIST(shmpool_release(segment, &block));
    }
    return unused;
}

// Each attachment is handed over once, so there are many.
static void race(void) {
    for (int round = 0; round < 30; round++) {
        OK(shmpool_pool_open(segment, "pool", 3, 0, 0, &pool));
        pthread_t thread = start(churn_unguarded);
        churn_unguarded(NULL);
        pthread_join(thread, NULL);
        OK(shmpool_unpublish(segment, "raced"));
        shmpool_close(segment);
        OK(shmpool_open(name, 0, 0, 0, &segment));
    }
}

static shmpool_channel channel;

static void *receive_until_closed(void *unused) {
    shmpool_block block;
    shmpool_status status;
    while ((status = shmpool_receive(segment, channel, &block, -1)) == SHMPOOL_WRONG_THREAD) sched_yield();
    GIVES(CLOSED, status);
    return unused;
}

// Returns once the other thread is in its wait.
static void await_refusal(void) {
    shmpool_status status;
    while ((status = shmpool_locate(segment, 0, NULL, NULL)) == SHMPOOL_STALE_HANDLE) usleep(1000);
    GIVES(WRONG_THREAD, status);
}

static void *refuse_and_close(void *unused) {
    shmpool_handle handle = 0;
    await_refusal();
    GIVES(WRONG_THREAD, shmpool_alloc(segment, 1, &handle));
    REQUIRE(handle == 0 && strstr(shmpool_message(SHMPOOL_WRONG_THREAD), "thread"));
    shmpool_close(segment);
    return unused;
}

static void overlap_opener(void) {
    OK(shmpool_channel_open(segment, "empty", 0, 0, &channel));
    pthread_t thread = start(refuse_and_close);
    receive_until_closed(NULL);
    pthread_join(thread, NULL);
}

static pthread_t borrower;

static void *open_lend_and_end(void *unused) {
    OK(shmpool_open(name, 0, 0, 0, &segment));
    OK(shmpool_channel_open(segment, "empty", 0, 0, &channel));
    borrower = start(receive_until_closed);
    await_refusal();
    return unused;
}

static void opener_ends(void) {
    pthread_join(start(open_lend_and_end), NULL);
    pthread_join(borrower, NULL);
}

static void *be_refused(void *unused) {
    GIVES(WRONG_THREAD, churn());
    return unused;
}

static void one_thread(void) {
    OK(shmpool_open(name, 0, 0, SHMPOOL_OPEN_ONE_THREAD, &segment));
    pthread_join(start(be_refused), NULL);
    OK(churn());
}

static void leave(int signal_number) { exit(signal_number != SIGALRM); }

static void exit_in_wait(void) {
    OK(shmpool_channel_open(segment, "empty", 0, 0, &channel));
    signal(SIGALRM, leave);
    ualarm(20000, 0);
    receive_until_closed(NULL);
    _Exit(1);
}

int main(int argc, char **argv) {
    REQUIRE(argc == 3);
    attach(argv);
    ROLE(take_turns);
    ROLE(race);
    ROLE(overlap_opener);
    ROLE(opener_ends);
    ROLE(one_thread);
    ROLE(exit_in_wait);
    return 2;
}
