//! Makes `ulimit -f` an error. A call that would take a file past that limit raises SIGXFSZ, which ends the process by
//! default, and fails with EFBIG otherwise.

const std = @import("std");
const limits = @import("../limits.zig");

const c = std.c;

/// Call it before a file may grow. It does nothing without a limit, or if the host has its own plan for the signal.
/// Unlike an ignored signal, a handler is not passed on to the programs that the host starts.
pub fn survive() void {
    if (limits.softLimit(.FSIZE) == null) return;
    var action: c.Sigaction = undefined;
    if (c.sigaction(.XFSZ, null, &action) != 0 or action.handler.handler != c.SIG.DFL) return;
    @import("process.zig").keepLoaded();
    action = .{ .handler = .{ .handler = ignore }, .mask = std.posix.sigemptyset(), .flags = c.SA.RESTART | c.SA.ONSTACK };
    _ = c.sigaction(.XFSZ, &action, null);
}

fn ignore(_: c.SIG) callconv(.c) void {}
