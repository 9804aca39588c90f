// Generated from zig/src/c/api.zig by `npm run header`. Do not edit.
//
// shmpool for C: blocks, names and channels in a segment that Deno and Bun processes share.
//
// Link with libshmpool of the same release as the other processes. Every function that can fail
// returns SHMPOOL_OK or a negative status, and writes its results only on success. A NULL segment
// is a closed one, and any other NULL is SHMPOOL_BAD_ARGUMENT unless the function allows it. Names are
// 1 to 200 bytes of UTF-8 that end in a zero. Timeouts are in milliseconds: 0 does not wait, and a
// negative one waits without limit.

#ifndef SHMPOOL_H
#define SHMPOOL_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

// One attachment to a segment. Only the thread that opened it may use it; in the child of a fork it is
// closed. What it holds is released when it closes, when its thread or process ends, or after it is killed.
typedef struct shmpool_segment shmpool_segment;

// Names one block for its lifetime, in every process. Never 0, and the same number as in JavaScript.
typedef uint64_t shmpool_handle;

// An open channel. It means something only to the attachment that opened it.
typedef uint64_t shmpool_channel;

// What a call came to. Later releases may add negative values.
typedef enum shmpool_status {
    SHMPOOL_OK = 0,
    SHMPOOL_BAD_ARGUMENT = -1,
    // The segment, or the filesystem behind it, is full.
    SHMPOOL_OUT_OF_MEMORY = -2,
    // Too many attachments, or references to one block.
    SHMPOOL_EXHAUSTED = -3,
    // The block has been freed, or is not the caller's to free, send or release.
    SHMPOOL_STALE_HANDLE = -4,
    // The segment or channel has been closed, or the channel removed.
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
    // The channel is drained, and the last of those who opened it as its producers died.
    SHMPOOL_PEER_DIED = -15,
} shmpool_status;

// For shmpool_open: fail with SHMPOOL_NOT_FOUND instead of creating the segment.
#define SHMPOOL_OPEN_EXISTING 1u

// For shmpool_open: fail with SHMPOOL_ALREADY_EXISTS instead of joining the segment.
#define SHMPOOL_OPEN_NEW 2u

// For shmpool_open: the segment stays when its last attachment leaves.
#define SHMPOOL_OPEN_KEEP 4u

// For shmpool_open: join a segment of any user, and not only this user's or root's.
#define SHMPOOL_OPEN_ANY_OWNER 8u

// For shmpool_channel_open: a message goes to another receiver if its own dies before releasing it.
#define SHMPOOL_CHANNEL_REDELIVER 1u

// A reference to what was looked up or received. Give it to shmpool_release or shmpool_forward.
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

// A sentence about a status, in static memory.
const char *shmpool_message(shmpool_status status);

// Creates a segment or joins it. `size` is its ceiling in bytes and `mode` its file's permissions;
// 0 takes the stored value, or for a new segment 1 GiB and 0600. `flags` is 0 or SHMPOOL_OPEN_ values.
shmpool_status shmpool_open(const char *name, uint64_t size, uint32_t mode, uint32_t flags, shmpool_segment **segment);

// Releases all that the attachment holds, its allocated blocks too, and unmaps the segment. Later
// calls return SHMPOOL_CLOSED. Closing twice, or closing NULL, does nothing.
void shmpool_close(shmpool_segment *segment);

// Allocates a block that is aligned to 16 bytes and not zeroed, as `segment.raw.alloc` does.
shmpool_status shmpool_alloc(shmpool_segment *segment, size_t size, shmpool_handle *handle);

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

// Moves a block from shmpool_alloc into a channel, waiting while that is full. The caller must not
// touch or free it afterwards. If the send fails, the caller still has it.
shmpool_status shmpool_send(shmpool_segment *segment, shmpool_channel channel, shmpool_handle handle, int64_t timeout);

// As shmpool_send for what was looked up or received. On success `block` is zeroed.
shmpool_status shmpool_forward(shmpool_segment *segment, shmpool_channel channel, shmpool_block *block, int64_t timeout);

// Takes the next message, waiting while there is none. Returns SHMPOOL_ENDED once the channel has
// ended and is drained. A message of many parts arrives whole: see `data` in shmpool_block.
shmpool_status shmpool_receive(shmpool_segment *segment, shmpool_channel channel, shmpool_block *block, int64_t timeout);

// Refuses further sends, from anyone. Messages in the channel can still be received.
shmpool_status shmpool_channel_end(shmpool_segment *segment, shmpool_channel channel);

// Leaves a channel. It stays in the segment with its messages.
shmpool_status shmpool_channel_close(shmpool_segment *segment, shmpool_channel channel);

#ifdef __cplusplus
}
#endif

#endif
