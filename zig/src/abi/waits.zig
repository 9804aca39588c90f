//! Exports for waiting. `waking/wake.zig` has the protocol.

const Error = @import("../base/errors.zig").Error;
const inbox = @import("../waking/inbox.zig");
const os = @import("../os/os.zig");
const wake = @import("../waking/wake.zig");
const convention = @import("convention.zig");
const Session = @import("Session.zig");
const Watcher = @import("Watcher.zig");

pub const tables = .{ .INBOX_SLOT_COUNT = inbox.slot_count, .INBOX_EVERYTHING = inbox.everything, .LIVENESS_INTERVAL = wake.liveness_interval_ns / 1_000_000 };

/// Starts waiting on a key, and returns the key's slot in the inbox.
pub fn join(session: *Session, wait_key: u32) i32 {
    wake.join(&session.attachment, @truncate(wait_key));
    return inbox.slotOf(@truncate(wait_key));
}

pub fn leave(session: *Session, wait_key: u32) void {
    wake.leave(&session.attachment, @truncate(wait_key));
}

/// Opens the inbox. `wait_keys` has a `u32` for each wait that has joined.
pub fn open_inbox(session: *Session, wait_keys: [*]const u8, count: u32) Error!void {
    try inbox.open(&session.attachment, @as([*]const u32, @ptrCast(@alignCast(wait_keys)))[0..count]);
}

/// Empties the inbox into `slots`, which has room for a `u16` for every slot, and returns how many were set. `NotFound`
/// means that the inbox is closed.
pub fn collect(session: *Session, slots: [*]u8) Error!i32 {
    return @intCast((inbox.collect(&session.attachment, @ptrCast(@alignCast(slots))) orelse return error.NotFound).len);
}

/// Arms the futex word, and returns the epoch to pass to `sleep` or `ask_watcher`.
pub fn arm(session: *Session) f64 {
    return convention.double(wake.arm(&session.attachment));
}

/// Lets another thread have the core, if one is waiting for it.
pub fn yield() void {
    os.host.yield();
}

/// Milliseconds on the monotonic clock. It is here because a test runner can fake every clock that JavaScript has.
pub fn clock() f64 {
    return convention.double(os.now()) / 1e6;
}

/// Ends this attachment's own sleeps.
pub fn interrupt(session: *Session) void {
    wake.wakeUp(&session.attachment, session.attachment.record);
}

/// Returns a `wake.Outcome` after `timeout` milliseconds at most. Any thread may call it, also
/// after the session has closed.
pub fn sleep(id: u32, epoch: f64, timeout: f64) Error!i32 {
    const session = Session.enterAsGuest(id) orelse return error.Closed;
    defer session.leaveAsGuest();
    wake.stopUsingSocket(&session.attachment);
    const timeout_ns = convention.integer(timeout * 1e6) catch wake.liveness_interval_ns;
    return @intFromEnum(wake.sleep(&session.attachment, @truncate(try convention.integer(epoch)), timeout_ns));
}

/// Returns the descriptor on which the watcher reports. With `datagrams` it may be a datagram socket,
/// through which peers report too.
pub fn start_watcher(session: *Session, datagrams: u32) Error!i32 {
    return Watcher.start(session, datagrams != 0);
}

/// Returns 1 if a report will come, or 0 if the attachment has been woken already.
pub fn ask_watcher(session: *Session, epoch: f64) Error!i32 {
    return @intFromBool(Watcher.ask(session, @truncate(try convention.integer(epoch))));
}
