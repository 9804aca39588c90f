//! Reads a cache's keys and values without attaching. Such a reader can hold no reference, so it copies first and then
//! checks. It counts no hit or miss, and leaves expired entries where they are.

const std = @import("std");
const Attachment = @import("../../core/Attachment.zig");
const Cache = @import("../../cache/Cache.zig");
const Error = @import("../../base/errors.zig").Error;
const Place = @import("../../heap/Heap.zig").Place;
const directory = @import("../../names/directory.zig");
const os = @import("../../os/os.zig");
const reference = @import("../../core/reference.zig");
const shared = @import("../../base/shared.zig");
const table = @import("../../core/table.zig");
const Holders = @import("Holders.zig");
const lines = @import("lines.zig");

const Writer = std.Io.Writer;

/// Writers may never pause for as long as a copy takes. After this much time the reader gives up with `Borrowed`.
const patience_ns = 2 * std.time.ns_per_s;

/// A cache and its entry in the directory, which must still be there after the cache has been read.
pub const Named = struct {
    cache: Cache,
    entry: Place,

    /// Fails with `Removed` if there is no such cache.
    pub fn find(segment: *Attachment, name: []const u8) Error!Named {
        const entry = try directory.find(segment, .{ .space = .cache, .name = name }) orelse return error.Removed;
        const cache = Cache.at(segment, try reference.targetOf(entry));
        return if (directory.isEntered(entry)) .{ .cache = try cache, .entry = entry } else error.Removed;
    }

    /// Passes a result on, unless the cache was removed during the read, in which case the result may be garbage.
    pub fn confirm(self: Named, result: anytype) @TypeOf(result) {
        return if (directory.isEntered(self.entry)) result else error.Removed;
    }
};

/// The entry's remaining time in whole milliseconds, or null if it never expires.
fn timeLeft(seen: Cache.Seen) ?u64 {
    return if (seen.deadline == 0) null else (seen.deadline -| os.now()) / std.time.ns_per_ms;
}

pub const Selection = enum { all, held };

/// Writes a line for each entry.
pub fn writeEntries(segment: *Attachment, cache: Cache, holders: *const Holders, selection: Selection, out: *Writer) (Error || Writer.Error)!void {
    if (selection == .held and holders.holds.items.len == 0) return;
    for (cache.heads, 0..) |*head, index| {
        if (head.word.load().handle == 0) continue;
        const start = out.end;
        const deadline = os.now() + patience_ns;
        while (!try writeBucket(segment, cache.headAt(@intCast(index)), holders, selection, out)) {
            out.end = start;
            if (os.now() > deadline) return error.Borrowed;
        }
    }
}

/// False if the bucket changed meanwhile.
fn writeBucket(segment: *Attachment, head: table.Head, holders: *const Holders, selection: Selection, out: *Writer) (Error || Writer.Error)!bool {
    const snapshot: table.Snapshot = try .take(segment, head);
    for (0..snapshot.count) |position| {
        const seen = Cache.Seen.of(segment, snapshot.item(position)) orelse continue;
        const held_by = holders.of(seen.target);
        if (seen.isExpired() or (selection == .held and held_by.holds.len == 0)) continue;
        const start = out.end;
        const shape = seen.entry.shape.load();
        const key = seen.place.after(Cache.Entry, u8, shape.length) catch |err| if (seen.isValid()) return err else continue;
        try lines.write(out, "entry", .{
            .key = shared.racy(key),
            .form = @intFromEnum(shape.form),
            .size = seen.entry.link.length.load(),
            .ttl = timeLeft(seen),
            .handle = seen.target,
            .heldBy = held_by,
        });
        if (!seen.isValid()) out.end = start;
    }
    return snapshot.isCurrent();
}

pub const Value = struct { size: u64, ttl: ?u64 };

/// Copies the value if it fits. Null if the key is not there.
pub fn readValue(segment: *Attachment, cache: Cache, key: Cache.Key, target: []u8) Error!?Value {
    const deadline = os.now() + patience_ns;
    while (os.now() < deadline) {
        const found = try cache.lookup(segment, key);
        const seen = (found.visible() catch continue) orelse return null;
        const bytes = try seen.value(segment);
        if (bytes.len <= target.len) @memcpy(target[0..bytes.len], shared.racy(bytes));
        if (seen.isValid()) return .{ .size = bytes.len, .ttl = timeLeft(seen) };
    }
    return error.Borrowed;
}
