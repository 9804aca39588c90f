//! An open buffer pool, as one attachment sees it.
//!
//! A pool is a set of bins in the data heap. Its idle buffers are simply the free slots of those
//! bins, so a buffer goes back to its pool whoever frees it.

const std = @import("std");
const allocation = @import("../core/allocation.zig");
const Attachment = @import("../core/Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const geometry = @import("../format/geometry.zig");
const PageWord = @import("../format/page.zig").PageWord;
const pool_record = @import("../format/pool_record.zig");
const slots = @import("../format/slot.zig");
const classes = @import("../heap/classes.zig");
const Heap = @import("../heap/Heap.zig");
const supply = @import("../heap/supply.zig");
const os = @import("../os/os.zig");
const recovery = @import("../core/recovery.zig");
const reference = @import("../core/reference.zig");
const Roster = @import("../core/Roster.zig");
const shared = @import("../base/shared.zig");
const wake = @import("../waking/wake.zig");
const detaching = @import("detaching.zig");
const FastPath = @import("FastPath.zig");
const ledgers = @import("ledgers.zig");

const Pool = @This();
const class_count_max = pool_record.class_count_max;

/// The class of requests that are larger than the largest size.
pub const class_oversize = class_count_max;

/// Small buffers are made in spans of up to this many bytes.
const span_size = 64 << 10;
const span_slot_count_max = 256;
/// As many wide slots as one page of the sparse region holds.
const item_span_slot_count_max = 512;

number: u32,
/// The handle of the pool's object.
object: u64,
object_slot: *slots.Slot,
record: *pool_record.PoolRecord,
open_count: u32,
size_max: u64,
/// Whether the last sum of the ledgers ended in a refusal.
was_refused: bool,
/// A private copy of the settings, which was checked when the pool was opened.
settings: pool_record.Settings,
/// For each position of the highest bit of a size, the first class that could hold it.
class_first: [64]*Class,
/// The classes of the settings, followed by one that matches every larger size and whose cache is always empty.
by_size: [class_count_max + 1]Class,
rooms: [class_count_max]supply.Cache.Room,
roster: Roster,
detached: detaching.Knowledge,

pub const Class = struct {
    /// The largest request that it serves.
    size: u64,
    fast_path: FastPath,
    /// The highest offset in the data area at which one of its buffers could start.
    offset_max: i64,
    zeroes: bool,
    cache: supply.Cache,
};

pub fn areValid(settings: *const pool_record.Settings) bool {
    if (settings.class_count > class_count_max or settings.bytes_max == 0 or settings.buffers_max == 0) return false;
    var previous: u64 = 0;
    for (settings.sizes[0..settings.class_count]) |size| {
        if (size <= previous or size > geometry.block_size_max) return false;
        previous = size;
    }
    return true;
}

/// `self` must be zeroed.
pub fn init(self: *Pool, attachment: *Attachment, number: u32, object: Heap.Place) Error!void {
    self.number = number;
    self.object = object.handle;
    self.object_slot = object.slot;
    self.record = &attachment.pool_records[number];
    self.settings = self.record.settings;
    if (!areValid(&self.settings)) return error.Corrupt;
    self.size_max = @min(geometry.block_size_max, self.settings.bytes_max);
    self.class_first = @splat(&self.by_size[0]);
    const last = &self.by_size[self.settings.class_count];
    last.size = std.math.maxInt(u64);
    last.cache = .init(&self.rooms[0]);
    for (self.settings.sizes[0..self.settings.class_count], 0..) |size, index| {
        const class = &self.by_size[index];
        const bin = classes.poolBin(number, @intCast(index));
        const shape = if (self.settings.items != 0) itemShape(bin, size) else bufferShape(bin, size);
        // A request that fits the limit is never charged more than the limit.
        class.size = @min(size, self.size_max);
        class.fast_path = .of(attachment, shape, class.size);
        class.cache = .init(&self.rooms[index]);
        class.offset_max = offsetMax(attachment, shape);
        class.zeroes = self.settings.zero != 0;
        attachment.pool_classes[bin] = class;
        @memset(self.class_first[highestBit(size) + 1 ..], &self.by_size[index + 1]);
    }
}

fn offsetMax(attachment: *const Attachment, shape: PageWord) i64 {
    return @bitCast(attachment.data.layout.page_count * geometry.page_size -% shape.slotSize());
}

fn bufferShape(bin: classes.Bin, size: u64) PageWord {
    // Slots are whole cache lines, so that two processes never share a line through their buffers.
    const slot_size = std.mem.alignForward(u64, size, 64);
    const count = @min(span_size / slot_size, span_slot_count_max);
    return if (count < 2) classes.wholeShape(bin, size) else classes.shape(bin, slot_size, count);
}

/// A pool has many items, so their slots are packed closely and fill their pages.
fn itemShape(bin: classes.Bin, size: u64) PageWord {
    const slot_size = @max(geometry.page_size / item_span_slot_count_max, std.mem.alignForward(u64, size, 16));
    const count = std.mem.alignBackward(u64, @min(span_size, slot_size *| item_span_slot_count_max), geometry.page_size) / slot_size;
    var shape = if (count < 2) classes.wholeShape(bin, size) else classes.shape(bin, slot_size, count);
    shape.kept = true;
    return shape;
}

inline fn highestBit(size: u64) usize {
    return 63 - @clz(size | 1);
}

pub inline fn waitKey(number: u32) wake.Key {
    return wake.narrowed(@as(u6, @truncate(number)), number +% 1);
}

/// Whether a buffer above the largest class stays idle in the pool once it is released.
pub fn keepsOversize(attachment: *const Attachment, number: u32) bool {
    return attachment.pool_records[number].oversize_freed_by.load() != attachment.header.pool_owners[number].load();
}

pub const Buffer = struct { place: Heap.Place, offset: u64, capacity: u64 };

inline fn classOf(self: *const Pool, size: u64) *Class {
    var class: [*]Class = @ptrCast(self.class_first[highestBit(size)]);
    while (class[0].size < size) class += 1;
    return &class[0];
}

/// The request for the slots that serve a size of up to 4 GiB. It has no cache if they are oversize.
pub fn requestFor(self: *Pool, size: u64) supply.Request {
    const class = self.classOf(size);
    // A slot far larger than the limit has more slack than its label can record, so the request gets a slot of its own
    // size instead.
    if (class.size <= self.size_max and class.fast_path.capacity - class.size <= slots.slack_max) {
        return .{ .shape = class.fast_path.word, .cache = &class.cache };
    }
    var shape = classes.wholeShape(classes.poolBin(self.number, class_oversize), size);
    shape.kept = self.settings.items != 0;
    return .{ .shape = shape, .cache = null };
}

/// Returns a buffer held by this attachment, or `error.WouldBlock` at the pool's limit.
pub inline fn acquire(self: *Pool, attachment: *Attachment, size: u64, kind: u8) Error!Buffer {
    const taken = self.takeQuickly(attachment, size, kind);
    const buffer = if (taken) |slot| slot.asBuffer(attachment) else null;
    return buffer orelse self.finish(attachment, taken != null, size) orelse self.acquireSlowly(attachment, size, kind);
}

/// The fast path of `acquire`, which calls nothing. It takes the slot that was last put back, and leaves the limit to be
/// checked afterwards. At the limit that work is wasted, so after a refusal this leaves requests to `acquireSlowly`,
/// which checks first. Unless this and then `asBuffer` succeed, the caller must go on with `finish`.
pub inline fn takeQuickly(self: *Pool, attachment: *Attachment, size: u64, kind: u8) ?Taken {
    if (self.was_refused) return null;
    const class = self.classOf(size);
    const candidate = class.cache.pop() orelse return null;
    return if (class.fast_path.take(attachment, candidate, size, kind)) .{ .class = class, .candidate = candidate } else null;
}

pub const Taken = struct {
    class: *Class,
    candidate: supply.Candidate,

    /// Null if there is more to do: a limit to check, or bytes to zero.
    pub inline fn asBuffer(self: Taken, attachment: *Attachment) ?Buffer {
        const fast_path = &self.class.fast_path;
        if (fast_path.record.gate.load() != 0 or self.class.zeroes) return null;
        const offset = offsetOf(attachment, fast_path, self.candidate.handle);
        if (offset > self.class.offset_max) return null;
        ledgers.raise(&fast_path.ledger.hits, 1);
        return bufferOf(attachment, fast_path, self.candidate, offset);
    }
};

/// The rest of the fast path, which does not wait either. Returns null if that gives no buffer.
pub inline fn finish(self: *Pool, attachment: *Attachment, is_taken: bool, size: u64) ?Buffer {
    if (!is_taken) {
        FastPath.undoIfBegun(attachment);
        return null;
    }
    const class = self.classOf(size);
    const taken = class.cache.lastPopped();
    const offset = offsetOf(attachment, &class.fast_path, taken.handle);
    if (offset <= class.offset_max) return self.complete(attachment, &class.fast_path, taken, false, offset, size);
    reference.releaseSlowly(attachment, taken.handle, .of(attachment)) catch {};
    return null;
}

noinline fn acquireSlowly(self: *Pool, attachment: *Attachment, size: u64, kind: u8) Error!Buffer {
    if (size > self.size_max) return error.BadArgument;
    var request = self.requestFor(size);
    const charge = if (request.cache == null) size else self.classOf(size).size;
    var has_recovered = false;
    while (true) {
        if (self.record.gate.load() != 0) self.admit(attachment, 1, charge) catch |err| {
            // Nobody sleeps until a drain is lifted, so no liveness check would notice that the attachment which asked
            // for it has died.
            if (err != error.Draining or has_recovered or !recovery.run(attachment).changed) return err;
            has_recovered = !os.isPlanted(.every_requeue_retried);
            continue;
        };
        self.was_refused = false;
        const found = try allocation.find(attachment, &attachment.data, &request, allocation.alignment_default);
        const fast_path: FastPath = .of(attachment, request.shape, charge);
        const offset = offsetOf(attachment, &fast_path, found.candidate.handle);
        if (offset > offsetMax(attachment, request.shape)) return error.Corrupt;
        if (!fast_path.take(attachment, found.candidate, size, kind)) {
            FastPath.undoIfBegun(attachment);
        } else if (self.complete(attachment, &fast_path, found.candidate, found.grew, offset, size)) |buffer| return buffer;
    }
}

/// A buffer's offset. The caller must check it, because a damaged span can put it outside the data area.
inline fn offsetOf(attachment: *Attachment, fast_path: *const FastPath, handle: u64) u62 {
    return @intCast(attachment.data.pageOf(handle) * geometry.page_size + handle % (1 << geometry.slot_bits) * fast_path.capacity);
}

/// The ledgers, read by way of the roster.
pub inline fn currentLedgers(self: *Pool, attachment: *Attachment) ledgers.Ledgers {
    return .{ .attachment = attachment, .pool = self.number, .owner = self.object, .roster = &self.roster, .owner_slot = self.object_slot };
}

inline fn exceeds(self: *const Pool, buffers: u64, bytes: u64) bool {
    return buffers > self.settings.buffers_max or bytes > self.settings.bytes_max;
}

/// Checks that the pool is open and has room for more on top of what the ledgers count.
inline fn admit(self: *Pool, attachment: *Attachment, buffers: u64, bytes: u64) Error!void {
    if (self.record.gate.load() & pool_record.gate_removed != 0) return error.Removed;
    const sum = self.currentLedgers(attachment).add();
    if (sum.draining or self.exceeds(sum.buffers + buffers, sum.bytes + bytes)) try self.confirmRefusal(attachment, buffers, bytes);
}

/// Checks a refusal against a lower bound of the pool's use, and returns normally if there is room after all.
noinline fn confirmRefusal(self: *Pool, attachment: *Attachment, buffers: u64, bytes: u64) Error!void {
    errdefer self.was_refused = true;
    // The roster can miss the returns of a newcomer of the first release. A caller that gives up runs recovery first,
    // which notices the newcomer. A caller that is about to sleep has joined the wait key, so the roster is made afresh
    // for it here.
    if (wake.isJoined(attachment, waitKey(self.number))) self.roster.discard();
    while (true) {
        const version = self.record.detached.version.load();
        var reading = self.currentLedgers(attachment).read();
        if (reading.sum.draining) return error.Draining;
        const detached = self.detached.share(attachment, self.number);
        reading.sum.buffers -|= detached.buffers;
        reading.sum.bytes -|= detached.bytes;
        if (!self.exceeds(reading.sum.buffers + buffers, reading.sum.bytes + bytes)) return;
        // A detached buffer that was freed meanwhile may be in the sum without having been taken off, so start again.
        if (self.record.detached.version.load() != version) continue;
        if (self.exceeds(reading.buffersAtLeast() + buffers, reading.bytesAtLeast() + bytes)) return error.WouldBlock;
    }
}

/// Makes a buffer of a slot that was just taken. Returns null if a peer took the last room under the limit at the same
/// moment.
///
/// The charge comes before the CAS and the sum after it, so of two acquirers at least one sees
/// the other, and the limit is never passed.
inline fn complete(self: *Pool, attachment: *Attachment, fast_path: *const FastPath, taken: supply.Candidate, grew: bool, offset: u62, size: u64) ?Buffer {
    if (fast_path.record.gate.load() != 0 and !self.confirm(attachment, taken.handle)) return null;
    ledgers.raise(if (grew) &fast_path.ledger.misses else &fast_path.ledger.hits, 1);
    if (self.settings.zero != 0) {
        @branchHint(.cold);
        shared.zero(attachment.data.data[offset..][0..size]);
    }
    return bufferOf(attachment, fast_path, taken, offset);
}

inline fn bufferOf(attachment: *Attachment, fast_path: *const FastPath, taken: supply.Candidate, offset: u62) Buffer {
    const place: Heap.Place = .{ .heap = &attachment.data, .handle = taken.handle, .word = fast_path.word, .slot = taken.slot };
    return .{ .place = place, .offset = offset, .capacity = fast_path.capacity };
}

noinline fn confirm(self: *Pool, attachment: *Attachment, handle: u64) bool {
    if (os.isPlanted(.limit_not_confirmed)) return true;
    self.admit(attachment, 0, 0) catch {
        reference.releaseSlowly(attachment, handle, .of(attachment)) catch {};
        // Both rivals may have backed off. Pauses of unequal length keep them from colliding again.
        os.spin(@as(u32, attachment.number % 16) * 8);
        return false;
    };
    return true;
}

/// Starts or lifts a refusal of new requests, from every attachment.
pub fn setDraining(self: *Pool, attachment: *Attachment, draining: bool) void {
    const mark = wake.owe(attachment, waitKey(self.number));
    defer attachment.record.journal.end(mark);
    const count = &attachment.record.ledgers[self.number].drain_count;
    count.storeFenced(if (draining) count.load() +| 1 else count.load() -| 1);
    _ = self.record.gate.modify(.Or, pool_record.gate_counted);
    wake.notify(attachment, waitKey(self.number));
}
