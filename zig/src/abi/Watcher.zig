//! Waking an event loop through a socket that it watches. Peers that can reach the socket write to
//! it themselves. A thread sleeps on the attachment's bell for those that cannot, and for the dead.
//!
//! It stays on the bell between requests, so asking costs the event loop no system call.

const std = @import("std");
const Error = @import("../base/errors.zig").Error;
const os = @import("../os/os.zig");
const wake = @import("../waking/wake.zig");
const Session = @import("Session.zig");

const Watcher = @This();

signal: os.host.Signal,
started: bool,
/// The ticket that the host waits on, or 0. Tickets are odd.
request: std.atomic.Value(u32),

/// Returns the descriptor to read outcomes from: the last byte of each read. The caller closes it.
pub fn start(session: *Session, datagrams: bool) Error!i32 {
    const self = &session.watcher;
    if (self.started) return error.BadArgument;
    self.signal = try .init(if (datagrams) session.attachment.identity.seed else null);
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

/// Asks for a report. False if the bell has rung already, and none will come.
pub fn ask(session: *Session, ticket: u32) bool {
    const self = &session.watcher;
    session.attachment.record.door.store(self.signal.door);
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
        // Trouble is news under any ticket: with peers at the door, this one is seldom the latest.
        if (outcome != .quiet and (self.withdraw(ticket) or outcome == .trouble)) self.signal.send(@intCast(@intFromEnum(outcome)));
    }
    self.signal.closeWriter();
    session.leaveAsGuest();
    return null;
}
