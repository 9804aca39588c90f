//! shmpool for C: blocks, names and channels in a segment that Deno and Bun processes share.
//!
//! Link with libshmpool of the same release as the other processes. Every function that can fail
//! returns SHMPOOL_OK or a negative status, and writes its results only on success. A NULL segment
//! is a closed one, and any other NULL is SHMPOOL_BAD_ARGUMENT unless the function allows it. Names are
//! 1 to 200 bytes of UTF-8 that end in a zero. Timeouts are in milliseconds: 0 does not wait, and a
//! negative one waits without limit.

// `generators/header.zig` makes the header from the public declarations here and their comments.
// Programs are compiled against them, so add to them but never change one.

const Session = @import("../abi/Session.zig");
const allocation = @import("../core/allocation.zig");
const small = @import("../heap/small.zig");
const reference = @import("../core/reference.zig");
const calls = @import("calls.zig");
const channels = @import("channels.zig");
const references = @import("references.zig");
const segments = @import("segments.zig");
const statuses = @import("statuses.zig");

const run = calls.run;

/// One attachment to a segment. Only the thread that opened it may use it; in the child of a fork it is
/// closed. What it holds is released when it closes, when its thread or process ends, or after it is killed.
pub const Segment = opaque {};

/// Names one block for its lifetime, in every process. Never 0, and the same number as in JavaScript.
pub const Handle = u64;

/// An open channel. It means something only to the attachment that opened it.
pub const Channel = u64;

/// What a call came to. Later releases may add negative values.
pub const Status = enum(c_int) {
    ok = 0,
    bad_argument = -1,
    /// The segment, or the filesystem behind it, is full.
    out_of_memory = -2,
    /// Too many attachments, or references to one block.
    exhausted = -3,
    /// The block has been freed, or is not the caller's to free, send or release.
    stale_handle = -4,
    /// The segment or channel has been closed, or the channel removed.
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
    /// The channel is drained, and the last of those who opened it as its producers died.
    peer_died = -15,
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
/// For shmpool_channel_open: a message goes to another receiver if its own dies before releasing it.
pub const channel_redeliver = 1;

/// A reference to what was looked up or received. Give it to shmpool_release or shmpool_forward.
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

/// A sentence about a status, in static memory.
pub fn message(status: Status) callconv(.c) [*:0]const u8 {
    return statuses.describe(status);
}

/// Creates a segment or joins it. `size` is its ceiling in bytes and `mode` its file's permissions;
/// 0 takes the stored value, or for a new segment 1 GiB and 0600. `flags` is 0 or SHMPOOL_OPEN_ values.
pub fn open(name: ?[*:0]const u8, size: u64, mode: u32, flags: u32, segment: ?*?*Segment) callconv(.c) Status {
    const result = segment orelse return .bad_argument;
    result.* = calls.segmentOf(segments.open(name, size, mode, flags) catch |err| return statuses.of(err));
    return .ok;
}

/// Releases all that the attachment holds, its allocated blocks too, and unmaps the segment. Later
/// calls return SHMPOOL_CLOSED. Closing twice, or closing NULL, does nothing.
pub fn close(segment: ?*Segment) callconv(.c) void {
    segments.close(calls.idOf(segment));
}

/// Allocates a block that is aligned to 16 bytes and not zeroed, as `segment.raw.alloc` does.
pub fn alloc(segment: ?*Segment, size: usize, handle: ?*Handle) callconv(.c) Status {
    const result = handle orelse return .bad_argument;
    const id = calls.idOf(segment);
    if (!Session.isReady(id)) return allocSlowly(segment, size, result);
    result.* = allocation.allocateQuickly(&Session.ready(id).attachment, size, .raw) orelse return allocSlowly(segment, size, result);
    return .ok;
}

noinline fn allocSlowly(segment: ?*Segment, size: usize, handle: *Handle) callconv(.c) Status {
    return run(segment, references.allocate, .{ size, handle });
}

/// Frees a block from shmpool_alloc or `segment.raw.alloc`, whichever attachment allocated it. A
/// block that is published or retained stays until those references are gone.
pub fn free(segment: ?*Segment, handle: Handle) callconv(.c) Status {
    const id = calls.idOf(segment);
    return if (Session.isReady(id) and reference.releaseQuickly(&Session.ready(id).attachment, handle, .raw)) .ok else freeSlowly(segment, handle);
}

noinline fn freeSlowly(segment: ?*Segment, handle: Handle) callconv(.c) Status {
    return run(segment, references.free, .{handle});
}

/// Gives the address and size of a live block; either result may be NULL. It takes no reference, so
/// the address is good only while somebody holds the block.
pub fn locate(segment: ?*Segment, handle: Handle, data: ?*?*anyopaque, size: ?*usize) callconv(.c) Status {
    const id = calls.idOf(segment);
    if (!Session.isReady(id)) return locateSlowly(segment, handle, data, size);
    const heap = &Session.ready(id).attachment.data;
    const found = small.locate(heap, handle) orelse return locateSlowly(segment, handle, data, size);
    references.give(heap.data[found.offset..][0..found.size], data, size);
    return .ok;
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
    return run(segment, references.release, .{block orelse return .bad_argument});
}

/// Creates a channel or joins it. `capacity` counts messages; 0 takes the stored value, or 1024 for a
/// new channel. `flags` is 0, which takes the stored setting, or SHMPOOL_CHANNEL_REDELIVER.
pub fn channel_open(segment: ?*Segment, name: ?[*:0]const u8, capacity: u32, flags: u32, channel: ?*Channel) callconv(.c) Status {
    return run(segment, channels.open, .{ name, capacity, flags, channel orelse return .bad_argument });
}

/// Moves a block from shmpool_alloc into a channel, waiting while that is full. The caller must not
/// touch or free it afterwards. If the send fails, the caller still has it.
pub fn send(segment: ?*Segment, channel: Channel, handle: Handle, timeout: i64) callconv(.c) Status {
    return run(segment, channels.send, .{ channel, handle, timeout });
}

/// As shmpool_send for what was looked up or received. On success `block` is zeroed.
pub fn forward(segment: ?*Segment, channel: Channel, block: ?*Block, timeout: i64) callconv(.c) Status {
    return run(segment, channels.forward, .{ channel, block orelse return .bad_argument, timeout });
}

/// Takes the next message, waiting while there is none. Returns SHMPOOL_ENDED once the channel has
/// ended and is drained. A message of many parts arrives whole: see `data` in shmpool_block.
pub fn receive(segment: ?*Segment, channel: Channel, block: ?*Block, timeout: i64) callconv(.c) Status {
    return run(segment, channels.receive, .{ channel, block orelse return .bad_argument, timeout });
}

/// Refuses further sends, from anyone. Messages in the channel can still be received.
pub fn channel_end(segment: ?*Segment, channel: Channel) callconv(.c) Status {
    return run(segment, channels.end, .{channel});
}

/// Leaves a channel. It stays in the segment with its messages.
pub fn channel_close(segment: ?*Segment, channel: Channel) callconv(.c) Status {
    return run(segment, channels.close, .{channel});
}
