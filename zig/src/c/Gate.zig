//! Lets one thread at a time into an attachment, and refuses a second.
//!
//! A lock's atomic instruction would cost as much as an allocation, so the opener is favoured. It marks a call with
//! plain stores to `is_busy`. On the fast paths, which never wait, it marks nothing, because even those stores cost a
//! tenth. The first other thread to call ends that favour for good. It then waits until the opener has slept or has run
//! on for a while, by when the opener has left any fast path and its stores are visible. From then on each call takes
//! `holder` with a CAS.
//!
//! Gates are static, so a call that races with a close touches no freed memory.

const std = @import("std");
const Session = @import("../abi/Session.zig");
const Attachment = @import("../core/Attachment.zig");
const os = @import("../os/os.zig");
const wake = @import("../waking/wake.zig");
const Local = @import("Local.zig");

const Gate = @This();
const Atomic = std.atomic.Value;
const host = os.host;

/// The opener's `passOf` while it is favoured and the session needs no attention. The fault guard clears the low half
/// in place of the session's own word, so a fast path has only this to check. Each gate has a cache line to itself.
pass: Atomic(u64) align(64) = .init(0),
session: ?*Session = null,
opener: usize = 0,
opener_task: host.Task = 0,
/// Whether the opener is in a call by favour. No other thread writes it.
is_busy: Atomic(bool) = .init(false),
/// The thread that is in a call without favour, or 0.
holder: Atomic(usize) = .init(0),
/// The session's id, or 0 once a thread has begun to close it.
open_id: Atomic(u32) = .init(0),
/// Only the holder touches it.
is_favoured: bool = false,
admits_others: bool = false,

var table: [host.attachment_count_max]Gate = @splat(.{});

inline fn of(id: u32) *Gate {
    return &table[Session.indexOf(id)];
}

/// The calling thread and an id in one word. What tells the ids of one gate apart lands above the thread's bits, and
/// the low half is never 0.
inline fn passOf(id: u32) u64 {
    return host.threadMark() +% (@as(u64, id) << 34) +% 1;
}

/// Whether the calling thread may run a fast path, with no more ado.
pub inline fn isFavoured(id: u32) bool {
    return of(id).pass.load(.monotonic) == passOf(id);
}

/// Sets up the gate of a session that the calling thread has just opened.
pub fn open(session: *Session, admits_others: bool) void {
    const self = of(session.id);
    self.* = .{ .opener = host.threadMark(), .opener_task = host.currentTask(), .session = session, .open_id = .init(session.id), .is_favoured = true, .admits_others = admits_others };
    session.attachment.mapping.ready_id = @ptrCast(&self.pass);
}

/// The way in for the favoured opener. False means to try `enterSlowly`. Otherwise follow with `leaveQuickly`.
pub inline fn enterQuickly(id: u32) bool {
    if (!isFavoured(id)) return false;
    of(id).is_busy.store(true, .monotonic);
    // This keeps the compiler from putting the store off.
    asm volatile ("" ::: .{ .memory = true });
    return true;
}

pub inline fn leaveQuickly(id: u32) void {
    of(id).is_busy.store(false, .release);
}

/// The attachment of a gate that the caller has entered.
pub inline fn attachmentOf(id: u32) *Attachment {
    return &of(id).session.?.attachment;
}

/// The way in for any thread. Follow with `leaveSlowly`.
pub noinline fn enterSlowly(id: u32) error{ Closed, Corrupt, WrongThread }!void {
    const self = of(id);
    if (!isOpen(id)) return error.Closed;
    const is_admitted = (self.admits_others or self.opener == host.threadMark()) and self.take();
    if (!is_admitted) return if (isOpen(id)) error.WrongThread else error.Closed;
    errdefer leaveSlowly(id);
    if (!isOpen(id)) return error.Closed;
    // The session clears this again if it needs attention.
    if (self.is_favoured) self.pass.store(passOf(id), .seq_cst);
    if (Session.enterSlowly(id) == null) return error.Corrupt;
}

pub fn leaveSlowly(id: u32) void {
    of(id).holder.store(0, .release);
}

/// The session is asked too, because the child of a fork inherits the gates but not the sessions.
fn isOpen(id: u32) bool {
    return Session.exists(id) and of(id).open_id.load(.seq_cst) == id;
}

/// Returns false if another thread is in a call. A thread can find itself in one, when a signal handler calls `exit`.
fn take(self: *Gate) bool {
    const thread = host.threadMark();
    if (self.holder.cmpxchgStrong(0, thread, .seq_cst, .seq_cst)) |holder| return holder == thread;
    if (thread == self.opener) return true;
    if (self.is_favoured) {
        self.is_favoured = false;
        self.pass.store(0, .seq_cst);
        host.awaitProgress(self.opener_task);
    }
    if (!self.is_busy.load(.acquire)) return true;
    self.holder.store(0, .release);
    return false;
}

/// Refuses all further calls, and waits for the one that another thread may be in. Returns false if the session is
/// closed, or if another thread is closing it.
pub fn shut(id: u32) bool {
    const self = of(id);
    if (!isOpen(id) or self.open_id.cmpxchgStrong(id, 0, .seq_cst, .seq_cst) != null) return false;
    while (!self.take()) {
        // The call will never end, so what the session holds is left to recovery.
        if (os.isLastThread()) return false;
        const session = Session.enterAsGuest(id) orelse return false;
        wake.wakeUp(&session.attachment, session.attachment.record);
        session.leaveAsGuest();
        os.pause(50_000);
    }
    self.pass.store(0, .seq_cst);
    return true;
}

/// Whether another thread is waiting in `shut` for the current call to end.
pub fn isShutting(attachment: *Attachment) bool {
    const id = Local.sessionOf(attachment).id;
    return of(id).open_id.load(.seq_cst) != id;
}
