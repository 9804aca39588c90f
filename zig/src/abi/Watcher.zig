//! Wakes an event loop through a socket that it watches.
//!
//! Peers that can reach the socket write to it themselves. A thread sleeps on the attachment's futex word, to pass on
//! the wake-ups of other peers and to notice deaths. The thread stays on the futex word between requests, so a request
//! costs the event loop no system call.

const std = @import("std");
const Error = @import("../base/errors.zig").Error;
const os = @import("../os/os.zig");
const wake = @import("../waking/wake.zig");
const Session = @import("Session.zig");

const Watcher = @This();

signal: os.host.Signal,
started: bool,
/// The epoch that the host is waiting on, or 0 for none. Epochs are odd.
request: std.atomic.Value(u32),

/// Starts the thread and returns a descriptor, which the caller must close. The last byte of each read from it is a
/// `wake.Outcome`.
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

/// Asks for a report of the next wake-up. Returns false if that has happened already, and no report will come.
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
            // Arming changes the word without waking this thread, so it is still here for the wake-up that follows.
            os.wait(&futex_word.raw, seen, wake.liveness_interval_ns);
            continue;
        }
        const outcome = wake.sleep(&session.attachment, epoch, wake.liveness_interval_ns);
        // Trouble is reported even if the request has changed. While peers write to the wake socket directly, this
        // thread's epoch is seldom the latest.
        if (outcome != .quiet and (self.withdraw(epoch) or outcome == .trouble)) self.signal.send(@intCast(@intFromEnum(outcome)));
    }
    self.signal.closeWriter();
    session.leaveAsGuest();
    return null;
}
