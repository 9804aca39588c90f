//! The arguments that the exports for caches and for maps have in common.

const std = @import("std");
const Cache = @import("../cache/Cache.zig");
const Error = @import("../base/errors.zig").Error;
const os = @import("../os/os.zig");
const Session = @import("Session.zig");

pub inline fn cacheAt(session: *Session, handle: f64) Error!Cache {
    const cache = try session.caches.at(&session.attachment, handle);
    return if (cache.root.object.removed.load() == 0) cache else error.Removed;
}

pub inline fn keyOf(session: *Session, cache: Cache, packed_shape: u32) Error!Cache.Key {
    const shape: Cache.Key.Shape = @bitCast(packed_shape);
    const room = &(session.scratch orelse return error.BadArgument).key;
    return if (shape.length <= room.len) cache.key(room[0..shape.length], shape.form) else error.BadArgument;
}

pub inline fn nanosecondsOf(milliseconds: f64) u64 {
    return std.math.lossyCast(u64, milliseconds * std.time.ns_per_ms);
}

/// `ttl` is in milliseconds, or negative for none.
pub inline fn deadlineOf(ttl: f64) u64 {
    return if (ttl < 0) 0 else @max(1, os.now() +| nanosecondsOf(ttl));
}
