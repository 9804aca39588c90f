// Generated from zig/src/c/api.zig by `npm run header`. Do not edit.
//
// shmpool for C: the blocks and named structures of a segment that Deno and Bun processes share.
//
// Link with libshmpool of the same release as the other processes. Every function that can fail
// returns SHMPOOL_OK or a negative status, and writes its results only on success. A NULL segment
// is a closed one, and any other NULL is SHMPOOL_BAD_ARGUMENT unless the function allows it or
// it stands for no bytes. Names are 1 to 200 bytes of UTF-8 that end in a zero. Timeouts are in
// milliseconds: 0 does not wait, and a negative one waits without limit.

#ifndef SHMPOOL_H
#define SHMPOOL_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

// One attachment to a segment, for one thread at a time. In the child of a fork it is closed. What it holds
// is released when it closes, when the thread that opened it or the process ends, or after it is killed.
typedef struct shmpool_segment shmpool_segment;

// Names one block for its lifetime, in every process. Never 0, and the same number as in JavaScript.
typedef uint64_t shmpool_handle;

// An open channel, topic or subscription. It means something only to the attachment that opened it.
typedef uint64_t shmpool_channel;

// An open buffer pool, likewise.
typedef uint64_t shmpool_pool;

// An open cache, likewise.
typedef uint64_t shmpool_cache;

// An open service, likewise.
typedef uint64_t shmpool_service;

// What a call came to. Later releases may add negative values.
typedef enum shmpool_status {
    SHMPOOL_OK = 0,
    SHMPOOL_BAD_ARGUMENT = -1,
    // The segment, or the filesystem behind it, is full.
    SHMPOOL_OUT_OF_MEMORY = -2,
    // Too many attachments, pools, subscribers, or references to one block.
    SHMPOOL_EXHAUSTED = -3,
    // The block has been freed, or is not the caller's to free, send or release. Or the call has ended.
    SHMPOOL_STALE_HANDLE = -4,
    // The segment or what was opened in it has been closed or removed, or the pool is draining.
    SHMPOOL_CLOSED = -5,
    // The channel has ended; for a receiver, it is drained too.
    SHMPOOL_ENDED = -6,
    SHMPOOL_NOT_FOUND = -7,
    SHMPOOL_ALREADY_EXISTS = -8,
    SHMPOOL_PERMISSION_DENIED = -9,
    // The options contradict the stored ones, or another release made the segment.
    SHMPOOL_INCOMPATIBLE = -10,
    SHMPOOL_CORRUPT = -11,
    SHMPOOL_TIMEOUT = -12,
    SHMPOOL_UNSUPPORTED = -13,
    SHMPOOL_IO = -14,
    // The channel is drained, and the last of those who opened it as its producers died. Or a call's server died.
    SHMPOOL_PEER_DIED = -15,
    // Another thread is in a call on this attachment, or opened it with SHMPOOL_OPEN_ONE_THREAD. Nothing was done.
    SHMPOOL_WRONG_THREAD = -16,
    // The handler of a call failed, and the call's `data` is what it threw.
    SHMPOOL_THROWN = -17,
} shmpool_status;

// For shmpool_open: fail with SHMPOOL_NOT_FOUND instead of creating the segment.
#define SHMPOOL_OPEN_EXISTING 1u

// For shmpool_open: fail with SHMPOOL_ALREADY_EXISTS instead of joining the segment.
#define SHMPOOL_OPEN_NEW 2u

// For shmpool_open: the segment stays when its last attachment leaves.
#define SHMPOOL_OPEN_KEEP 4u

// For shmpool_open: join a segment of any user, and not only this user's or root's.
#define SHMPOOL_OPEN_ANY_OWNER 8u

// For shmpool_open: every call from another thread gets SHMPOOL_WRONG_THREAD, and not only one that overlaps.
#define SHMPOOL_OPEN_ONE_THREAD 16u

// For shmpool_channel_open: a message goes to another receiver if its own dies before releasing it.
#define SHMPOOL_CHANNEL_REDELIVER 1u

// For shmpool_topic_open: a send to a full topic drops its oldest message instead of waiting.
#define SHMPOOL_TOPIC_DROP 1u

// For shmpool_pool_open: each buffer is zeroed as it is acquired.
#define SHMPOOL_POOL_ZERO 1u

// A reference to a block or a message. Give it to shmpool_release or shmpool_forward.
typedef struct shmpool_block {
    // The bytes, in shared memory. NULL for a message of many parts: read those with shmpool_part.
    void *data;
    // Of all parts together.
    size_t size;
    // Of the block that the bytes lie in; 0 for a message of many parts.
    shmpool_handle handle;
    // How many parts shmpool_part gives: 1, unless JavaScript sent a BytesView of several.
    uint32_t part_count;
    // How many times the message has been received, this time included.
    uint32_t deliveries;
    // The library's own.
    uint64_t reference;
} shmpool_block;

// A call that was started or taken. Give it to shmpool_call_close or shmpool_call_answer respectively.
typedef struct shmpool_call {
    // The input for the server, and the result for the caller once that has come. It is in shared memory, and good
    // until the call is given up. JavaScript takes it for an encoded value; the library never looks into it.
    const void *data;
    size_t size;
    // How many blocks travel beside `data`. shmpool_call_blocks gives them.
    uint32_t block_count;
    // For the server: 1, or more if servers died while they had this call.
    uint32_t attempt;
    // The library's own.
    uint64_t reference;
    // The service that it was started on or taken from.
    shmpool_service service;
    // It ends in a zero.
    char method[208];
} shmpool_call;

// A sentence about a status, in static memory.
const char *shmpool_message(shmpool_status status);

// Creates a segment or joins it. `size` is its ceiling in bytes and `mode` its file's permissions;
// 0 takes the stored value, or for a new segment 1 GiB and 0600. `flags` is 0 or SHMPOOL_OPEN_ values.
shmpool_status shmpool_open(const char *name, uint64_t size, uint32_t mode, uint32_t flags, shmpool_segment **segment);

// As shmpool_open, for a segment whose file is in `directory`, an absolute path of at most 255 bytes.
// NULL stands for the default: the environment variable SHMPOOL_DIRECTORY, or else /dev/shm. Only Linux has a choice.
shmpool_status shmpool_open_in(const char *directory, const char *name, uint64_t size, uint32_t mode, uint32_t flags, shmpool_segment **segment);

// Releases all that the attachment holds, its allocated blocks too, and unmaps the segment. Later
// calls return SHMPOOL_CLOSED. Closing twice, or closing NULL, does nothing. Any thread may close: if
// another is in a call, this waits for that to return, and ends its wait with SHMPOOL_CLOSED.
void shmpool_close(shmpool_segment *segment);

// Allocates a block that is aligned to 16 bytes and not zeroed, as `segment.raw.alloc` does.
shmpool_status shmpool_alloc(shmpool_segment *segment, size_t size, shmpool_handle *handle);

// As shmpool_alloc, but gives a reference, as `segment.alloc` does.
shmpool_status shmpool_alloc_block(shmpool_segment *segment, size_t size, shmpool_block *block);

// Frees a block from shmpool_alloc or `segment.raw.alloc`, whichever attachment allocated it. A
// block that is published or retained stays until those references are gone.
shmpool_status shmpool_free(shmpool_segment *segment, shmpool_handle handle);

// Gives the address and size of a live block; either result may be NULL. It takes no reference, so
// the address is good only while somebody holds the block.
shmpool_status shmpool_locate(shmpool_segment *segment, shmpool_handle handle, void **data, size_t *size);

// Gives a live block a name, which holds a reference of its own. What had the name is replaced in one step.
shmpool_status shmpool_publish(shmpool_segment *segment, const char *name, shmpool_handle handle);

// Removes a name and its reference, or returns SHMPOOL_NOT_FOUND.
shmpool_status shmpool_unpublish(shmpool_segment *segment, const char *name);

// Takes a reference to what is published under a name, or returns SHMPOOL_NOT_FOUND.
shmpool_status shmpool_lookup(shmpool_segment *segment, const char *name, shmpool_block *block);

// Gives the address and size of one part, from 0 to `part_count - 1`; either result may be NULL.
// Nothing is copied or allocated, and the address is good until `block` is released.
shmpool_status shmpool_part(shmpool_segment *segment, const shmpool_block *block, uint32_t index, void **data, size_t *size);

// Gives up a reference, with all its parts, and zeroes `block`. Releasing a zeroed one does nothing.
shmpool_status shmpool_release(shmpool_segment *segment, shmpool_block *block);

// Creates a channel or joins it. `capacity` counts messages; 0 takes the stored value, or 1024 for a
// new channel. `flags` is 0, which takes the stored setting, or SHMPOOL_CHANNEL_REDELIVER.
shmpool_status shmpool_channel_open(shmpool_segment *segment, const char *name, uint32_t capacity, uint32_t flags, shmpool_channel *channel);

// Moves a block from shmpool_alloc into a channel or topic, waiting while that is full. The caller must
// not touch or free it afterwards. If the send fails, the caller still has it.
shmpool_status shmpool_send(shmpool_segment *segment, shmpool_channel channel, shmpool_handle handle, int64_t timeout);

// As shmpool_send for a reference. On success `block` is zeroed.
shmpool_status shmpool_forward(shmpool_segment *segment, shmpool_channel channel, shmpool_block *block, int64_t timeout);

// Takes the next message of a channel or subscription, waiting while there is none. Returns SHMPOOL_ENDED
// once that has ended and is drained. A message of many parts arrives whole: see `data` in shmpool_block.
shmpool_status shmpool_receive(shmpool_segment *segment, shmpool_channel channel, shmpool_block *block, int64_t timeout);

// Refuses further sends, from anyone. Messages in the channel or topic can still be received.
shmpool_status shmpool_channel_end(shmpool_segment *segment, shmpool_channel channel);

// Leaves a channel or topic, which stays in the segment with its messages, or ends a subscription.
shmpool_status shmpool_channel_close(shmpool_segment *segment, shmpool_channel channel);

// Creates a topic or joins it. What is sent or forwarded to it goes to every subscriber. `capacity` counts the
// messages that the slowest may be behind, and `history` those kept for new ones; 0 takes the stored value, or
// for a new topic 1024 and none. `flags` is 0, which takes the stored setting, or SHMPOOL_TOPIC_DROP.
shmpool_status shmpool_topic_open(shmpool_segment *segment, const char *name, uint32_t capacity, uint32_t history, uint32_t flags, shmpool_channel *topic);

// Gives a subscription for shmpool_receive, which starts up to `history` messages back and lasts until it is
// closed itself. All subscribers see the same bytes, so none should write to them.
shmpool_status shmpool_subscribe(shmpool_segment *segment, shmpool_channel topic, uint32_t history, shmpool_channel *subscription);

// Gives how many messages were dropped before the subscriber could read them, as of its latest receive.
shmpool_status shmpool_missed(shmpool_segment *segment, shmpool_channel subscription, uint64_t *count);

// Creates a buffer pool or joins it. The limits are on what all processes have in use; 0 takes the stored value,
// or for a new pool no limit. `flags` is 0, which takes the stored setting, or SHMPOOL_POOL_ZERO.
shmpool_status shmpool_pool_open(shmpool_segment *segment, const char *name, uint64_t max_buffers, uint64_t max_bytes, uint32_t flags, shmpool_pool *pool);

// Takes a buffer, waiting while the pool is at a limit. It goes back to the pool when its last reference is
// released, in whichever process. A size that could never fit is SHMPOOL_BAD_ARGUMENT.
shmpool_status shmpool_acquire(shmpool_segment *segment, shmpool_pool pool, size_t size, shmpool_block *block, int64_t timeout);

// Leaves a pool. The buffers that were taken from it stay good.
shmpool_status shmpool_pool_close(shmpool_segment *segment, shmpool_pool pool);

// Creates a SharedCache or joins it. `max_bytes` is from 1024 to the segment's size; 0 takes the stored value,
// or for a new cache 64 MiB or half the segment, whichever is less.
shmpool_status shmpool_cache_open(shmpool_segment *segment, const char *name, uint64_t max_bytes, shmpool_cache *cache);

// Takes a reference to a key's value, or returns SHMPOOL_NOT_FOUND. It stays good whatever becomes of the key.
// Do not write to it. A key has up to 64 KiB, and a JavaScript string is the same key as its UTF-8.
shmpool_status shmpool_cache_get(shmpool_segment *segment, shmpool_cache cache, const void *key, size_t key_size, shmpool_block *block);

// Stores a copy of a value, and evicts others to make room. It expires after `ttl` milliseconds, or never if that
// is negative. A `ttl` of 0, or a value that could never fit, is SHMPOOL_BAD_ARGUMENT.
shmpool_status shmpool_cache_set(shmpool_segment *segment, shmpool_cache cache, const void *key, size_t key_size, const void *value, size_t size, int64_t ttl);

// Removes a key, or returns SHMPOOL_NOT_FOUND.
shmpool_status shmpool_cache_delete(shmpool_segment *segment, shmpool_cache cache, const void *key, size_t key_size);

// Leaves a cache. It stays in the segment with its entries.
shmpool_status shmpool_cache_close(shmpool_segment *segment, shmpool_cache cache);

// Creates a service or joins it. `capacity` counts the calls that may wait for a server; 0 takes the stored value, or
// 1024 for a new service. With a `concurrency` of 0 it can only call. Otherwise it also counts as a server, which
// reports show with that many places. Neither number may be above 65536.
shmpool_status shmpool_service_open(shmpool_segment *segment, const char *name, uint32_t capacity, uint32_t concurrency, shmpool_service *service);

// Leaves a service, which stays in the segment. The calls that were started or taken can still be finished.
shmpool_status shmpool_service_close(shmpool_segment *segment, shmpool_service service);

// Queues a call, waiting while the service is full. It gets a copy of `input`, and references of its own to `blocks`,
// which stay the caller's to release. `attempts` is how many servers may start it if each dies; 0 means 1.
shmpool_status shmpool_call_start(shmpool_segment *segment, shmpool_service service, const char *method, const void *input, size_t size, const shmpool_block *blocks, uint32_t block_count, uint32_t attempts, shmpool_call *call, int64_t timeout);

// Waits for the answer, and returns the status that the server gave. With SHMPOOL_OK and SHMPOOL_THROWN it puts the
// result in `call`. It also queues the call again after a server's death, or returns SHMPOOL_PEER_DIED if no attempt
// is left. After SHMPOOL_TIMEOUT the call goes on, and can be waited for again.
shmpool_status shmpool_call_wait(shmpool_segment *segment, shmpool_call *call, int64_t timeout);

// Gives up a started call and zeroes it. One without an answer is cancelled. Closing a zeroed one does nothing.
shmpool_status shmpool_call_close(shmpool_segment *segment, shmpool_call *call);

// Takes a reference to each block of a call's input or result. `blocks` has room for `block_count`. They outlast the
// call, so release each. If it fails, none is held.
shmpool_status shmpool_call_blocks(shmpool_segment *segment, const shmpool_call *call, shmpool_block *blocks);

// Takes the next call for a server, waiting while there is none. Take one only when you can work on it.
shmpool_status shmpool_call_take(shmpool_segment *segment, shmpool_service service, shmpool_call *call, int64_t timeout);

// Waits until nobody wants a taken call: its caller has closed it, timed out or died. So SHMPOOL_TIMEOUT means that
// it is still wanted. It needs an answer in either case.
shmpool_status shmpool_call_cancelled(shmpool_segment *segment, const shmpool_call *call, int64_t timeout);

// Ends a taken call and zeroes it. `status` is SHMPOOL_OK with a result and any blocks, as for shmpool_call_start;
// SHMPOOL_THROWN with an error and no blocks; or, with neither, SHMPOOL_NOT_FOUND for an unknown method or
// SHMPOOL_OUT_OF_MEMORY. If it fails the call is still unanswered. Up to 256 bytes without blocks need no memory.
shmpool_status shmpool_call_answer(shmpool_segment *segment, shmpool_call *call, shmpool_status status, const void *result, size_t size, const shmpool_block *blocks, uint32_t block_count);

// Starts a round of an event loop, and gives the descriptor to poll for reading. After this, try all that you wait
// for with a timeout of 0. The descriptor turns readable when any call that returned SHMPOOL_TIMEOUT in this round
// may succeed, or a peer has died, and now and then for no reason. Then start the next round.
// The descriptor is always the same, and is closed with the segment. Do not read or close it.
shmpool_status shmpool_watch(shmpool_segment *segment, int *descriptor);

#ifdef __cplusplus
}
#endif

#endif
