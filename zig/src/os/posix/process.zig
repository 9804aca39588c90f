//! Threads and hooks in the process that the library is loaded into.

const std = @import("std");
const builtin = @import("builtin");
const Error = @import("../../base/errors.zig").Error;
const errno = @import("errno.zig");

const c = std.c;

pub const attachment_count_max = @import("fault_guard.zig").mapping_count_max;

/// A mutex for the threads of one process. It needs no recovery, because they stop and die together.
pub const Mutex = struct {
    inner: c.pthread_mutex_t = .{},

    pub fn lock(self: *Mutex) void {
        _ = c.pthread_mutex_lock(&self.inner);
    }

    pub fn unlock(self: *Mutex) void {
        _ = c.pthread_mutex_unlock(&self.inner);
    }
};

pub fn lastErrorName() []const u8 {
    return std.enums.tagName(c.E, errno.last) orelse "UNKNOWN";
}

pub fn cpuCount() u32 {
    return @intCast(std.Thread.getCpuCount() catch 1);
}

pub fn threadId() usize {
    return @intFromPtr(c.pthread_self());
}

/// A number that no other living thread has, and that is never 0. On Linux it costs one instruction instead of a call.
pub inline fn threadMark() usize {
    if (builtin.os.tag != .linux) return threadId();
    return switch (builtin.cpu.arch) {
        .x86_64 => asm ("movq %%fs:0, %[mark]"
            : [mark] "=r" (-> usize),
        ),
        .aarch64 => asm ("mrs %[mark], tpidr_el0"
            : [mark] "=r" (-> usize),
        ),
        else => threadId(),
    };
}

/// Sleeps for the whole time, which must be under a second, whatever signals arrive.
pub fn sleepThrough(nanoseconds: u32) void {
    var left: c.timespec = .{ .sec = 0, .nsec = nanoseconds };
    while (c.errno(c.nanosleep(&left, &left)) == .INTR) {}
}

/// How long `awaitProgress` gives a thread that it cannot observe.
pub const progress_guess_ns = 20 * std.time.ns_per_ms;

/// Reads once from the reader of a `Signal`, and returns the last byte. Null if there was nothing to read.
pub fn readLastByte(descriptor: i32) ?u8 {
    var bytes: [16]u8 = undefined;
    const length = c.read(descriptor, &bytes, bytes.len);
    return if (length > 0) bytes[@intCast(length - 1)] else null;
}

pub const Room = struct { free: u64, total: u64 };

pub const Hook = *const fn () callconv(.c) void;
const DlInfo = extern struct { file: [*:0]const u8, base: usize, symbol: usize, address: usize };

extern "c" fn dladdr(address: *const anyopaque, info: *DlInfo) c_int;
extern "c" fn __cxa_atexit(hook: Hook, argument: ?*anyopaque, library: ?*anyopaque) c_int;

var thread_hook: ThreadHook = undefined;

/// Keeps the library loaded. Deno closes a library when the Worker that opened it ends, but the hooks must outlive
/// that.
pub fn keepLoaded() void {
    var info: DlInfo = undefined;
    if (dladdr(&keepLoaded, &info) != 0) _ = c.dlopen(info.file, .{ .LAZY = true, .NOLOAD = true, .NODELETE = true });
}

/// A function that runs when a thread that has armed it ends.
pub const ThreadHook = struct {
    key: c.pthread_key_t,

    pub fn init(thread_ends: *const fn (*anyopaque) callconv(.c) void) ThreadHook {
        keepLoaded();
        var self: ThreadHook = undefined;
        _ = c.pthread_key_create(&self.key, thread_ends);
        return self;
    }

    pub fn arm(self: *ThreadHook) void {
        _ = c.pthread_setspecific(self.key, self);
    }
};

/// Call once. `process_ends` runs at `exit`.
pub fn installExitHooks(process_ends: Hook, thread_ends: *const fn (*anyopaque) callconv(.c) void) void {
    thread_hook = .init(thread_ends);
    _ = __cxa_atexit(process_ends, null, null);
}

/// Call once. `child_starts` runs in the child of each `fork`.
pub fn installForkHook(child_starts: *const fn () callconv(.c) void) void {
    _ = c.pthread_atfork(null, null, child_starts);
}

/// Asks for the thread hook to run when the calling thread ends.
pub fn watchThisThread() void {
    thread_hook.arm();
}

/// Starts a detached thread that takes none of the host's asynchronous signals.
pub fn startThread(entry: *const fn (?*anyopaque) callconv(.c) ?*anyopaque, argument: *anyopaque) Error!void {
    var blocked = std.posix.sigfillset();
    std.posix.sigdelset(&blocked, .BUS);
    var before: c.sigset_t = undefined;
    _ = c.pthread_sigmask(c.SIG.SETMASK, &blocked, &before);
    defer _ = c.pthread_sigmask(c.SIG.SETMASK, &before, &blocked);
    var thread: c.pthread_t = undefined;
    const result = c.pthread_create(&thread, null, entry, argument);
    if (result != .SUCCESS) {
        errno.last = result;
        return error.Io;
    }
    _ = c.pthread_detach(thread);
}
