//! The system calls with which a worker process follows the process that started it.

const std = @import("std");
const Error = @import("../../base/errors.zig").Error;
const errno = @import("errno.zig");

const c = std.c;

extern "c" fn getpgrp() c.pid_t;

/// Moves standard input to a descriptor that is returned, and which programs that this one starts do not inherit.
/// Standard input is empty afterwards.
pub fn takeInput() Error!c.fd_t {
    const taken = c.fcntl(0, c.F.DUPFD_CLOEXEC, @as(c_int, 3));
    if (taken < 0) return failure();
    errdefer _ = c.close(taken);
    const empty = c.open("/dev/null", .{ .CLOEXEC = true });
    if (empty < 0) return failure();
    defer _ = c.close(empty);
    return if (c.dup2(empty, 0) < 0) failure() else taken;
}

fn failure() Error {
    errno.last = c.errno(@as(c_int, -1));
    return error.Io;
}

/// Returns once the other end is closed. Nothing is ever written to it, so that is the only event.
pub fn awaitEnd(descriptor: c.fd_t) void {
    var watched = [_]c.pollfd{.{ .fd = descriptor, .events = c.POLL.IN, .revents = 0 }};
    while (c.poll(&watched, 1, -1) <= 0) {}
}

/// Whether the first process of this process group has ended and been waited for.
pub fn isLeaderGone() bool {
    return c.errno(c.kill(getpgrp(), @enumFromInt(0))) == .SRCH;
}

/// Sends this process SIGTERM, and returns if it is still there after the given milliseconds.
pub fn askToEnd(grace_ms: c_int) void {
    _ = c.kill(c.getpid(), .TERM);
    var none: [0]c.pollfd = .{};
    _ = c.poll(&none, 0, grace_ms);
}

/// Kills this process, and its process group too if it leads one.
pub fn killSelf() void {
    _ = c.kill(if (getpgrp() == c.getpid()) 0 else c.getpid(), .KILL);
}
