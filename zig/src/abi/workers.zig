//! Exports for a worker of a `WorkerPool`. Its standard input is a pipe from the pool, its lifeline. A thread of the
//! library watches that, because JavaScript that is stuck in a loop would never see it end.

const std = @import("std");
const Error = @import("../base/errors.zig").Error;
const header = @import("../format/header.zig");
const lifeline = @import("../os/platform.zig").lifeline;
const os = @import("../os/os.zig");
const segment_file = @import("../core/segment_file.zig");
const segment_path = @import("../core/segment_path.zig");

/// How long a worker has to exit by itself.
const grace_ms = 1000;

pub const tables = .{ .WORKER_GRACE_TIME = grace_ms };

var descriptor: i32 = -1;
var name_buffer: [header.name_length_max]u8 = undefined;
var segment: ?struct { name: []const u8, path: os.Path } = null;
var has_ended: std.atomic.Value(bool) = .init(false);

/// Ends this process when its standard input ends, and first unlinks the named segment, unless the name is empty.
pub fn follow_pool(name: [*]const u8, name_length: u32) Error!void {
    if (descriptor >= 0) return error.BadArgument;
    if (name_length > 0) {
        segment = .{ .path = try segment_path.of(name[0..name_length]), .name = name_buffer[0..name_length] };
        @memcpy(name_buffer[0..name_length], name);
    }
    descriptor = try lifeline.takeInput();
    try os.host.startThread(watch, &descriptor);
}

/// Returns 1 once the pool has closed or its process has gone.
pub fn has_pool_ended() f64 {
    return @floatFromInt(@intFromBool(has_ended.load(.seq_cst)));
}

fn watch(_: ?*anyopaque) callconv(.c) ?*anyopaque {
    lifeline.awaitEnd(descriptor);
    // The pool's command may be a wrapper that started this process. If that has died, the pool goes on with another
    // worker and still needs its segment.
    if (!lifeline.isLeaderGone()) {
        has_ended.store(true, .seq_cst);
        if (segment) |*own| _ = segment_file.unlinkAt(own.name, &own.path) catch {};
        lifeline.askToEnd(grace_ms);
    }
    lifeline.killSelf();
    return null;
}
