//! Pools of typed items. An item is a pool buffer that is marked once it is fully written.
//!
//! The pool itself can own an item, whose handle is then called a token. Its first reference has the role `listed`, and
//! keeps the number of the attachment that stored it, so that recovery visits it.

const std = @import("std");
const allocation = @import("../core/allocation.zig");
const Attachment = @import("../core/Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const pool_record = @import("../format/pool_record.zig");
const Control = @import("../format/slot.zig").Control;
const Detail = @import("../format/slot.zig").Detail;
const classes = @import("../heap/classes.zig");
const Heap = @import("../heap/Heap.zig");
const hints = @import("../heap/hints.zig");
const spans = @import("../heap/spans.zig");
const inspect = @import("../inspection/inspect.zig");
const locks = @import("../locks/locks.zig");
const os = @import("../os/os.zig");
const recovery = @import("../core/recovery.zig");
const reference = @import("../core/reference.zig");
const shared = @import("../base/shared.zig");
const FastPath = @import("FastPath.zig");
const Pool = @import("Pool.zig");

const Place = Heap.Place;
const stored: reference.Holder = .{ .role = .listed };

/// The mark of a completed item, kept in the `size` of its detail, which a wide slot does not use. It differs from the
/// mark of the slot's previous block, which still shows for a moment after the slot is taken. The modulus is a prime so
/// that this holds where generations wrap too.
inline fn markOf(place: Place) u12 {
    return @intCast(@as(u32, @truncate(place.heap.generationOf(place.handle))) % 4093 + 1);
}

/// The settings for a pool of items of one size, or of any size if `size` is null.
pub fn settingsFor(size: ?u64, capacity: ?u64) pool_record.Settings {
    var settings = std.mem.zeroes(pool_record.Settings);
    settings.items = 1;
    settings.bytes_max = pool_record.unlimited;
    settings.buffers_max = capacity orelse pool_record.unlimited;
    settings.idle_bytes_max = pool_record.unlimited;
    settings.class_count = if (size == null) mixed_class_count else 1;
    settings.sizes[0] = size orelse 32;
    // Steps of 16 up to 128, then four to each doubling.
    for (1..settings.class_count) |class| {
        const previous = settings.sizes[class - 1];
        settings.sizes[class] = previous + @max(16, std.math.floorPowerOfTwo(u64, previous) / 4);
    }
    return settings;
}

/// These classes reach 1 MiB. Larger items get whole pages.
const mixed_class_count = 59;

pub const Owner = enum { caller, pool };

/// Makes an item of a buffer that this attachment has acquired and filled, so that others can find it. `layout` is a
/// number that identifies its layout.
pub inline fn complete(self: *Attachment, pool: *Pool, place: Place, layout: u32, owner: Owner) Error!void {
    place.slot.extra().stamp.store(layout);
    while (true) {
        const detail = place.slot.detail.load();
        const seen = place.live() orelse return error.StaleHandle;
        if (!reference.Holder.of(self).matches(seen)) return error.StaleHandle;
        var next_control = seen;
        if (owner == .pool) next_control.role = .listed;
        if (shared.casPair(place.slot, .{ seen, detail }, .{ next_control, marked(detail, markOf(place)) })) break;
    }
    if (owner == .caller or !isRemoved(pool.record)) return;
    discardIfOrphaned(self, place);
    return error.Removed;
}

inline fn marked(detail: Detail, mark: u12) Detail {
    var result = detail;
    result.size = mark;
    return result;
}

inline fn isRemoved(record: *pool_record.PoolRecord) bool {
    return record.gate.load() & pool_record.gate_removed != 0;
}

/// Stores a copy of the bytes, and returns its token.
pub inline fn store(self: *Attachment, pool: *Pool, bytes: []const u8, layout: u32) Error!u64 {
    const buffer = try pool.acquire(self, bytes.len, 0);
    shared.copy(self.data.data[buffer.offset..][0..bytes.len], bytes);
    try complete(self, pool, buffer.place, layout, .pool);
    return buffer.place.handle;
}

pub const Found = struct { place: Place, control: Control, layout: u32 };

/// A completed item of this pool, as it was at one moment.
pub inline fn find(self: *Attachment, pool: *Pool, handle: u64) Error!Found {
    if (isRemoved(pool.record)) return error.Removed;
    const place = self.data.locate(handle) orelse return error.StaleHandle;
    if (classes.poolOf(place.word.bin) != pool.number or !place.word.wide) return if (place.live() != null) error.ForeignItem else error.StaleHandle;
    const is_whole = place.slot.detail.load().size == markOf(place) or os.isPlanted(.item_shown_early);
    const layout = place.slot.extra().stamp.load();
    const control = place.live() orelse return error.StaleHandle;
    return if (is_whole) .{ .place = place, .control = control, .layout = layout } else error.StaleHandle;
}

/// Makes this attachment the only holder of a token's item, and removes the mark so that others no longer find it.
pub inline fn claim(self: *Attachment, pool: *Pool, handle: u64) Error!Found {
    while (true) {
        var found = try find(self, pool, handle);
        const seen = found.control;
        if (seen.role != .listed) {
            // A rival may have claimed the item between the reads of the mark and of the role, which makes the handle
            // stale instead.
            _ = try find(self, pool, handle);
            return error.NotAToken;
        }
        if (seen.count != 0) {
            try explainReferences(self, found.place);
            continue;
        }
        found.control.role = .held;
        found.control.owner = self.number;
        const detail = found.place.slot.detail.load();
        if (shared.casPair(found.place.slot, .{ seen, detail }, .{ found.control, marked(detail, 0) })) return found;
    }
}

/// Fails with the reason why an item has other references. It returns normally only if they may have gone.
noinline fn explainReferences(self: *Attachment, place: Place) Error!void {
    _ = recovery.run(self);
    if ((place.live() orelse return).count == 0) return;
    if ((try locks.survey(self, .{ .subject = place.handle, .mode = .exclusive }, null)).ahead) return error.Borrowed;
    var walk: Heap.BlockWalk = .init(&self.system, 0);
    while (inspect.nextLink(&walk)) |link| {
        if (link.target == place.handle and (link.control.role == .queued or link.control.role == .returned)) return error.Queued;
    }
    if ((place.live() orelse return).count != 0) return error.Borrowed;
}

pub inline fn free(self: *Attachment, pool: *Pool, handle: u64) Error!void {
    const seen = self.data.decode(handle);
    if (seen == null or !claimQuickly(self, pool, seen.?)) _ = try claim(self, pool, handle);
    if (seen == null or !FastPath.putQuickly(self, seen.?)) try reference.releaseSlowly(self, handle, .of(self));
}

/// The fast path of `claim`, for a token with no other reference. It need not check the mark, because only completed
/// items are ever listed.
inline fn claimQuickly(self: *Attachment, pool: *Pool, decoded: Heap.Decoded) bool {
    const class, const slot = FastPath.find(self, decoded) orelse return false;
    const detail = slot.detail.load();
    const seen = slot.control.load();
    const own = self.data.own(.held, decoded.generation);
    if (class.fast_path.number != pool.number or seen != Control{ .generation = own.generation, .role = .listed, .owner = seen.owner }) return false;
    return !isRemoved(pool.record) and shared.casPair(slot, .{ seen, detail }, .{ own, marked(detail, 0) });
}

/// As `claim`, for a caller that will read the item, so it fails if the item is poisoned.
pub fn take(self: *Attachment, pool: *Pool, handle: u64) Error!Found {
    const found = try claim(self, pool, handle);
    errdefer complete(self, pool, found.place, found.layout, .pool) catch {};
    if ((try locks.survey(self, .{ .subject = handle, .mode = .shared }, null)).poison != null) return error.Poisoned;
    return found;
}

/// The next item of a walk over the data heap.
pub fn next(self: *Attachment, pool: *Pool, walk: *Heap.BlockWalk) Error!?Found {
    walk.pool = pool.number;
    while (walk.next()) |item| {
        if (find(self, pool, item.place.handle)) |found| return found else |err| if (err == error.Removed) return err;
    }
    return null;
}

/// Counts the slots of the class that serves this size: all of them, and the free ones.
pub fn census(self: *Attachment, pool: *Pool, size: u64) struct { slots: u64, idle: u64 } {
    const shape = pool.requestFor(size).shape;
    var slots: u64 = 0;
    var idle: u64 = 0;
    var walk: Heap.SpanWalk = .{ .heap = &self.data };
    while (walk.next()) |span| {
        if (span.word.bin != shape.bin or span.word.slotSize() != shape.slotSize()) continue;
        slots += span.slotCount();
        for (0..span.slotCount()) |index| idle += @intFromBool(span.slot(&self.data, index).control.load().role == .free);
    }
    return .{ .slots = slots, .idle = idle };
}

/// Adds at least `count` slots for items of this size.
pub fn grow(self: *Attachment, pool: *Pool, size: u64, count: u64) Error!void {
    const shape = pool.requestFor(size).shape;
    if (count > self.geometry.size / shape.slotSize()) return error.SegmentFull;
    var added: u64 = 0;
    while (added < count and !isRemoved(pool.record)) : (added += shape.slot_count) {
        const span = spans.create(&self.data, shape, 1) catch retried: {
            _ = recovery.run(self);
            _ = allocation.trim(self, true);
            break :retried try spans.create(&self.data, shape, 1);
        };
        hints.markVacant(&self.data, shape.bin, span.page);
        // A remover marks the pool and then searches for spans, so either it or this call frees the new span.
        if (isRemoved(pool.record)) _ = spans.dissolve(&self.data, span, .give_back);
    }
}

/// Frees a token whose pool has been removed. A storer lists the token and then reads the gate, while a remover sets
/// the gate and then searches for tokens. So one of them, or its recoverer, gets here.
pub fn discardIfOrphaned(self: *Attachment, place: Place) void {
    const number = classes.poolOf(place.word.bin) orelse return;
    if (number < self.pool_records.len and isRemoved(&self.pool_records[number])) _ = reference.takeAndRelease(self, place, stored);
}
