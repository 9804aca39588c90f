//! What the exported library needs of the process it is loaded into.

const std = @import("std");
const Error = @import("../../base/errors.zig").Error;
const Path = @import("../Path.zig");
const apple = @import("../platform.zig").apple;
const check = @import("../posix/errno.zig").check;
const process = @import("../posix/process.zig");
const calls = @import("calls.zig");
const folder = @import("folder.zig");

const c = std.c;

pub const attachment_count_max = process.attachment_count_max;
pub const Mutex = process.Mutex;
pub const Room = process.Room;
pub const ThreadHook = process.ThreadHook;
pub const cpuCount = process.cpuCount;
pub const lastErrorName = process.lastErrorName;
pub const startThread = process.startThread;
pub const threadId = process.threadId;
pub const threadMark = process.threadMark;
pub const watchThisThread = process.watchThisThread;
pub const installForkHook = process.installForkHook;
pub const installExitHooks = apple.installExitHooks;

pub const Task = u0;

pub fn currentTask() Task {
    return 0;
}

/// As on Linux, but by a guess at the time.
pub fn awaitProgress(_: Task) void {
    process.sleepThrough(process.progress_guess_ns);
}

pub fn yield() void {
    _ = c.sched_yield();
}

/// The free and total space of a file's filesystem, or of the segments' directory if `descriptor` is null. Returns null
/// if it has no limit.
pub fn filesystemRoom(descriptor: ?i32) ?Room {
    if (descriptor) |open| return apple.room(open);
    const opened: i32 = @intCast(check(calls.open(Path.directory, .{ .DIRECTORY = true, .CLOEXEC = true }, 0)) catch return null);
    defer _ = calls.close(opened);
    return apple.room(opened);
}

/// Calls `visit(context, path)` for each segment's file of this boot that starts with `prefix`.
pub fn listFiles(prefix: []const u8, context: anytype, comptime visit: anytype) Error!void {
    const walk: folder.Walk = try .init();
    defer walk.deinit();
    while (walk.next()) |entry| {
        if (!entry.of_this_boot or std.mem.startsWith(u8, entry.name, folder.draft_prefix)) continue;
        if (std.mem.startsWith(u8, entry.name, prefix)) visit(context, &Path.init("", entry.name));
    }
}

/// Always null, because there is no /proc to read it from.
pub fn commandLine(_: []u8) ?[]const u8 {
    return null;
}

/// A way for a native thread to wake an event loop, which watches and owns `reader`.
pub const Signal = struct {
    reader: i32,
    writer: i32,
    /// Always 0, because a socket with a name would be a file here, which a kill would leave behind.
    socket_name: u64 = 0,

    pub fn init(_: ?u64) Error!Signal {
        var pair: [2]i32 = undefined;
        _ = try check(calls.result(c.socketpair(c.AF.UNIX, c.SOCK.STREAM, 0, &pair)));
        errdefer for (pair) |end| {
            _ = calls.close(end);
        };
        for (pair) |end| {
            _ = try check(calls.result(c.fcntl(end, c.F.SETFD, @as(c_int, c.FD_CLOEXEC))));
            _ = try check(calls.result(c.fcntl(end, c.F.SETFL, @as(c_int, @bitCast(c.O{ .NONBLOCK = true })))));
        }
        return .{ .reader = pair[0], .writer = pair[1] };
    }

    pub fn send(self: Signal, byte: u8) void {
        _ = c.send(self.writer, &byte, 1, c.MSG.NOSIGNAL);
    }

    /// Reads once, and returns the last byte. Null if there was nothing to read.
    pub fn read(self: Signal) ?u8 {
        return process.readLastByte(self.reader);
    }

    pub fn closeWriter(self: Signal) void {
        _ = calls.close(self.writer);
    }

    pub fn closeReader(self: Signal) void {
        _ = calls.close(self.reader);
    }
};
