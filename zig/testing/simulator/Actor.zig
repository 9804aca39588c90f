//! One simulated process and its attachment. The files in `model/` act for it.

const std = @import("std");
const shmpool = @import("shmpool");
const Attachment = shmpool.core.Attachment;
const Error = shmpool.base.errors.Error;
const lifecycle = shmpool.core.lifecycle;
const objects = shmpool.names.objects;
const os = shmpool.os.os;
const registry = shmpool.pool.registry;
const recovery = shmpool.core.recovery;
const reference = shmpool.core.reference;
const segment_file = shmpool.core.segment_file;
const verify = shmpool.inspection.verify;
const wake = shmpool.waking.wake;
const blocks = @import("model/blocks.zig");
const locks = @import("model/locks.zig");
const topics = @import("model/topics.zig");
const Scenario = @import("Scenario.zig");
const Process = @import("schedule.zig").Process;
const scheduler = @import("scheduler.zig");

const Actor = @This();

pub const segment_name = "simulated";

/// A waiter must learn of a death within this time.
const patience_ns = 250 * std.time.ns_per_ms;

process: Process,
options: segment_file.Options,
is_attached: bool = false,
attachment: *Attachment = undefined,
channel: ?objects.Opened = null,
pool: ?registry.Opened = null,
opened: struct {
    items: ?registry.Opened = null,
    array: ?objects.Opened = null,
    cache: ?objects.Opened = null,
    topic: ?objects.Opened = null,
    service: ?objects.Opened = null,
    bundles: ?objects.Opened = null,
    queues: [2]?objects.Opened = @splat(null),
} = .{},

pub fn init(process: Process, scenario: *const Scenario) Actor {
    return .{ .process = process, .options = .{ .size = scenario.size, .keep = scenario.attached } };
}

pub fn attach(self: *Actor) !void {
    try self.open();
    try self.finishAttaching();
}

/// Attaches without raising the count of arrivals, as the first release does. For a setup only.
pub fn attachUnannounced(self: *Actor) !void {
    try self.attach();
    _ = self.attachment.header.arrival_count.modify(.Sub, 1);
}

/// Maps the segment, but neither takes a number nor recovers.
pub fn open(self: *Actor) !void {
    scheduler.log("opens the segment", .{});
    self.attachment = try os.createZeroed(Attachment);
    var findings: segment_file.Findings = undefined;
    try lifecycle.open(self.attachment, segment_name, self.options, &findings);
    // The director opens for others.
    self.attachment.file.description().owner = self.process;
}

pub fn finishAttaching(self: *Actor) !void {
    errdefer lifecycle.abandon(self.attachment);
    try lifecycle.attach(self.attachment);
    self.is_attached = true;
}

/// Leaves as a process that exits does: leases go back to their channel.
pub fn detach(self: *Actor) void {
    scheduler.use(.model, .write);
    scheduler.log("detaches", .{});
    blocks.forgetAllOf(self);
    locks.forgetAllOf(self);
    topics.forgetAllOf(self);
    self.is_attached = false;
    self.opened = .{};
    self.channel = null;
    self.pool = null;
    lifecycle.detach(self.attachment, .{ .leases = .give_back }, 0);
}

pub fn closeObject(self: *Actor, field: *?objects.Opened) Error!void {
    const opened = field.* orelse return;
    field.* = null;
    try reference.release(self.attachment, opened.link, .of(self.attachment));
}

pub fn recover(self: *Actor) void {
    const report = recovery.run(self.attachment);
    scheduler.log("recovered {d} attachments", .{report.attachments});
}

/// Whatever its peers are in the middle of, a sound segment must give no finding.
pub fn expectSound(self: *Actor) void {
    var text: [1024]u8 = undefined;
    var problems: verify.Problems = .{ .text = &text };
    verify.check(self.attachment, &problems);
    scheduler.expect(problems.count == 0, "verify: {s}", .{text[0..problems.length -| 1]});
}

/// Calls `attempt` until it gives something other than `WouldBlock`, and sleeps in between as the
/// bindings do. When nothing has happened anywhere for a while, `WouldBlock` is the answer, unless
/// one more attempt shows that the sleeper should have been woken.
pub fn wait(self: *Actor, wait_key: wake.Key, comptime attempt: anytype, arguments: anytype) @TypeOf(@call(.auto, attempt, arguments)) {
    if (@call(.auto, attempt, arguments)) |result| return result else |err| if (err != error.WouldBlock) return err;
    wake.join(self.attachment, wait_key);
    defer wake.leave(self.attachment, wait_key);
    const start = scheduler.now;
    while (true) {
        const epoch = wake.arm(self.attachment);
        if (@call(.auto, attempt, arguments)) |result| return result else |err| if (err != error.WouldBlock) return err;
        const outcome = self.sleep(epoch, start);
        if (outcome == .again) continue;
        const gave_up_at = scheduler.now;
        if (outcome == .forgotten) self.recover();
        // Waiting for a stalled recoverer lets others run, and they may have made room since.
        if (scheduler.now != gave_up_at) continue;
        const last = @call(.auto, attempt, arguments);
        const blocked = if (last) |_| false else |err| err == error.WouldBlock;
        scheduler.expect(blocked or outcome != .forgotten, "a sleeper was not woken", .{});
        return last;
    }
}

/// `polling` is for a sleeper that a stalled peer's open journal keeps waking.
pub fn sleep(self: *Actor, epoch: u32, start: u64) enum { again, polling, forgotten } {
    while (true) {
        _ = scheduler.takeTimeout();
        const outcome = wake.sleep(self.attachment, epoch, std.math.maxInt(u64));
        const timed_out = scheduler.takeTimeout();
        scheduler.log("wakes: {t}", .{outcome});
        // The liveness check is for faults. Without one, leaning on it means a wake-up came 80 ms late.
        scheduler.expect(!timed_out or outcome != .woken or scheduler.has_faults, "only the liveness check woke a sleeper", .{});
        const is_over = timed_out and scheduler.now + wake.liveness_interval_ns > @max(start, scheduler.event_time) + patience_ns;
        switch (outcome) {
            .trouble => {
                self.recover();
                return .again;
            },
            .woken => return if (is_over) .polling else .again,
            .quiet => if (is_over) return .forgotten,
        }
    }
}
