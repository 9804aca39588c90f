//! Keeps a sender and a receiver off each other's cache lines. Nothing here writes to the segment, so none of it bears
//! on what is delivered, or on recovery.
//!
//! Four cells share a cache line, and so do four slots. A receiver that is right behind its sender takes those lines
//! away at every message, and each locked instruction then waits for one to come back. So a side that only streams lets
//! the other get well ahead before it goes on, and prefetches what it is going to need.

const Attachment = @import("../core/Attachment.zig");
const classes = @import("../heap/classes.zig");
const geometry = @import("../format/geometry.zig");
const Heap = @import("../heap/Heap.zig");
const os = @import("../os/os.zig");
const PageWord = @import("../format/page.zig").PageWord;
const Channel = @import("Channel.zig");

const Side = Channel.Side;

/// A side is streaming after this many messages in a row.
const run_min = 32;
/// A smaller ring has no room for one side to get ahead.
const capacity_min = 128;
/// How far ahead it prefetches: cells, the blocks in them, and the blocks that will be allocated.
const cells_ahead = 16;
const messages_ahead = 8;
const allocations_ahead = 3;

/// A pause lasts until `lead_wanted` cells are ready, and has paid if `lead_min` are. It looks only after each step,
/// because a look takes a cache line from the other side.
const pause_step_ns = 1000;
const pause_step_count = 4;
const lead_wanted = 64;
const lead_min = 20;
const skip_count_max = 1024;

/// How long `linger` watches a cell.
const watch_ns = 1000;
const looks_per_clock_read = 16;

/// What an attachment has lately done with channels. All zeros is the start.
pub const Pace = struct {
    /// How many messages it has sent since it last received one, and the other way round.
    runs: [2]u64,
    /// How many more waits go without a pause, and how many will after the next pause that does not pay.
    skips_left: u32,
    skips_next: u32,

    pub inline fn hasRun(self: *const Pace, side: Side) bool {
        return self.runs[@intFromEnum(side)] >= run_min;
    }

    pub inline fn count(self: *Pace, comptime side: Side) void {
        self.runs[@intFromEnum(side)] +%= 1;
        self.runs[1 - @as(usize, @intFromEnum(side))] = 0;
    }
};

/// An attachment that both sends and receives may be waiting for an answer, so it is never held back.
inline fn isStreaming(channel: *const Channel, attachment: *Attachment, side: Side) bool {
    return attachment.pace.hasRun(side) and channel.cells.len >= capacity_min;
}

/// Prefetches a block's slot and the start of its payload for writing. A receiver may only read the payload, but it
/// usually frees the block next and gets it back for its answer.
pub inline fn prefetchBlock(slot: *allowzero const anyopaque, payload: *allowzero const anyopaque) void {
    @prefetch(@as(*allowzero const u8, @ptrCast(slot)), .{ .rw = .write });
    @prefetch(@as(*allowzero const u8, @ptrCast(payload)), .{ .rw = .write });
}

/// The addresses are unchecked, and are right only for a span of many slots. A wrong one costs a wasted prefetch.
inline fn prefetchSlotOf(heap: *const Heap, handle: u64, word: PageWord) void {
    const start = heap.pageOf(handle) * geometry.page_size;
    const index = handle % (1 << geometry.slot_bits);
    const slot = @intFromPtr(heap.sparse) +% start +% (index << if (word.wide) 5 else 4);
    prefetchBlock(@ptrFromInt(slot), @ptrFromInt(@intFromPtr(heap.data) +% start +% index * word.extent));
}

/// Call it after sending a user's block at a position. `word` is that of the block's page.
pub inline fn afterSend(channel: *const Channel, attachment: *Attachment, position: u64, word: PageWord) void {
    attachment.pace.count(.senders);
    if (!isStreaming(channel, attachment, .senders)) return;
    @prefetch(channel.cellAt(position + cells_ahead), .{ .rw = .write });
    // The next messages are likely to be of this size, in slots that the receiver had last.
    const cache = attachment.data.cacheOf(word.bin % classes.general_bin_count);
    if (cache.top - cache.bottom >= allocations_ahead) prefetchSlotOf(&attachment.data, (cache.top - allocations_ahead)[0].handle, word);
}

/// Call it after receiving the message at a position.
pub inline fn afterReceive(channel: *const Channel, attachment: *Attachment, position: u64) void {
    attachment.pace.count(.receivers);
    if (!isStreaming(channel, attachment, .receivers)) return;
    const ahead = channel.look(position + messages_ahead);
    if (!ahead.is(.full)) return;
    @prefetch(channel.cellAt(position + cells_ahead), .{ .rw = .write });
    const seen = attachment.data.decode(ahead.cell.message.load().handle) orelse return;
    prefetchSlotOf(&attachment.data, seen.handle, seen.word);
}

/// Waits a few microseconds at most for a message or for room, and returns whether it is worth trying again. It does
/// not notice the end of the channel.
pub noinline fn linger(channel: *const Channel, attachment: *Attachment, comptime side: Side) bool {
    const position = channel.indexOf(side).load();
    if (isStreaming(channel, attachment, side)) letRunBuildUp(channel, &attachment.pace, side, position);
    const spot = channel.look(position);
    const is_blocked = if (side == .receivers) spot.is(.empty) else spot.sequence().position < spot.position;
    if (!is_blocked) return true;
    var start: u64 = 0;
    while (true) {
        for (0..looks_per_clock_read) |_| {
            if (spot.cell.sequence.load() != spot.sequence()) return true;
            os.spin(1);
        }
        const now = os.now();
        if (start == 0) start = now;
        if (now -% start >= watch_ns) return false;
    }
}

inline fn isReady(channel: *const Channel, comptime side: Side, position: u64) bool {
    return channel.look(position).is(if (side == .receivers) .full else .empty);
}

/// Pauses until the other side has prepared a run of cells. That does not pay if the other side is slow or waits for
/// this one, as for a buffer of a small pool, so each failure doubles the number of waits that go without it.
fn letRunBuildUp(channel: *const Channel, pace: *Pace, comptime side: Side, position: u64) void {
    if (pace.skips_left > 0) {
        pace.skips_left -= 1;
        return;
    }
    for (0..pause_step_count) |_| {
        if (isReady(channel, side, position +% lead_wanted)) break;
        const start = os.now();
        while (os.now() -% start < pause_step_ns) os.spin(4);
    }
    // While the other side does nothing, a pause neither gains nor costs anything.
    if (!isReady(channel, side, position)) return;
    const has_paid = isReady(channel, side, position +% lead_min);
    pace.skips_left = if (has_paid) 0 else pace.skips_next;
    pace.skips_next = if (has_paid) 0 else @min(pace.skips_next * 2 + 1, skip_count_max);
}
