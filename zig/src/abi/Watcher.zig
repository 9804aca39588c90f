//! Waking an event loop through a socket that it watches. Peers that can reach the socket write to
//! it themselves. A thread sleeps on the attachment's futex word for those that cannot, and for the dead.
//!
//! It stays on the futex word between requests, so asking costs the event loop no system call.

const std = @import("std");
const Error = @import("../base/errors.zig").Error;
const os = @import("../os/os.zig");
const wake = @import("../waking/wake.zig");
const Session = @import("Session.zig");

const Watcher = @This();

signal: os.host.Signal,
started: bool,
/// The epoch that the host waits on, or 0. Epochs are odd.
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

/// Asks for a report. False if the futex word has rung already, and none will come.
pub fn ask(session: *Session, epoch: u32) bool {
    const self = &session.watcher;
    session.attachment.record.wake_socket.store(self.signal.socket_name);
    self.request.store(epoch, .seq_cst);
    return session.attachment.record.futex_word.load() == epoch or !self.withdraw(epoch);
}

fn withdraw(self: *Watcher, epoch: u32) bool {
    return self.request.cmpxchgStrong(epoch, 0, .seq_cst, .seq_cst) == null;
}

fn run(argument: ?*anyopaque) callconv(.c) ?*anyopaque {
    const session: *Session = @ptrCast(@alignCast(argument));
    const self = &session.watcher;
    const futex_word = &session.attachment.record.futex_word;
    while (!session.closing.load(.seq_cst)) {
        const seen = futex_word.load();
        const epoch = self.request.load(.seq_cst);
        if (epoch == 0) {
            // Arming changes the word but wakes nobody, and the ring after it finds this thread.
            os.wait(&futex_word.raw, seen, wake.liveness_interval_ns);
            continue;
        }
        const outcome = wake.sleep(&session.attachment, epoch, wake.liveness_interval_ns);
        // Trouble is news under any epoch: with peers at the wake socket, this one is seldom the latest.
        if (outcome != .quiet and (self.withdraw(epoch) or outcome == .trouble)) self.signal.send(@intCast(@intFromEnum(outcome)));
    }
    self.signal.closeWriter();
    session.leaveAsGuest();
    return null;
}
