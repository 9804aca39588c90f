//! Copies everything that the root leads to into a new heap, without gaps, for backups and compaction. Each value is
//! copied field by field, so no byte of anything deleted comes along.

const std = @import("std");
const os = @import("../os/os.zig");
const errors = @import("errors.zig");
const format = @import("format.zig");
const heap = @import("heap.zig");
const Image = @import("Image.zig");
const maps = @import("map.zig");

const Packer = @This();
const Error = errors.Error;

pub const Kind = enum(u32) {
    /// Bytes with no pointer and no padding among them.
    plain,
    /// `count` parts from `inner` on.
    fields,
    /// `count` values of `inner`.
    array,
    /// A byte that says whether there is a value of `inner`, which is at the offset `count`.
    flagged,
    transient,
    /// A pointer and a length.
    string,
    vec,
    map,
    box,
    strong,
    weak,
    _,
};

/// One node of a layout, with only what copying needs. The first part describes the root.
pub const Part = extern struct {
    kind: Kind,
    size: u32,
    /// Its offset within its struct, if it is a field.
    offset: u32,
    /// The index of the part that it holds.
    inner: u32,
    count: u32,
};

pub const Parts = []align(1) const Part;

const String = extern struct { block: u32, length: u32 };
const Vec = extern struct { block: u32, length: u32, capacity: u32 };
const Counts = extern struct { strong: u32, weak: u32 };

/// A run of adjacent values that are still to be copied, and whose block has been allocated.
const Task = struct { part: u32, from: u32, to: u32, count: u32 };

source: *Image,
target: *Image,
parts: Parts,
/// The session whose transient values are kept. It is set only if the copy is to replace the source.
session: ?f64,
tasks: std.ArrayList(Task) = .empty,
/// The new offset of each counted block that has several references.
shared: std.AutoHashMapUnmanaged(u32, u32) = .empty,

/// A capacity that the copy is sure to fit. Raw blocks stay where they are, and no other block grows.
pub fn capacityNeeded(source: *Image) Error!u32 {
    const needed = format.wholePages(@as(u64, try heap.rawEnd(source)) + source.head().used);
    return @intCast(std.math.clamp(needed, format.capacity_min, format.capacity_max));
}

/// Builds the copy in `memory`, which must be zeroed and have room for an image of `capacity`. Returns the length of
/// the image, whose capacity is as small as it can be.
pub fn pack(source: *Image, parts: Parts, session: ?f64, memory: [*]u8, capacity: u32) Error!u64 {
    const tables = os.createZeroed(Image.Tables) catch return error.OutOfMemory;
    var target: Image = .{ .base = @alignCast(memory), .tables = tables, .capacity = capacity, .capacity_limit = capacity };
    defer target.deinit();
    var packer: Packer = .{ .source = source, .target = &target, .parts = parts, .session = session };
    defer packer.tasks.deinit(os.allocator);
    defer packer.shared.deinit(os.allocator);
    packer.copyHeap() catch |err| {
        return if (err == error.Full and capacity < format.capacity_max) errors.corrupt("something in it has two owners", .{}) else err;
    };
    target.seal();
    return target.length();
}

fn copyHeap(self: *Packer) Error!void {
    try self.target.extend(format.page_size);
    const old = self.source.head().*;
    const head = self.target.head();
    head.top = format.page_size;
    head.serial = old.serial;
    head.hash_key = old.hash_key;
    try heap.copyRawBlocks(self.source, self.target);
    if (old.schema != 0) {
        head.schema = try self.copyBlock(old.schema, 8 + @as(u64, (try self.source.get([2]u32, old.schema))[1]));
        // The stamp is kept, because open handles recognise their layout by it.
        (try self.target.edit(u32, head.schema - 4)).* = (try self.source.get(u32, old.schema - 4)).*;
    }
    // A backup needs no decisions, because it has another id and so is never asked for one.
    if (old.decisions != 0 and self.session != null and !os.isPlanted(.decisions_not_packed)) {
        head.decisions = try self.copyBlock(old.decisions, 8 + @as(u64, (try self.source.get(u32, old.decisions)).*) * @sizeOf(format.Decision));
    }
    head.root = try self.follow(0, old.root, 1);
    while (self.tasks.pop()) |task| {
        const size = (try self.part(task.part)).size;
        if (task.count > 1) self.tasks.appendAssumeCapacity(.{ .part = task.part, .from = task.from + size, .to = task.to + size, .count = task.count - 1 });
        try self.copyValues(task.part, task.from, task.to, 1);
    }
}

fn part(self: *const Packer, index: u64) Error!Part {
    return if (index < self.parts.len) self.parts[index] else error.BadArgument;
}

fn copyBytes(self: *Packer, from: u64, to: u64, size: u64) Error!void {
    try self.source.check(from, size);
    try self.target.check(to, size);
    @memcpy(self.target.base[to..][0..size], self.source.base[from..][0..size]);
}

fn copyBlock(self: *Packer, from: u32, size: u64) Error!u32 {
    if (from == 0) return 0;
    const block = try heap.allocate(self.target, size, .typed);
    try self.copyBytes(from, block, size);
    return block;
}

/// Allocates a block for `count` values, and schedules their copying.
fn follow(self: *Packer, index: u32, from: u32, count: u32) Error!u32 {
    if (from == 0 or count == 0) return 0;
    const block = try heap.allocateZeroed(self.target, @as(u64, (try self.part(index)).size) * count, .typed);
    try self.schedule(index, from, block, count);
    return block;
}

/// What a pointer leads to is copied later, so that the depth of the stack does not depend on the data.
fn schedule(self: *Packer, index: u32, from: u64, to: u32, count: u32) Error!void {
    const found = try self.part(index);
    const size = @as(u64, found.size) * count;
    if (found.kind == .plain) return self.copyBytes(from, to, size);
    try self.source.check(from, size);
    try self.tasks.append(os.allocator, .{ .part = index, .from = @intCast(from), .to = to, .count = count });
}

fn copyValues(self: *Packer, index: u64, from: u64, to: u64, count: u64) Error!void {
    const found = try self.part(index);
    if (found.kind == .plain) return self.copyBytes(from, to, found.size * count);
    for (0..count) |step| try self.copyValue(found, from + step * found.size, to + step * found.size);
}

fn copyValue(self: *Packer, value: Part, from: u64, to: u64) Error!void {
    const source = self.source;
    const target = self.target;
    switch (value.kind) {
        .fields => for (value.inner..@as(u64, value.inner) + value.count) |index| {
            const offset = (try self.part(index)).offset;
            try self.copyValues(index, from + offset, to + offset, 1);
        },
        .array => try self.copyValues(value.inner, from, to, value.count),
        .flagged => if ((try source.get(u8, from)).* != 0) {
            try self.copyBytes(from, to, 1);
            try self.copyValues(value.inner, from + value.count, to + value.count, 1);
        },
        .transient => if (self.session == (try source.get(f64, from)).*) {
            try self.copyBytes(from, to, @sizeOf(f64));
            try self.copyValues(value.inner, from + @sizeOf(f64), to + @sizeOf(f64), 1);
        },
        .string => {
            const old = (try source.get(String, from)).*;
            (try target.edit(String, to)).* = .{ .block = try self.copyBlock(old.block, old.length), .length = old.length };
        },
        .vec => {
            const old = (try source.get(Vec, from)).*;
            (try target.edit(Vec, to)).* = .{ .block = try self.follow(value.inner, old.block, old.length), .length = old.length, .capacity = old.length };
        },
        .map => try self.copyMap(value.inner, (try source.get(maps.Map, from)).*, @intCast(to)),
        .box => (try target.edit(u32, to)).* = try self.follow(value.inner, (try source.get(u32, from)).*, 1),
        .strong, .weak => (try target.edit(u32, to)).* = try self.copyCounted(value, (try source.get(u32, from)).*),
        else => return error.BadArgument,
    }
}

fn copyMap(self: *Packer, index: u32, old: maps.Map, to: u32) Error!void {
    const value_size = (try self.part(index)).size;
    try maps.reserve(self.target, to, old.count);
    var from = old.first;
    for (0..old.count) |_| {
        if (from == 0) return maps.damaged();
        const found = (try self.source.get(maps.Entry, from)).*;
        const value = @as(u64, from) + @sizeOf(maps.Entry);
        try self.source.check(value + value_size, found.key_length);
        const entry = try maps.create(self.target, self.source.base[value + value_size ..][0..found.key_length], value_size);
        try maps.link(self.target, to, entry);
        try self.schedule(index, value, entry + @sizeOf(maps.Entry), 1);
        from = found.next;
    }
    if (from != 0) return maps.damaged();
}

/// The counts stay as they are, so a value that only an unreachable cycle holds can still be read through a weak reference.
fn copyCounted(self: *Packer, pointer: Part, from: u32) Error!u32 {
    if (from == 0) return 0;
    const counts = (try self.source.get(Counts, from)).*;
    if (counts.strong == 0) return if (pointer.kind == .weak) 0 else errors.corrupt("a counted value has more references than it counts", .{});
    const is_shared = counts.strong > 1 or counts.weak > 0;
    if (is_shared) if (self.shared.get(from)) |block| return block;
    const block = try heap.allocateZeroed(self.target, @sizeOf(Counts) + @as(u64, (try self.part(pointer.inner)).size), .typed);
    if (is_shared) try self.shared.put(os.allocator, from, block);
    (try self.target.edit(Counts, block)).* = counts;
    try self.schedule(pointer.inner, @as(u64, from) + @sizeOf(Counts), block + @sizeOf(Counts), 1);
    return block;
}
