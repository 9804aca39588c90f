//! For a host that cannot call a function off its event loop: a thread that sleeps on the
//! attachment's bell and reports through a socket that the loop watches.
//!
//! It stays on the bell between requests, so asking costs the event loop no system call.

const std = @import("std");
const Error = @import("../errors.zig").Error;
const os = @import("../os/os.zig");
const wake = @import("../wake.zig");
const Session = @import("Session.zig");

const Watcher = @This();

signal: os.host.Signal,
started: bool,
/// The ticket that the host waits on, or 0. Tickets are odd.
request: std.atomic.Value(u32),

/// Returns the descriptor to read outcomes from, a byte each. The caller closes it.
pub fn start(session: *Session) Error!i32 {
    const self = &session.watcher;
    if (self.started) return error.BadArgument;
    self.signal = try .init();
    _ = session.guest_count.fetchAdd(1, .seq_cst);
    os.host.startThread(run, session) catch |err| {
        session.leaveAsGuest();
        self.signal.closeReader();
        self.signal.closeWriter();
        return err;
    };
    self.started = true;
    return self.signal.reader;
}

/// Asks for one report. False if the bell has rung already, and none will come.
pub fn ask(session: *Session, ticket: u32) bool {
    const self = &session.watcher;
    self.request.store(ticket, .seq_cst);
    return session.attachment.record.bell.load() == ticket or !self.withdraw(ticket);
}

fn withdraw(self: *Watcher, ticket: u32) bool {
    return self.request.cmpxchgStrong(ticket, 0, .seq_cst, .seq_cst) == null;
}

fn run(argument: ?*anyopaque) callconv(.c) ?*anyopaque {
    const session: *Session = @ptrCast(@alignCast(argument));
    const self = &session.watcher;
    const bell = &session.attachment.record.bell;
    while (!session.closing.load(.seq_cst)) {
        const seen = bell.load();
        const ticket = self.request.load(.seq_cst);
        if (ticket == 0) {
            // Arming changes the word but wakes nobody, and the ring after it finds this thread.
            os.wait(&bell.raw, seen, wake.patrol_interval_ns);
            continue;
        }
        const outcome = wake.sleep(&session.attachment, ticket, wake.patrol_interval_ns);
        if (outcome != .quiet and self.withdraw(ticket)) self.signal.send(@intCast(@intFromEnum(outcome)));
    }
    self.signal.closeWriter();
    session.leaveAsGuest();
    return null;
}
