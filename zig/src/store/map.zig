//! Hash maps in the heap. Each entry is a block that never moves, the entries are chained in the
//! order they were added, and an open-addressed table finds them. The hash is SipHash under the
//! store's own key, so whoever picks the keys cannot make them collide.

const std = @import("std");
const errors = @import("errors.zig");
const heap = @import("heap.zig");
const Image = @import("Image.zig");

const Error = errors.Error;

/// A map that is all zeros is empty.
pub const Map = extern struct { count: u32, first: u32, last: u32, table: u32, cell_count: u32 };
/// The start of an entry's block. The value follows it, and then the key.
pub const Entry = extern struct { next: u32, previous: u32, hash: u32, key_length: u32 };
const Cell = extern struct { hash: u32, entry: u32 };

const cell_count_min = 8;

pub fn damaged() Error {
    return errors.corrupt("a map's table does not match its entries", .{});
}

fn hashOf(image: *Image, key: []const u8) u32 {
    return @truncate(std.hash.SipHash64(1, 3).toInt(key, &image.head().hash_key));
}

inline fn cellOffset(map: Map, index: u64) u64 {
    return map.table + (index & (map.cell_count -% 1)) * @sizeOf(Cell);
}

/// Returns the entry, or 0.
pub fn find(image: *Image, at: u32, key: []const u8, value_size: u32) Error!u32 {
    const map = (try image.get(Map, at)).*;
    if (map.count == 0) return 0;
    const hash = hashOf(image, key);
    for (0..map.cell_count) |step| {
        const cell = try image.get(Cell, cellOffset(map, hash + step));
        if (cell.entry == 0) return 0;
        if (cell.hash != hash or (try image.get(Entry, cell.entry)).key_length != key.len) continue;
        const stored = @as(u64, cell.entry) + @sizeOf(Entry) + value_size;
        try image.check(stored, key.len);
        if (std.mem.eql(u8, key, image.base[stored..][0..key.len])) return cell.entry;
    }
    return damaged();
}

/// Allocates an entry whose value is zeroed. It is in no map until `link` is called.
pub fn create(image: *Image, key: []const u8, value_size: u32) Error!u32 {
    const key_offset = @as(u64, @sizeOf(Entry)) + value_size;
    const entry = try heap.allocateZeroed(image, key_offset + key.len, .typed);
    (try image.edit(Entry, entry)).* = .{ .next = 0, .previous = 0, .hash = hashOf(image, key), .key_length = @intCast(key.len) };
    @memcpy(image.base[entry + key_offset ..][0..key.len], key);
    return entry;
}

fn place(image: *Image, map: Map, cell: Cell) Error!void {
    for (0..map.cell_count) |step| {
        const offset = cellOffset(map, cell.hash + step);
        if ((try image.get(Cell, offset)).entry != 0) continue;
        (try image.edit(Cell, offset)).* = cell;
        return;
    }
    return damaged();
}

fn resize(image: *Image, map: *align(1) Map, cell_count: u64) Error!void {
    const old = map.*;
    map.table = if (cell_count == 0) 0 else try heap.allocateZeroed(image, cell_count * @sizeOf(Cell), .typed);
    map.cell_count = @intCast(cell_count);
    if (old.table == 0) return;
    for (0..old.cell_count) |index| {
        const cell = (try image.get(Cell, cellOffset(old, index))).*;
        if (cell.entry != 0) try place(image, map.*, cell);
    }
    try heap.free(image, old.table, .typed);
}

/// Gives an empty map the smallest table that takes `count` entries.
pub fn reserve(image: *Image, at: u32, count: u32) Error!void {
    if (count == 0) return;
    var cell_count: u64 = cell_count_min;
    while (cell_count / 4 * 3 < count) cell_count *= 2;
    try resize(image, try image.edit(Map, at), cell_count);
}

/// Adds an entry whose key the map does not have. Changes nothing if there is no room.
pub fn link(image: *Image, at: u32, entry: u32) Error!void {
    const map = try image.edit(Map, at);
    const cell_count: u64 = map.cell_count;
    if (map.count >= cell_count / 4 * 3) try resize(image, map, @max(cell_count_min, cell_count * 2));
    const added = try image.edit(Entry, entry);
    try place(image, map.*, .{ .hash = added.hash, .entry = entry });
    added.previous = map.last;
    if (map.last == 0) map.first = entry else (try image.edit(Entry, map.last)).next = entry;
    map.last = entry;
    map.count +%= 1;
}

fn indexOf(image: *Image, map: Map, entry: u32) Error!u64 {
    const hash = (try image.get(Entry, entry)).hash;
    for (0..map.cell_count) |step| {
        const found = (try image.get(Cell, cellOffset(map, hash + step))).entry;
        if (found == entry) return hash + step;
        if (found == 0) break;
    }
    return damaged();
}

/// Takes an entry out of its map, without freeing it.
pub fn unlink(image: *Image, at: u32, entry: u32) Error!void {
    const map = try image.edit(Map, at);
    const before = map.*;
    var hole = try indexOf(image, before, entry);
    // Later cells of the run move up, so that a search can stop at the first empty one.
    for (hole + 1..hole + before.cell_count) |index| {
        const cell = (try image.get(Cell, cellOffset(before, index))).*;
        if (cell.entry == 0) break;
        if ((index -% cell.hash) & (before.cell_count - 1) < index - hole) continue;
        (try image.edit(Cell, cellOffset(before, hole))).* = cell;
        hole = index;
    }
    (try image.edit(Cell, cellOffset(before, hole))).* = .{ .hash = 0, .entry = 0 };
    const gone = (try image.get(Entry, entry)).*;
    if (gone.previous == 0) map.first = gone.next else (try image.edit(Entry, gone.previous)).next = gone.next;
    if (gone.next == 0) map.last = gone.previous else (try image.edit(Entry, gone.next)).previous = gone.previous;
    map.count -%= 1;
    if (map.count == 0) return resize(image, map, 0);
    if (map.cell_count <= cell_count_min or map.count >= map.cell_count / 8) return;
    // Deleting must work in a full store and on a full disk, so the smaller table may not make the file grow.
    if (image.is_short_of_space) return;
    const limit = image.capacity_limit;
    image.capacity_limit = @min(limit, image.capacity);
    defer image.capacity_limit = limit;
    resize(image, map, map.cell_count / 2) catch |err| if (err != error.Full) return err;
}

/// Checks that the table finds each entry of the chain by its key.
pub fn audit(image: *Image, at: u32, value_size: u32) Error!void {
    const map = (try image.get(Map, at)).*;
    if (map.count > image.head().top / @sizeOf(Entry)) return damaged();
    var previous: u32 = 0;
    var entry = map.first;
    for (0..map.count) |_| {
        const found = (try image.get(Entry, entry)).*;
        const key = @as(u64, entry) + @sizeOf(Entry) + value_size;
        try image.check(key, found.key_length);
        if (found.previous != previous or try find(image, at, image.base[key..][0..found.key_length], value_size) != entry) return damaged();
        previous = entry;
        entry = found.next;
    }
    if (entry != 0 or previous != map.last) return damaged();
}
