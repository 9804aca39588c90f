//! A stable array: one that grows by chunks and never moves an element.
//!
//! A chunk is a user's block that the directory holds under the array's handle and the chunk's number. Its elements are
//! followed by a flag for each, which is odd once the element is written. A push takes its index with one CAS, so a
//! push that is stopped or killed holds up no other, and only leaves a gap.
//!
//! Shrinking is one CAS too, and whoever takes a dropped index again lowers its flag first. A push notes its index in
//! the journal, and no shrink drops an index that a living peer has noted. So no two pushes ever write to one element.

const std = @import("std");
const allocation = @import("../core/allocation.zig");
const Attachment = @import("../core/Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const geometry = @import("../format/geometry.zig");
const Place = @import("../heap/Heap.zig").Place;
const directory = @import("../names/directory.zig");
const objects = @import("../names/objects.zig");
const os = @import("../os/os.zig");
const recovery = @import("../core/recovery.zig");
const reference = @import("../core/reference.zig");
const shared = @import("../base/shared.zig");

const Shared = shared.Shared;
const Array = @This();

pub const length_max = std.math.maxInt(u32);
pub const element_size_max = 1 << 30;

/// The first eight chunks are about this large. After them the size doubles with every fourth chunk.
const chunk_size_first = 4096;
const chunk_count_max = 128;

handle: u64,
head: *Head,
element_size: u64,
/// The first chunks hold `1 << shift` elements.
shift: u6,

const Head = extern struct {
    object: objects.Object,
    element_size: Shared(u64),
    /// Each chunk's handle, or 0 if it is not known to exist. Anyone may write it, since all write the same value.
    chunks: [chunk_count_max]Shared(u64),
    extent: Shared(Extent) align(64),
};

const Extent = packed struct(u64) {
    /// The chunks for all indices below the length exist.
    length: u32,
    /// Keeps a late CAS from succeeding once the array has shrunk and grown back.
    shrink_count: u32,
};

pub const Options = struct {
    element_size: u64,
    description: []const u8,

    pub fn make(self: Options, attachment: *Attachment) Error!Place {
        if (self.element_size == 0 or self.element_size > element_size_max) return error.BadArgument;
        const place = try objects.create(attachment, Head, self.description);
        (try place.as(Head)).element_size.store(self.element_size);
        place.setKind(.array);
        return place;
    }
};

/// Finds an array by its handle. The caller holds a reference to it.
pub inline fn at(attachment: *Attachment, handle: u64) Error!Array {
    const place = attachment.locateLive(handle) orelse return error.Corrupt;
    if (!place.isSystem() or place.kind() != .array) return error.Corrupt;
    const head = try place.as(Head);
    if (head.object.removed.load() != 0) return error.Removed;
    const size = head.element_size.load();
    if (size == 0 or size > element_size_max) return error.Corrupt;
    const shift = std.math.log2(chunk_size_first) -| @as(u6, std.math.log2_int(u64, size));
    return .{ .handle = handle, .head = head, .element_size = size, .shift = shift };
}

pub fn length(self: Array) u64 {
    return self.head.extent.load().length;
}

const Chunk = struct {
    number: u32,
    first: u64,
    count: u64,

    inline fn of(array: Array, index: u64) Chunk {
        const doublings: u6 = std.math.log2_int(u64, (index >> array.shift) | 4) - 2;
        const bits = array.shift + doublings;
        return .{ .number = @intCast(4 * @as(u64, doublings) + (index >> bits)), .first = index >> bits << bits, .count = @as(u64, 1) << bits };
    }
};

fn chunkKey(name: *[2]u64, array: u64, number: u64) directory.Key {
    name.* = .{ array, number };
    return .{ .space = .chunk, .name = std.mem.asBytes(name) };
}

fn provide(self: Array, attachment: *Attachment, chunk: Chunk) Error!void {
    var name: [2]u64 = undefined;
    const key = chunkKey(&name, self.handle, chunk.number);
    const size = chunk.count * (self.element_size + 1);
    while (self.head.chunks[chunk.number].load() == 0) {
        if (try directory.find(attachment, key)) |entry| {
            return self.head.chunks[chunk.number].storeFenced(try reference.targetOf(entry));
        }
        if (size > geometry.block_size_max) return error.SegmentFull;
        const handle = allocation.allocate(attachment, size, .held) catch |err| {
            // A rival may have used the last room to add this very chunk.
            if (try directory.find(attachment, key) != null) continue;
            return err;
        };
        defer reference.releaseBlock(attachment, handle, .of(attachment)) catch {};
        const place = attachment.data.locate(handle) orelse return error.Corrupt;
        if (place.capacity() < size) return error.Corrupt;
        const start = try place.offset();
        shared.zero(attachment.data.data[start + size - chunk.count ..][0..chunk.count]);
        directory.insert(attachment, key, handle, .{ .if_present = .refuse }) catch |err| if (err != error.AlreadyExists) return err;
    }
}

/// How many elements fit in the chunks that exist.
pub fn capacity(self: Array) u64 {
    var count: u64 = 0;
    while (count < length_max and self.head.chunks[Chunk.of(self, count).number].load() != 0) count += Chunk.of(self, count).count;
    return @min(count, length_max);
}

pub fn reserve(self: Array, attachment: *Attachment, count: u64) Error!void {
    if (count > length_max) return error.BadArgument;
    if (count * self.element_size > attachment.geometry.size) return error.SegmentFull;
    var index: u64 = 0;
    while (index < count) : (index += Chunk.of(self, index).count) try self.provide(attachment, .of(self, index));
}

const Element = struct {
    offset: u64,
    bytes: []u8,
    flag: *Shared(u8),

    /// Writes the element, or zeros if `value` is null, and then raises its flag.
    fn write(self: Element, value: ?[*]const u8) void {
        const raised = self.flag.load() | 1;
        if (os.isPlanted(.element_shown_early)) self.flag.store(raised);
        os.step(self.flag, .read);
        // The copy must allow overlap, because the value may be a view of the element itself.
        if (value) |source| shared.copy(self.bytes, source[0..self.bytes.len]) else shared.zero(self.bytes);
        self.flag.store(raised);
    }
};

inline fn element(self: Array, attachment: *Attachment, index: u64) Error!Element {
    const chunk: Chunk = .of(self, index);
    const place = attachment.locateLive(self.head.chunks[chunk.number].load()) orelse return error.Corrupt;
    if (place.isSystem() or place.capacity() / (self.element_size + 1) < chunk.count) return error.Corrupt;
    const start = try place.offset();
    const offset = start + (index - chunk.first) * self.element_size;
    const data = attachment.data.data;
    return .{
        .offset = offset,
        .bytes = data[offset..][0..self.element_size],
        .flag = @ptrCast(data + start + chunk.count * self.element_size + index - chunk.first),
    };
}

/// An element's offset in the data area. Fails with `NotFound` for a gap.
pub inline fn offsetOf(self: Array, attachment: *Attachment, index: u64) Error!u64 {
    if (index >= self.length()) return error.BadArgument;
    const found = try self.element(attachment, index);
    return if (found.flag.load() & 1 != 0) found.offset else error.NotFound;
}

pub const Pushed = struct { index: u64, offset: u64 };

/// Lowers the flag of an element that lies beyond the extent `seen` and is noted in the journal. Returns false if the
/// extent has changed.
inline fn vacate(self: Array, found: Element, seen: Extent) bool {
    const flag = found.flag.load();
    if (flag & 1 == 0) return true;
    // This CAS changes nothing, but makes the journal's note visible to every later shrink. So the flag cannot wrap
    // around to this value again.
    if (!self.head.extent.cas(seen, seen)) return false;
    _ = found.flag.cas(flag, flag +% 1);
    return true;
}

pub fn push(self: Array, attachment: *Attachment, value: [*]const u8) Error!Pushed {
    const journal = &attachment.record.journal;
    while (true) {
        const seen = self.head.extent.load();
        const index: u64 = seen.length;
        if (index == length_max) return error.BadArgument;
        try self.provide(attachment, .of(self, index));
        const found = try self.element(attachment, index);
        const mark = journal.begin(.notify, 0, self.handle, .{ index, index + 1 });
        defer journal.end(mark);
        if (!self.vacate(found, seen)) continue;
        if (!self.head.extent.cas(seen, .{ .length = seen.length + 1, .shrink_count = seen.shrink_count })) continue;
        found.write(value);
        return .{ .index = index, .offset = found.offset };
    }
}

/// Overwrites an element, or fills a gap.
pub fn set(self: Array, attachment: *Attachment, index: u64, value: [*]const u8) Error!void {
    if (index >= self.length()) return error.BadArgument;
    (try self.element(attachment, index)).write(value);
}

/// Grows or shrinks the array. New elements are zero, and shrinking frees no chunks. If a peer is still writing an
/// element that would be dropped, it changes nothing and fails with `Borrowed`.
pub fn setLength(self: Array, attachment: *Attachment, next: u64) Error!void {
    try self.reserve(attachment, next);
    while (true) {
        const seen = self.head.extent.load();
        if (next >= seen.length) {
            if (try self.grow(attachment, seen, @intCast(next))) return;
            continue;
        }
        if (self.isBeingAdded(attachment, next, seen.length)) return error.Borrowed;
        if (self.head.extent.cas(seen, .{ .length = @intCast(next), .shrink_count = seen.shrink_count +% 1 })) return;
    }
}

fn grow(self: Array, attachment: *Attachment, seen: Extent, next: u32) Error!bool {
    const mark = attachment.record.journal.begin(.notify, 0, self.handle, .{ seen.length, next });
    defer attachment.record.journal.end(mark);
    for (seen.length..next) |index| if (!self.vacate(try self.element(attachment, index), seen)) return false;
    if (!self.head.extent.cas(seen, .{ .length = next, .shrink_count = seen.shrink_count })) return false;
    for (seen.length..next) |index| (try self.element(attachment, index)).write(null);
    return true;
}

fn isBeingAdded(self: Array, attachment: *Attachment, start: u64, end: u64) bool {
    for (attachment.recordsUsed(), 1..) |*record, number| {
        const note = record.journal.current() orelse continue;
        if (note.operation != .notify or note.object != self.handle) continue;
        if (note.values[0] < end and note.values[1] > start and recovery.isAlive(attachment, number)) return true;
    }
    return false;
}

/// Frees the chunks of an array that nobody has open any more.
pub fn discardAll(attachment: *Attachment, place: Place) void {
    var name: [2]u64 = undefined;
    for (0..chunk_count_max) |number| _ = directory.remove(attachment, chunkKey(&name, place.handle, number)) catch {};
}
