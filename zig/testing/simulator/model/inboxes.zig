//! An event loop with several waits, which tries again only those that its inbox names. None that
//! could go through is left waiting, and none is tried for a change that does not concern it.

const std = @import("std");
const shmpool = @import("shmpool");
const Error = shmpool.base.errors.Error;
const inbox = shmpool.waking.inbox;
const wake = shmpool.waking.wake;
const Actor = @import("../Actor.zig");
const scheduler = @import("../scheduler.zig");

pub const Wait = struct {
    wait_key: wake.Key,
    attempt: *const fn (*Actor) Error!void,
    is_pending: bool = true,
};

/// A wait that is never over. It shares its set of sleepers with the first of the others.
var idle: struct { wait_key: wake.Key, attempt_count: u32 } = undefined;
var waits: []Wait = undefined;
var slots: [inbox.slot_count]u16 = undefined;

/// Joins the wait keys, which the waits must not have been served on yet.
pub fn begin(actor: *Actor, chosen: []Wait) void {
    waits = chosen;
    idle = .{ .wait_key = wake.narrowed(waits[0].wait_key, 12345), .attempt_count = 0 };
    wake.join(actor.attachment, idle.wait_key);
    for (waits) |wait| wake.join(actor.attachment, wait.wait_key);
}

pub fn open(actor: *Actor) Error!void {
    var wait_keys: [8]u32 = @splat(idle.wait_key);
    var count: usize = 1;
    for (waits) |wait| {
        wait_keys[count] = wait.wait_key;
        count += @intFromBool(wait.is_pending);
    }
    try inbox.open(actor.attachment, wait_keys[0..count]);
}

/// Opens the inbox in a setup, and takes out what opening put in.
pub fn openEmpty(actor: *Actor) Error!void {
    try open(actor);
    _ = inbox.collect(actor.attachment, &slots);
}

/// Serves the waits until all are over, or nothing has happened anywhere for a while.
pub fn serve(actor: *Actor) Error!void {
    const start = scheduler.now;
    var epoch = wake.arm(actor.attachment);
    _ = try attemptAll(actor);
    while (pendingCount() > 0) {
        const outcome = actor.sleep(epoch, start);
        const woken_at = scheduler.now;
        epoch = wake.arm(actor.attachment);
        if (outcome != .forgotten) try attemptNamed(actor);
        if (outcome == .again or scheduler.now != woken_at) continue;
        scheduler.expect(!try attemptAll(actor), "a wait could go through, but its inbox did not name it", .{});
        break;
    }
    for (waits) |wait| if (wait.is_pending) wake.leave(actor.attachment, wait.wait_key);
    wake.leave(actor.attachment, idle.wait_key);
}

/// For a scenario whose inbox is open from the start, and in which nobody departs.
pub fn expectIdleUntried() void {
    scheduler.expect(idle.attempt_count == 0 or scheduler.has_faults, "a wait was tried for a change to another", .{});
}

fn pendingCount() usize {
    var count: usize = 0;
    for (waits) |wait| count += @intFromBool(wait.is_pending);
    return count;
}

fn attemptNamed(actor: *Actor) Error!void {
    const named = inbox.collect(actor.attachment, &slots) orelse opened: {
        try open(actor);
        break :opened inbox.collect(actor.attachment, &slots).?;
    };
    scheduler.log("finds {any} in its inbox", .{named});
    idle.attempt_count += @intFromBool(names(named, idle.wait_key));
    for (waits) |*wait| {
        if (wait.is_pending and names(named, wait.wait_key)) _ = try attempt(actor, wait);
    }
}

fn names(named: []const u16, wait_key: wake.Key) bool {
    return std.mem.findAny(u16, named, &.{ inbox.everything, inbox.slotOf(wait_key) }) != null;
}

/// True if any went through.
fn attemptAll(actor: *Actor) Error!bool {
    var is_any_over = false;
    for (waits) |*wait| {
        if (wait.is_pending and try attempt(actor, wait)) is_any_over = true;
    }
    return is_any_over;
}

fn attempt(actor: *Actor, wait: *Wait) Error!bool {
    wait.attempt(actor) catch |err| return if (err == error.WouldBlock) false else err;
    wait.is_pending = false;
    wake.leave(actor.attachment, wait.wait_key);
    return true;
}
