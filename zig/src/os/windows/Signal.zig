//! A way for a native thread to wake an event loop.
//!
//! No runtime can watch a handle that it is given, so JavaScript gets a named pipe to connect to:
//! `\\.\pipe\shmpool-PID-READER`. What is sent before it has connected is lost, so it must look for itself then. A
//! program in C gets an event to wait for, and `reader` is its handle.

const std = @import("std");
const Error = @import("../../base/errors.zig").Error;
const failure = @import("failure.zig");
const process = @import("process.zig");
const security = @import("security.zig");
const WidePath = @import("WidePath.zig");
const win32 = @import("win32.zig");

const Signal = @This();

reader: i32,
handle: win32.HANDLE,
is_event: bool,
/// For an event: one more than the highest byte that was sent since the last read, or 0.
unread: std.atomic.Value(u32) = .init(0),
/// For an event: how many of its two ends are open.
end_count: std.atomic.Value(u32) = .init(2),
/// Always 0, because peers cannot write to it.
socket_name: u64 = 0,

/// It makes an event for a host that would take datagrams, which is what a secret says.
pub fn init(secret: ?u64) Error!Signal {
    return (if (secret != null) initEvent() else initPipe()) catch error.Io;
}

fn initEvent() failure.Error!Signal {
    const CREATE_EVENT_MANUAL_RESET, const EVENT_MODIFY_STATE = .{ 1, 2 };
    const handle = win32.CreateEventExW(null, null, CREATE_EVENT_MANUAL_RESET, win32.SYNCHRONIZE | EVENT_MODIFY_STATE) orelse return failure.fromSystem();
    // A handle has no more than 32 significant bits.
    return .{ .reader = @intCast(@intFromPtr(handle)), .handle = handle, .is_event = true };
}

fn initPipe() failure.Error!Signal {
    const PIPE_ACCESS_DUPLEX, const FILE_FLAG_FIRST_PIPE_INSTANCE, const PIPE_NOWAIT, const PIPE_REJECT_REMOTE_CLIENTS = .{ 3, 0x80000, 1, 8 };
    const number: u30 = @truncate(process.random());
    var buffer: [64]u8 = undefined;
    const name: WidePath = try .plain(std.fmt.bufPrint(&buffer, "\\\\.\\pipe\\shmpool-{d}-{d}", .{ win32.GetCurrentProcessId(), number }) catch unreachable);
    var grant: security.Grant = undefined;
    try grant.init(0o600);
    const made = win32.CreateNamedPipeW(&name.units, PIPE_ACCESS_DUPLEX | FILE_FLAG_FIRST_PIPE_INSTANCE, PIPE_NOWAIT | PIPE_REJECT_REMOTE_CLIENTS, 1, 4096, 0, 0, &grant.attributes);
    return .{ .reader = number, .handle = try failure.checkHandle(made), .is_event = false };
}

pub fn send(self: *Signal, byte: u8) void {
    if (self.is_event) {
        _ = self.unread.fetchMax(@as(u32, byte) + 1, .seq_cst);
        _ = win32.SetEvent(self.handle);
    } else {
        // A full pipe takes nothing, but then the reader has something to read already.
        var count: u32 = 0;
        _ = win32.WriteFile(self.handle, &[_]u8{byte}, 1, &count, null);
    }
}

/// Resets the event, and returns the highest byte that was sent. Null if there was none.
pub fn read(self: *Signal) ?u8 {
    _ = win32.ResetEvent(self.handle);
    const unread = self.unread.swap(0, .seq_cst);
    return if (unread == 0) null else @intCast(unread - 1);
}

pub fn closeWriter(self: *Signal) void {
    if (!self.is_event or self.end_count.fetchSub(1, .seq_cst) == 1) _ = win32.CloseHandle(self.handle);
}

pub fn closeReader(self: *Signal) void {
    if (self.is_event) self.closeWriter();
}
