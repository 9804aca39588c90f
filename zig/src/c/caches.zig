//! Caches for C.

const std = @import("std");
const Attachment = @import("../core/Attachment.zig");
const Cache = @import("../cache/Cache.zig");
const Error = @import("../base/errors.zig").Error;
const objects = @import("../names/objects.zig");
const os = @import("../os/os.zig");
const reference = @import("../core/reference.zig");
const Spares = @import("../core/Spares.zig");
const writes = @import("../cache/writes.zig");
const api = @import("api.zig");
const entry = @import("entry.zig");
const opened = @import("opened.zig");
const references = @import("references.zig");

const bytes_default = 64 << 20;
const key_size_max = 64 << 10;

pub fn open(self: *Attachment, name: ?[*:0]const u8, bytes_max: u64, result: *api.Cache) Error!void {
    const wanted = if (bytes_max != 0) bytes_max else std.math.clamp(self.identity.size / 2, Cache.bytes_min, bytes_default);
    if (wanted < Cache.bytes_min or wanted > self.identity.size) return error.BadArgument;
    const found = try objects.open(self, .{ .space = .cache, .name = try entry.nameOf(name) }, Cache.Options{ .bytes_max = wanted });
    errdefer reference.release(self, found.link, .of(self)) catch {};
    if (bytes_max != 0 and bytes_max != (try Cache.at(self, found.object.handle)).bytes_max) return error.OtherOptions;
    // A cache in a full segment must still open, or nobody could delete from it.
    Spares.keep(self, Spares.removal_count) catch {};
    result.* = opened.numberOf(found.link, .cache);
}

fn at(self: *Attachment, number: api.Cache) Error!Cache {
    const cache: Cache = try .at(self, (try opened.find(self, number, .cache, .cache)).object.handle);
    return if (cache.root.object.removed.load() == 0) cache else error.Removed;
}

fn keyOf(cache: Cache, key: ?*const anyopaque, size: usize) Error!Cache.Key {
    return if (size <= key_size_max) cache.key(try entry.bytesOf(key, size), .bytes) else error.BadArgument;
}

pub fn get(self: *Attachment, number: api.Cache, key: ?*const anyopaque, key_size: usize, block: *api.Block) Error!void {
    const cache = try at(self, number);
    block.* = try references.describe(self, try cache.borrow(self, try keyOf(cache, key, key_size)));
}

pub fn set(self: *Attachment, number: api.Cache, key: ?*const anyopaque, key_size: usize, value: ?*const anyopaque, size: usize, ttl: i64) Error!void {
    const cache = try at(self, number);
    if (ttl == 0) return error.BadArgument;
    var wanted = try keyOf(cache, key, key_size);
    // The form decides only whether JavaScript lists the key as a string.
    if (std.unicode.utf8ValidateSlice(wanted.bytes)) wanted.form = .text;
    const deadline = if (ttl < 0) 0 else os.now() +| @as(u64, @intCast(ttl)) *| std.time.ns_per_ms;
    _ = try writes.set(cache, self, wanted, .{ .bytes = try entry.bytesOf(value, size) }, deadline, .always);
}

pub fn delete(self: *Attachment, number: api.Cache, key: ?*const anyopaque, key_size: usize) Error!void {
    const cache = try at(self, number);
    if (!try cache.delete(self, try keyOf(cache, key, key_size))) return error.NotFound;
}

pub fn close(self: *Attachment, number: api.Cache) Error!void {
    try reference.release(self, (try opened.find(self, number, .cache, .cache)).link, .of(self));
}
