//! Runs a scenario under one schedule, under a seed, or under every schedule within bounds.
//!
//! The search is depth first and starts each run from the beginning. It leaves out two kinds of
//! schedule that equal one it does run. A fault before a read equals a fault before the process's
//! next write. A preemption before a step equals one after it, if none of the runs that took the
//! step went on to a conflicting one; that is why points are visited latest first.

const std = @import("std");
const Actor = @import("Actor.zig");
const audit = @import("audit.zig");
const backend = @import("backend.zig");
const conflicts = @import("conflicts.zig");
const policy = @import("policy.zig");
const Scenario = @import("Scenario.zig");
const schedule = @import("schedule.zig");
const scheduler = @import("scheduler.zig");

/// What to give on the command line to see a run again.
pub const Replay = union(enum) {
    schedule: schedule.Schedule,
    seed: u64,

    pub fn format(self: Replay, writer: *std.Io.Writer) std.Io.Writer.Error!void {
        switch (self) {
            .schedule => |planned| try writer.print("--schedule {f}", .{planned}),
            .seed => |seed| try writer.print("--seed {d}", .{seed}),
        }
    }
};

/// The latest run, or the one under way.
pub var scenario: *const Scenario = undefined;
pub var replay: ?Replay = null;
pub var failure: []const u8 = "";
pub var run_count: u64 = 0;

var actors: [schedule.process_count_max]Actor = undefined;

pub const Failed = error{Failed};

pub fn runOnce(subject: *const Scenario, which: Replay) Failed!void {
    try run(subject, which, switch (which) {
        .schedule => |planned| .{ .planned = .{ .departures = planned.departures } },
        .seed => |seed| .{ .seeded = .init(seed, if (subject.has_faults) @intCast(subject.scripts.len) else 0) },
    });
}

fn run(subject: *const Scenario, which: Replay, chosen: policy.Policy) Failed!void {
    scenario = subject;
    replay = which;
    run_count += 1;
    backend.reset(if (which == .seed) which.seed else 0);
    failure = scheduler.run(chosen, direct) orelse return;
    return error.Failed;
}

fn direct() !void {
    const cast = actors[0..scenario.scripts.len];
    audit.resetModels();
    for (cast, 0..) |*actor, process| {
        actor.* = .init(@intCast(process), scenario);
        if (scenario.attached) try actor.attach();
    }
    if (scenario.setup) |setup| try setup(cast);
    scheduler.runProcesses(cast.len, perform);
    try audit.run(scenario, cast);
}

fn perform(process: schedule.Process) !void {
    try scenario.scripts[process](&actors[process]);
    // A last step, so that a process can also die after all its work.
    scheduler.use(.model, .write);
}

pub const Search = struct {
    scenario: *const Scenario,
    /// As `Scenario.preemptions`.
    bounds: []const u8,
    departures: std.ArrayList(schedule.Departure) = .empty,
    points: std.ArrayList(policy.Point) = .empty,

    const allocator = std.heap.page_allocator;

    const Spent = struct { preemptions: u8 = 0, faults: u8 = 0 };

    /// After a failure the search keeps its memory, which `replay` points into.
    pub fn runAll(self: *Search) Failed!void {
        if (self.bounds.len > 0) try self.branch(.{});
        self.departures.clearAndFree(allocator);
        self.points.clearAndFree(allocator);
    }

    fn allows(self: *const Search, spent: Spent) bool {
        return spent.faults < self.bounds.len and spent.preemptions <= self.bounds[spent.faults];
    }

    fn branch(self: *Search, spent: Spent) Failed!void {
        const preempted: Spent = .{ .preemptions = spent.preemptions + 1, .faults = spent.faults };
        const struck: Spent = .{ .preemptions = spent.preemptions, .faults = spent.faults + 1 };
        const floor = self.points.items.len;
        try run(self.scenario, .{ .schedule = .{ .departures = self.departures.items } }, .{ .planned = .{
            .departures = self.departures.items,
            .points = &self.points,
            .vacancies_only = !self.allows(preempted) and !self.allows(struck),
        } });
        while (self.points.items.len > floor) {
            const point = self.points.pop().?;
            if (point.access == .write and self.allows(struck)) {
                try self.depart(point, .kill, struck);
                try self.depart(point, .stall, struck);
            }
            const switches = switch (point.kind) {
                .vacancy => true,
                .first_step => false,
                .step => self.allows(preempted) and (point.drains or conflicts.exists(point.key, point.process, point.access, point.time)),
            };
            if (!switches) continue;
            var others = point.others.iterator(.{});
            while (others.next()) |other| {
                try self.depart(point, .{ .run = @intCast(other) }, if (point.kind == .vacancy) spent else preempted);
            }
        }
    }

    fn depart(self: *Search, point: policy.Point, action: schedule.Action, spent: Spent) Failed!void {
        self.departures.append(allocator, .{ .tick = point.tick, .action = action }) catch @panic("no memory for the search");
        try self.branch(spent);
        _ = self.departures.pop();
    }
};
