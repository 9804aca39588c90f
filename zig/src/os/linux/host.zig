//! What the exported library needs of the process it is loaded into.

const std = @import("std");
const Error = @import("../../base/errors.zig").Error;
const Path = @import("../Path.zig");
const errno = @import("../posix/errno.zig");
const process = @import("../posix/process.zig");
const directory = @import("directory.zig");
const wake_socket = @import("wake_socket.zig");

const Hook = process.Hook;
const check = errno.check;
const linux = std.os.linux;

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

/// A thread as the kernel numbers it.
pub const Task = i32;

pub fn currentTask() Task {
    return linux.gettid();
}

/// Returns once another thread of this process has been seen asleep, or has run for 2 ms. It is then past any short
/// stretch of code that it was in, even if it had been preempted there. It gives up after a second.
pub fn awaitProgress(task: Task) void {
    const start = runTimeOf(task);
    for (0..1000) |_| {
        const state = stateOf(task) orelse return process.sleepThrough(process.progress_guess_ns);
        // A thread that waits for a page is in the state D.
        if ((state != 'R' and state != 'D') or runTimeOf(task) -| start >= 2 * std.time.ns_per_ms) return;
        process.sleepThrough(std.time.ns_per_ms);
    }
}

fn runTimeOf(task: Task) u64 {
    // This is how the kernel numbers the clock of one thread's time on a core.
    const clock: isize = ~task << 3 | 6;
    var time: linux.timespec = .{ .sec = 0, .nsec = 0 };
    _ = linux.syscall2(.clock_gettime, @bitCast(clock), @intFromPtr(&time));
    return @intCast(time.sec * std.time.ns_per_s + time.nsec);
}

fn stateOf(task: Task) ?u8 {
    var buffer: [64]u8 = undefined;
    const path = std.fmt.bufPrintSentinel(&buffer, "/proc/self/task/{d}/stat", .{task}, 0) catch return null;
    const descriptor: i32 = @intCast(check(linux.open(path, .{ .CLOEXEC = true }, 0)) catch return null);
    defer _ = linux.close(descriptor);
    const text = buffer[0 .. check(linux.read(descriptor, &buffer, buffer.len)) catch return null];
    // The state follows the thread's name, which is in parentheses and may contain them.
    const index = 2 + (std.mem.lastIndexOfScalar(u8, text, ')') orelse return null);
    return if (index < text.len) text[index] else null;
}

pub fn yield() void {
    _ = linux.sched_yield();
}

/// The free and total space of a file's filesystem, or of the segments' directory if `descriptor` is null. Returns null
/// if it has no limit.
pub fn filesystemRoom(descriptor: ?i32) ?Room {
    var found: directory.Statfs = undefined;
    const result = if (descriptor) |open|
        linux.syscall2(.fstatfs, @intCast(open), @intFromPtr(&found))
    else
        linux.syscall2(.statfs, @intFromPtr(Path.currentDirectory().ptr), @intFromPtr(&found));
    if (linux.errno(result) != .SUCCESS or found.blocks == 0) return null;
    return .{ .free = found.available *| found.block_size, .total = found.blocks *| found.block_size };
}

/// Calls `visit(context, path)` for each file of the segments' directory that starts with `prefix`.
pub fn listFiles(prefix: []const u8, context: anytype, comptime visit: anytype) Error!void {
    try Path.requireDirectory();
    var mark_buffer: directory.Mark = undefined;
    const mark = directory.mark(&mark_buffer);
    const flags: linux.O = .{ .DIRECTORY = true, .CLOEXEC = true };
    const descriptor: i32 = @intCast(try check(linux.open(Path.currentDirectory(), flags, 0)));
    defer _ = linux.close(descriptor);
    var buffer: [8192]u8 align(8) = undefined;
    while (true) {
        const length = try check(linux.getdents64(descriptor, &buffer, buffer.len));
        if (length == 0) return;
        var offset: usize = 0;
        while (offset < length) {
            const entry: *linux.dirent64 = @ptrCast(@alignCast(&buffer[offset]));
            const whole = std.mem.sliceTo(buffer[offset + @offsetOf(linux.dirent64, "name") ..], 0);
            offset += entry.reclen;
            const name = std.mem.cutPrefix(u8, whole, mark) orelse continue;
            if (std.mem.startsWith(u8, name, prefix)) visit(context, &Path.init("", name));
        }
    }
}

/// This process's arguments, with a zero after each. Null if they cannot be read, or do not fit.
pub fn commandLine(buffer: []u8) ?[]const u8 {
    const descriptor: i32 = @intCast(check(linux.open("/proc/self/cmdline", .{ .CLOEXEC = true }, 0)) catch return null);
    defer _ = linux.close(descriptor);
    const length = check(linux.read(descriptor, buffer.ptr, buffer.len)) catch return null;
    return if (length < buffer.len) buffer[0..length] else null;
}

extern "c" fn __cxa_at_quick_exit(hook: Hook, library: ?*anyopaque) c_int;
extern "c" fn at_quick_exit(hook: Hook) c_int;

/// Call once. Deno leaves through `exit` and Bun through `quick_exit`.
pub fn installExitHooks(process_ends: Hook, thread_ends: *const fn (*anyopaque) callconv(.c) void) void {
    process.installExitHooks(process_ends, thread_ends);
    _ = if (@import("builtin").abi.isMusl()) at_quick_exit(process_ends) else __cxa_at_quick_exit(process_ends, null);
}

/// A way for a native thread to wake an event loop, which watches and owns `reader`.
pub const Signal = struct {
    reader: i32,
    writer: i32,
    /// The name by which `os.sendWakeUp` reaches the reader too, or 0.
    socket_name: u64 = 0,
    secret: u64 = 0,

    /// Given a secret, it tries to open a wake socket, whose reader gets datagrams that end in the byte. Otherwise it
    /// makes a socket pair.
    pub fn init(secret: ?u64) Error!Signal {
        if (secret) |known| if (initWakeSocket(known)) |signal| return signal else |_| {};
        var pair: [2]i32 = undefined;
        _ = try check(linux.socketpair(linux.AF.UNIX, linux.SOCK.STREAM | linux.SOCK.NONBLOCK | linux.SOCK.CLOEXEC, 0, &pair));
        return .{ .reader = pair[0], .writer = pair[1] };
    }

    fn initWakeSocket(secret: u64) Error!Signal {
        const name = @import("../linux.zig").random() | 1;
        const reader = try wake_socket.open(name, secret);
        errdefer _ = linux.close(reader);
        // The thread sends from the wake socket itself, because that can fail only while the reader already has
        // something to read.
        const writer = try check(linux.fcntl(reader, linux.F.DUPFD_CLOEXEC, 0));
        return .{ .reader = reader, .writer = @intCast(writer), .socket_name = name, .secret = secret };
    }

    pub fn send(self: Signal, byte: u8) void {
        if (self.socket_name != 0) {
            _ = wake_socket.sendWakeUpFrom(self.writer, self.socket_name, self.secret, byte);
        } else _ = linux.sendto(self.writer, &[_]u8{byte}, 1, linux.MSG.NOSIGNAL, null, 0);
    }

    /// Reads once, and returns the last byte. Null if there was nothing to read.
    pub fn read(self: Signal) ?u8 {
        return process.readLastByte(self.reader);
    }

    pub fn closeWriter(self: Signal) void {
        _ = linux.close(self.writer);
    }

    pub fn closeReader(self: Signal) void {
        _ = linux.close(self.reader);
    }
};
