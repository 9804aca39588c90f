//! A queue and its dead-letter queue. A job that was sent is in exactly one of them until it is acknowledged, has one
//! holder at a time, and moves after its last attempt and no sooner. A job that waits is found by the next receiver.

const std = @import("std");
const shmpool = @import("shmpool");
const Channel = shmpool.channel.Channel;
const jobs = shmpool.channel.jobs;
const Queue = shmpool.channel.Queue;
const Error = shmpool.base.errors.Error;
const Place = shmpool.heap.Heap.Place;
const objects = shmpool.names.objects;
const reference = shmpool.core.reference;
const Actor = @import("../Actor.zig");
const Process = @import("../schedule.zig").Process;
const scheduler = @import("../scheduler.zig");
const blocks = @import("blocks.zig");
const history = @import("history.zig");

const expect = scheduler.expect;

pub const Which = enum { main, dead };
const names = [_][]const u8{ "jobs", "jobs.dead" };

/// The system blocks that jobs and their moves take, for `warm.caches`.
pub const block_sizes = [_]u64{ 48, @sizeOf(jobs.Job) };

pub const Job = struct {
    block: u64,
    is_sent: bool = false,
    /// The queue that last gave it out, and the number of that attempt.
    queue: Which = .main,
    attempt: u64 = 0,
    holder: ?Process = null,
    lease: Place = undefined,
    /// Its holder has begun to acknowledge it.
    is_done: bool = false,
};

var all: history.List(Job, 64) = .{};
var attempts: ?u32 = null;
/// Receives that are under way, or whose process died in them.
var receiving: u32 = 0;
var is_removed: [names.len]bool = undefined;

pub fn reset() void {
    all.count = 0;
    attempts = null;
    receiving = 0;
    is_removed = @splat(false);
}

/// The dead-letter queue has room for one job.
pub fn open(actor: *Actor, attempt_count: u32) Error!void {
    attempts = attempt_count;
    actor.opened.queues[1] = try Queue.open(actor.attachment, .{ .name = names[1], .capacity = 1 }, true);
    actor.opened.queues[0] = try Queue.open(actor.attachment, .{ .name = names[0], .capacity = 2, .attempts = attempt_count }, true);
}

pub fn close(actor: *Actor) Error!void {
    for (&actor.opened.queues) |*opened| try actor.closeObject(opened);
}

fn at(actor: *Actor, which: Which) Error!Queue {
    return .at(actor.attachment, actor.opened.queues[@intFromEnum(which)].?.object.handle);
}

pub fn send(actor: *Actor) Error!void {
    const held = try blocks.allocate(actor, 2048);
    scheduler.log("sends job {d}", .{held.block.handle});
    const job = all.add(.{ .block = held.block.handle });
    held.holder = null;
    errdefer held.holder = actor.process;
    try (try at(actor, .main)).send(actor.attachment, held.place);
    job.is_sent = true;
}

pub fn tryReceive(actor: *Actor, which: Which) Error!*Job {
    scheduler.log("receives from the {t} queue", .{which});
    const queue = try at(actor, which);
    scheduler.use(.model, .write);
    receiving += 1;
    const result = queue.receive(actor.attachment);
    scheduler.use(.model, .write);
    receiving -= 1;
    const lease = try result;
    const block, const attempt = try scheduler.undisturbed(read, .{lease});
    const job = for (all.items()) |*job| {
        if (job.block == block) break job;
    } else scheduler.fail("a job was received but not sent", .{});
    scheduler.log("has job {d} for attempt {d}", .{ block, attempt });
    expect(!job.is_done or scheduler.stateOf(job.holder.?) == .dead, "job {d} came back after it was acknowledged", .{block});
    expect(job.holder == null or scheduler.stateOf(job.holder.?) == .dead, "job {d} has two holders", .{block});
    expect(which == .dead or (job.queue == .main and attempt <= attempts.?), "job {d} has an attempt too many", .{block});
    // Only a receiver that died inside `receive` can have used up an attempt unseen.
    if (which != job.queue) expect(job.attempt + receiving >= attempts.?, "job {d} moved too early", .{block});
    const before = if (which == job.queue) job.attempt else 0;
    expect(attempt > before and attempt <= before + 1 + receiving, "job {d} has attempt {d} after {d}", .{ block, attempt, before });
    job.* = .{ .block = block, .is_sent = true, .queue = which, .attempt = attempt, .holder = actor.process, .lease = lease };
    return job;
}

fn read(lease: Place) Error!struct { u64, u64 } {
    const job = try lease.as(jobs.Job);
    return .{ job.link.target.load(), job.attempt.load() };
}

pub fn receive(actor: *Actor, which: Which) Error!*Job {
    const ring = actor.opened.queues[@intFromEnum(which)].?.object.handle;
    return actor.wait(Channel.waitKey(ring, .receivers), tryReceive, .{ actor, which });
}

pub fn heldBy(actor: *const Actor) ?*Job {
    for (all.items()) |*job| if (job.holder == actor.process and !job.is_done) return job;
    return null;
}

pub fn ack(actor: *Actor, job: *Job) Error!void {
    scheduler.use(.model, .write);
    scheduler.log("acknowledges job {d}", .{job.block});
    job.is_done = true;
    try reference.release(actor.attachment, job.lease, .of(actor.attachment));
    _ = history.event();
}

pub fn retry(actor: *Actor, job: *Job) Error!void {
    scheduler.use(.model, .write);
    scheduler.log("retries job {d}", .{job.block});
    const which, const lease = .{ job.queue, job.lease };
    job.holder = null;
    try (try at(actor, which)).fail(actor.attachment, lease, .retry);
    _ = history.event();
}

/// Returns a job as its holder's departure would, with no hint.
pub fn abandon(actor: *Actor, job: *Job) void {
    job.holder = null;
    shmpool.channel.leases.giveBackToAll(actor.attachment, job.lease);
}

pub fn end(actor: *Actor) Error!void {
    try (try at(actor, .main)).channel.end(actor.attachment);
}

pub fn remove(actor: *Actor, which: Which) Error!void {
    scheduler.log("removes the {t} queue", .{which});
    is_removed[@intFromEnum(which)] = true;
    _ = try objects.remove(actor.attachment, .{ .space = .queue, .name = names[@intFromEnum(which)] });
}

/// Drains and removes both queues. The scripts have given up all their jobs by now. The auditor's arrival is no
/// departure, so without a fault it finds only the jobs that were announced.
pub fn audit(auditor: *Actor) Error!void {
    try open(auditor, attempts orelse return);
    for (std.enums.values(Which)) |which| {
        while (tryReceive(auditor, which)) |job| try ack(auditor, job) else |err| if (err != error.WouldBlock and err != error.Ended) return err;
        expect(try (try at(auditor, which)).length(auditor.attachment) == 0, "the drained {t} queue has a length", .{which});
    }
    for (all.items()) |job| {
        // A removal takes only the jobs that can have been in that queue.
        const was_removed = (is_removed[0] and job.queue == .main) or (is_removed[1] and job.attempt + receiving >= attempts.?);
        expect(!job.is_sent or job.is_done or was_removed, "job {d} is lost", .{job.block});
    }
    try close(auditor);
    for (std.enums.values(Which)) |which| try remove(auditor, which);
}
