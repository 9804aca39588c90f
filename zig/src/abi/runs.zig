//! Exports for a host that runs one program after another on the same thread, as `deno run --watch` does.

const std = @import("std");
const os = @import("../os/os.zig");
const Session = @import("Session.zig");
const store_handles = @import("store_handles.zig");

/// Returns 1 if the command line asks for restarts, or cannot be read.
pub fn may_restart() f64 {
    var buffer: [8192]u8 = undefined;
    var arguments = std.mem.splitScalar(u8, os.host.commandLine(&buffer) orelse return 1, 0);
    while (arguments.next()) |argument| {
        for ([_][]const u8{ "--watch", "--hmr", "--unstable-hmr" }) |flag| if (std.mem.startsWith(u8, argument, flag)) return 1;
    }
    return 0;
}

/// Closes the segments and stores that JavaScript opened on this thread, as the end of the thread would.
pub fn end() void {
    Session.closeAllOfThisThread(.javascript);
    store_handles.closeAllOfThisThread();
}
