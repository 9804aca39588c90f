//! shmpool for C: the blocks and named structures of a segment that Deno and Bun processes share.
//!
//! Link with libshmpool of the same release as the other processes. Every function that can fail
//! returns SHMPOOL_OK or a negative status, and writes its results only on success. A NULL segment
//! is a closed one, and any other NULL is SHMPOOL_BAD_ARGUMENT unless the function allows it or
//! it stands for no bytes. Names are 1 to 200 bytes of UTF-8 that end in a zero. Timeouts are in
//! milliseconds: 0 does not wait, and a negative one waits without limit.

// `generators/header.zig` makes the header from the public declarations here and their comments.
// Programs are compiled against them, so add to them but never change one.

const caches = @import("caches.zig");
const channels = @import("channels.zig");
const descriptors = @import("descriptor.zig");
const entry = @import("entry.zig");
const pools = @import("pools.zig");
const references = @import("references.zig");
const segments = @import("segments.zig");
const services = @import("services.zig");
const statuses = @import("statuses.zig");
const topics = @import("topics.zig");
const Outgoing = @import("values.zig").Outgoing;

const run = entry.run;
const runQuickly = entry.runQuickly;

/// One attachment to a segment, for one thread at a time. In the child of a fork it is closed. What it holds
/// is released when it closes, when the thread that opened it or the process ends, or after it is killed.
pub const Segment = opaque {};

/// Names one block for its lifetime, in every process. Never 0, and the same number as in JavaScript.
pub const Handle = u64;

/// An open channel, topic or subscription. It means something only to the attachment that opened it.
pub const Channel = u64;

/// An open buffer pool, likewise.
pub const Pool = u64;

/// An open cache, likewise.
pub const Cache = u64;

/// An open service, likewise.
pub const Service = u64;

/// What a call came to. Later releases may add negative values.
pub const Status = enum(c_int) {
    ok = 0,
    bad_argument = -1,
    /// The segment, or the filesystem behind it, is full.
    out_of_memory = -2,
    /// Too many attachments, pools, subscribers, or references to one block.
    exhausted = -3,
    /// The block has been freed, or is not the caller's to free, send or release. Or the call has ended.
    stale_handle = -4,
    /// The segment or what was opened in it has been closed or removed, or the pool is draining.
    closed = -5,
    /// The channel has ended; for a receiver, it is drained too.
    ended = -6,
    not_found = -7,
    already_exists = -8,
    permission_denied = -9,
    /// The options contradict the stored ones, or another release made the segment.
    incompatible = -10,
    corrupt = -11,
    timeout = -12,
    unsupported = -13,
    io = -14,
    /// The channel is drained, and the last of those who opened it as its producers died. Or a call's server died.
    peer_died = -15,
    /// Another thread is in a call on this attachment, or opened it with SHMPOOL_OPEN_ONE_THREAD. Nothing was done.
    wrong_thread = -16,
    /// The handler of a call failed, and the call's `data` is what it threw.
    thrown = -17,
    _,
};

/// For shmpool_open: fail with SHMPOOL_NOT_FOUND instead of creating the segment.
pub const open_existing = 1;
/// For shmpool_open: fail with SHMPOOL_ALREADY_EXISTS instead of joining the segment.
pub const open_new = 2;
/// For shmpool_open: the segment stays when its last attachment leaves.
pub const open_keep = 4;
/// For shmpool_open: join a segment of any user, and not only this user's or root's.
pub const open_any_owner = 8;
/// For shmpool_open: every call from another thread gets SHMPOOL_WRONG_THREAD, and not only one that overlaps.
pub const open_one_thread = 16;
/// For shmpool_channel_open: a message goes to another receiver if its own dies before releasing it.
pub const channel_redeliver = 1;
/// For shmpool_topic_open: a send to a full topic drops its oldest message instead of waiting.
pub const topic_drop = 1;
/// For shmpool_pool_open: each buffer is zeroed as it is acquired.
pub const pool_zero = 1;

/// A reference to a block or a message. Give it to shmpool_release or shmpool_forward.
pub const Block = extern struct {
    /// The bytes, in shared memory. NULL for a message of many parts: read those with shmpool_part.
    data: ?*anyopaque,
    /// Of all parts together.
    size: usize,
    /// Of the block that the bytes lie in; 0 for a message of many parts.
    handle: Handle,
    /// How many parts shmpool_part gives: 1, unless JavaScript sent a BytesView of several.
    part_count: u32,
    /// How many times the message has been received, this time included.
    deliveries: u32,
    /// The library's own.
    reference: u64,
};

/// A call that was started or taken. Give it to shmpool_call_close or shmpool_call_answer respectively.
pub const Call = extern struct {
    /// The input for the server, and the result for the caller once that has come. It is in shared memory, and good
    /// until the call is given up. JavaScript takes it for an encoded value; the library never looks into it.
    data: ?*const anyopaque,
    size: usize,
    /// How many blocks travel beside `data`. shmpool_call_blocks gives them.
    block_count: u32,
    /// For the server: 1, or more if servers died while they had this call.
    attempt: u32,
    /// The library's own.
    reference: u64,
    /// The service that it was started on or taken from.
    service: Service,
    /// It ends in a zero.
    method: [208]u8,
};

/// A sentence about a status, in static memory.
pub fn message(status: Status) callconv(.c) [*:0]const u8 {
    return statuses.describe(status);
}

/// Creates a segment or joins it. `size` is its ceiling in bytes and `mode` its file's permissions;
/// 0 takes the stored value, or for a new segment 1 GiB and 0600. `flags` is 0 or SHMPOOL_OPEN_ values.
pub fn open(name: ?[*:0]const u8, size: u64, mode: u32, flags: u32, segment: ?*?*Segment) callconv(.c) Status {
    const result = segment orelse return .bad_argument;
    result.* = entry.segmentOf(segments.open(name, size, mode, flags) catch |err| return statuses.of(err));
    return .ok;
}

/// As shmpool_open, for a segment whose file is in `directory`, an absolute path of at most 255 bytes.
/// NULL stands for the default: the environment variable SHMPOOL_DIRECTORY, or else /dev/shm. Only Linux has a choice.
pub fn open_in(directory: ?[*:0]const u8, name: ?[*:0]const u8, size: u64, mode: u32, flags: u32, segment: ?*?*Segment) callconv(.c) Status {
    const result = segment orelse return .bad_argument;
    result.* = entry.segmentOf(segments.openIn(directory, name, size, mode, flags) catch |err| return statuses.of(err));
    return .ok;
}

/// Releases all that the attachment holds, its allocated blocks too, and unmaps the segment. Later
/// calls return SHMPOOL_CLOSED. Closing twice, or closing NULL, does nothing. Any thread may close: if
/// another is in a call, this waits for that to return, and ends its wait with SHMPOOL_CLOSED.
pub fn close(segment: ?*Segment) callconv(.c) void {
    segments.close(entry.idOf(segment));
}

/// Allocates a block that is aligned to 16 bytes and not zeroed, as `segment.raw.alloc` does.
pub fn alloc(segment: ?*Segment, size: usize, handle: ?*Handle) callconv(.c) Status {
    const result = handle orelse return .bad_argument;
    return if (runQuickly(segment, references.allocateQuickly, .{ size, result })) .ok else allocSlowly(segment, size, result);
}

noinline fn allocSlowly(segment: ?*Segment, size: usize, handle: *Handle) callconv(.c) Status {
    return run(segment, references.allocate, .{ size, handle });
}

/// As shmpool_alloc, but gives a reference, as `segment.alloc` does.
pub fn alloc_block(segment: ?*Segment, size: usize, block: ?*Block) callconv(.c) Status {
    const result = block orelse return .bad_argument;
    return if (runQuickly(segment, references.allocateBlockQuickly, .{ size, result })) .ok else allocBlockSlowly(segment, size, result);
}

noinline fn allocBlockSlowly(segment: ?*Segment, size: usize, block: *Block) callconv(.c) Status {
    return run(segment, references.allocateBlock, .{ size, block });
}

/// Frees a block from shmpool_alloc or `segment.raw.alloc`, whichever attachment allocated it. A
/// block that is published or retained stays until those references are gone.
pub fn free(segment: ?*Segment, handle: Handle) callconv(.c) Status {
    return if (runQuickly(segment, references.freeQuickly, .{handle})) .ok else freeSlowly(segment, handle);
}

noinline fn freeSlowly(segment: ?*Segment, handle: Handle) callconv(.c) Status {
    return run(segment, references.free, .{handle});
}

/// Gives the address and size of a live block; either result may be NULL. It takes no reference, so
/// the address is good only while somebody holds the block.
pub fn locate(segment: ?*Segment, handle: Handle, data: ?*?*anyopaque, size: ?*usize) callconv(.c) Status {
    return if (runQuickly(segment, references.locateQuickly, .{ handle, data, size })) .ok else locateSlowly(segment, handle, data, size);
}

noinline fn locateSlowly(segment: ?*Segment, handle: Handle, data: ?*?*anyopaque, size: ?*usize) callconv(.c) Status {
    return run(segment, references.locate, .{ handle, data, size });
}

/// Gives a live block a name, which holds a reference of its own. What had the name is replaced in one step.
pub fn publish(segment: ?*Segment, name: ?[*:0]const u8, handle: Handle) callconv(.c) Status {
    return run(segment, references.publish, .{ name, handle });
}

/// Removes a name and its reference, or returns SHMPOOL_NOT_FOUND.
pub fn unpublish(segment: ?*Segment, name: ?[*:0]const u8) callconv(.c) Status {
    return run(segment, references.unpublish, .{name});
}

/// Takes a reference to what is published under a name, or returns SHMPOOL_NOT_FOUND.
pub fn lookup(segment: ?*Segment, name: ?[*:0]const u8, block: ?*Block) callconv(.c) Status {
    return run(segment, references.lookup, .{ name, block orelse return .bad_argument });
}

/// Gives the address and size of one part, from 0 to `part_count - 1`; either result may be NULL.
/// Nothing is copied or allocated, and the address is good until `block` is released.
pub fn part(segment: ?*Segment, block: ?*const Block, index: u32, data: ?*?*anyopaque, size: ?*usize) callconv(.c) Status {
    return run(segment, references.part, .{ block orelse return .bad_argument, index, data, size });
}

/// Gives up a reference, with all its parts, and zeroes `block`. Releasing a zeroed one does nothing.
pub fn release(segment: ?*Segment, block: ?*Block) callconv(.c) Status {
    const given = block orelse return .bad_argument;
    return if (runQuickly(segment, references.releaseQuickly, .{given})) .ok else releaseSlowly(segment, given);
}

noinline fn releaseSlowly(segment: ?*Segment, block: *Block) callconv(.c) Status {
    return run(segment, references.release, .{block});
}

/// Creates a channel or joins it. `capacity` counts messages; 0 takes the stored value, or 1024 for a
/// new channel. `flags` is 0, which takes the stored setting, or SHMPOOL_CHANNEL_REDELIVER.
pub fn channel_open(segment: ?*Segment, name: ?[*:0]const u8, capacity: u32, flags: u32, channel: ?*Channel) callconv(.c) Status {
    return run(segment, channels.open, .{ name, capacity, flags, channel orelse return .bad_argument });
}

/// Moves a block from shmpool_alloc into a channel or topic, waiting while that is full. The caller must
/// not touch or free it afterwards. If the send fails, the caller still has it.
pub fn send(segment: ?*Segment, channel: Channel, handle: Handle, timeout: i64) callconv(.c) Status {
    return run(segment, channels.send, .{ channel, handle, timeout });
}

/// As shmpool_send for a reference. On success `block` is zeroed.
pub fn forward(segment: ?*Segment, channel: Channel, block: ?*Block, timeout: i64) callconv(.c) Status {
    return run(segment, channels.forward, .{ channel, block orelse return .bad_argument, timeout });
}

/// Takes the next message of a channel or subscription, waiting while there is none. Returns SHMPOOL_ENDED
/// once that has ended and is drained. A message of many parts arrives whole: see `data` in shmpool_block.
pub fn receive(segment: ?*Segment, channel: Channel, block: ?*Block, timeout: i64) callconv(.c) Status {
    return run(segment, channels.receive, .{ channel, block orelse return .bad_argument, timeout });
}

/// Refuses further sends, from anyone. Messages in the channel or topic can still be received.
pub fn channel_end(segment: ?*Segment, channel: Channel) callconv(.c) Status {
    return run(segment, channels.end, .{channel});
}

/// Leaves a channel or topic, which stays in the segment with its messages, or ends a subscription.
pub fn channel_close(segment: ?*Segment, channel: Channel) callconv(.c) Status {
    return run(segment, channels.close, .{channel});
}

/// Creates a topic or joins it. What is sent or forwarded to it goes to every subscriber. `capacity` counts the
/// messages that the slowest may be behind, and `history` those kept for new ones; 0 takes the stored value, or
/// for a new topic 1024 and none. `flags` is 0, which takes the stored setting, or SHMPOOL_TOPIC_DROP.
pub fn topic_open(segment: ?*Segment, name: ?[*:0]const u8, capacity: u32, history: u32, flags: u32, topic: ?*Channel) callconv(.c) Status {
    return run(segment, topics.open, .{ name, capacity, history, flags, topic orelse return .bad_argument });
}

/// Gives a subscription for shmpool_receive, which starts up to `history` messages back and lasts until it is
/// closed itself. All subscribers see the same bytes, so none should write to them.
pub fn subscribe(segment: ?*Segment, topic: Channel, history: u32, subscription: ?*Channel) callconv(.c) Status {
    return run(segment, topics.subscribe, .{ topic, history, subscription orelse return .bad_argument });
}

/// Gives how many messages were dropped before the subscriber could read them, as of its latest receive.
pub fn missed(segment: ?*Segment, subscription: Channel, count: ?*u64) callconv(.c) Status {
    return run(segment, topics.missed, .{ subscription, count orelse return .bad_argument });
}

/// Creates a buffer pool or joins it. The limits are on what all processes have in use; 0 takes the stored value,
/// or for a new pool no limit. `flags` is 0, which takes the stored setting, or SHMPOOL_POOL_ZERO.
pub fn pool_open(segment: ?*Segment, name: ?[*:0]const u8, max_buffers: u64, max_bytes: u64, flags: u32, pool: ?*Pool) callconv(.c) Status {
    return run(segment, pools.open, .{ name, max_buffers, max_bytes, flags, pool orelse return .bad_argument });
}

/// Takes a buffer, waiting while the pool is at a limit. It goes back to the pool when its last reference is
/// released, in whichever process. A size that could never fit is SHMPOOL_BAD_ARGUMENT.
pub fn acquire(segment: ?*Segment, pool: Pool, size: usize, block: ?*Block, timeout: i64) callconv(.c) Status {
    return pools.acquire(segment, pool, size, block orelse return .bad_argument, timeout);
}

/// Leaves a pool. The buffers that were taken from it stay good.
pub fn pool_close(segment: ?*Segment, pool: Pool) callconv(.c) Status {
    return run(segment, pools.close, .{pool});
}

/// Creates a SharedCache or joins it. `max_bytes` is from 1024 to the segment's size; 0 takes the stored value,
/// or for a new cache 64 MiB or half the segment, whichever is less.
pub fn cache_open(segment: ?*Segment, name: ?[*:0]const u8, max_bytes: u64, cache: ?*Cache) callconv(.c) Status {
    return run(segment, caches.open, .{ name, max_bytes, cache orelse return .bad_argument });
}

/// Takes a reference to a key's value, or returns SHMPOOL_NOT_FOUND. It stays good whatever becomes of the key.
/// Do not write to it. A key has up to 64 KiB, and a JavaScript string is the same key as its UTF-8.
pub fn cache_get(segment: ?*Segment, cache: Cache, key: ?*const anyopaque, key_size: usize, block: ?*Block) callconv(.c) Status {
    return run(segment, caches.get, .{ cache, key, key_size, block orelse return .bad_argument });
}

/// Stores a copy of a value, and evicts others to make room. It expires after `ttl` milliseconds, or never if that
/// is negative. A `ttl` of 0, or a value that could never fit, is SHMPOOL_BAD_ARGUMENT.
pub fn cache_set(segment: ?*Segment, cache: Cache, key: ?*const anyopaque, key_size: usize, value: ?*const anyopaque, size: usize, ttl: i64) callconv(.c) Status {
    return run(segment, caches.set, .{ cache, key, key_size, value, size, ttl });
}

/// Removes a key, or returns SHMPOOL_NOT_FOUND.
pub fn cache_delete(segment: ?*Segment, cache: Cache, key: ?*const anyopaque, key_size: usize) callconv(.c) Status {
    return run(segment, caches.delete, .{ cache, key, key_size });
}

/// Leaves a cache. It stays in the segment with its entries.
pub fn cache_close(segment: ?*Segment, cache: Cache) callconv(.c) Status {
    return run(segment, caches.close, .{cache});
}

/// Creates a service or joins it. `capacity` counts the calls that may wait for a server; 0 takes the stored value, or
/// 1024 for a new service. With a `concurrency` of 0 it can only call. Otherwise it also counts as a server, which
/// reports show with that many places. Neither number may be above 65536.
pub fn service_open(segment: ?*Segment, name: ?[*:0]const u8, capacity: u32, concurrency: u32, service: ?*Service) callconv(.c) Status {
    return run(segment, services.open, .{ name, capacity, concurrency, service orelse return .bad_argument });
}

/// Leaves a service, which stays in the segment. The calls that were started or taken can still be finished.
pub fn service_close(segment: ?*Segment, service: Service) callconv(.c) Status {
    return run(segment, services.close, .{service});
}

/// Queues a call, waiting while the service is full. It gets a copy of `input`, and references of its own to `blocks`,
/// which stay the caller's to release. `attempts` is how many servers may start it if each dies; 0 means 1.
pub fn call_start(segment: ?*Segment, service: Service, method: ?[*:0]const u8, input: ?*const anyopaque, size: usize, blocks: ?[*]const Block, block_count: u32, attempts: u32, call: ?*Call, timeout: i64) callconv(.c) Status {
    const value: Outgoing = .{ .data = input, .size = size, .blocks = blocks, .block_count = block_count };
    return run(segment, services.start, .{ service, method, value, attempts, call orelse return .bad_argument, timeout });
}

/// Waits for the answer, and returns the status that the server gave. With SHMPOOL_OK and SHMPOOL_THROWN it puts the
/// result in `call`. It also queues the call again after a server's death, or returns SHMPOOL_PEER_DIED if no attempt
/// is left. After SHMPOOL_TIMEOUT the call goes on, and can be waited for again.
pub fn call_wait(segment: ?*Segment, call: ?*Call, timeout: i64) callconv(.c) Status {
    return run(segment, services.wait, .{ call orelse return .bad_argument, timeout });
}

/// Gives up a started call and zeroes it. One without an answer is cancelled. Closing a zeroed one does nothing.
pub fn call_close(segment: ?*Segment, call: ?*Call) callconv(.c) Status {
    return run(segment, services.closeCall, .{call orelse return .bad_argument});
}

/// Takes a reference to each block of a call's input or result. `blocks` has room for `block_count`. They outlast the
/// call, so release each. If it fails, none is held.
pub fn call_blocks(segment: ?*Segment, call: ?*const Call, blocks: ?[*]Block) callconv(.c) Status {
    return run(segment, services.blocks, .{ call orelse return .bad_argument, blocks });
}

/// Takes the next call for a server, waiting while there is none. Take one only when you can work on it.
pub fn call_take(segment: ?*Segment, service: Service, call: ?*Call, timeout: i64) callconv(.c) Status {
    return run(segment, services.take, .{ service, call orelse return .bad_argument, timeout });
}

/// Waits until nobody wants a taken call: its caller has closed it, timed out or died. So SHMPOOL_TIMEOUT means that
/// it is still wanted. It needs an answer in either case.
pub fn call_cancelled(segment: ?*Segment, call: ?*const Call, timeout: i64) callconv(.c) Status {
    return run(segment, services.cancelled, .{ call orelse return .bad_argument, timeout });
}

/// Ends a taken call and zeroes it. `status` is SHMPOOL_OK with a result and any blocks, as for shmpool_call_start;
/// SHMPOOL_THROWN with an error and no blocks; or, with neither, SHMPOOL_NOT_FOUND for an unknown method or
/// SHMPOOL_OUT_OF_MEMORY. If it fails the call is still unanswered. Up to 256 bytes without blocks need no memory.
pub fn call_answer(segment: ?*Segment, call: ?*Call, status: Status, result: ?*const anyopaque, size: usize, blocks: ?[*]const Block, block_count: u32) callconv(.c) Status {
    const value: Outgoing = .{ .data = result, .size = size, .blocks = blocks, .block_count = block_count };
    return run(segment, services.answer, .{ call orelse return .bad_argument, status, value });
}

/// Starts a round of an event loop, and gives the descriptor to poll for reading. After this, try all that you wait
/// for with a timeout of 0. The descriptor turns readable when any call that returned SHMPOOL_TIMEOUT in this round
/// may succeed, or a peer has died, and now and then for no reason. Then start the next round.
/// The descriptor is always the same, and is closed with the segment. Do not read or close it.
pub fn watch(segment: ?*Segment, descriptor: ?*c_int) callconv(.c) Status {
    return run(segment, descriptors.watch, .{descriptor orelse return .bad_argument});
}
