//! What the scheduler does at each of its decisions: follow a schedule, or draw from a seed.

const std = @import("std");
const shmpool = @import("shmpool");
const Access = shmpool.os.os.Access;
const conflicts = @import("conflicts.zig");
const schedule = @import("schedule.zig");

/// A moment at which the scheduler has a choice.
pub const Point = struct {
    kind: enum {
        /// `process` is about to take a step, and may be preempted or struck by a fault.
        step,
        /// As `step`, but it has only just got its turn, so preempting it would achieve nothing.
        first_step,
        /// `process` takes over by default from one that ended or sleeps.
        vacancy,
    },
    process: schedule.Process,
    /// Who else could run.
    others: schedule.ProcessSet,
    key: conflicts.Key = 0,
    access: Access = .read,
    /// The step also makes buffered stores visible, so it may conflict with more than its key.
    drains: bool = false,
    tick: u32,
    time: u64,
};

pub const Planned = struct {
    departures: []const schedule.Departure,
    /// Receives the points after the last departure, from which an explorer branches.
    points: ?*std.ArrayList(Point) = null,
    /// No preemption or fault is left, so only vacancies matter.
    vacancies_only: bool = false,

    inline fn decide(self: *Planned, point: Point) ?schedule.Action {
        if (self.departures.len > 0) {
            if (self.departures[0].tick != point.tick) return null;
            defer self.departures = self.departures[1..];
            return self.departures[0].action;
        }
        if (self.vacancies_only and point.kind != .vacancy) return null;
        if (point.access == .read and point.others.count() == 0) return null;
        if (self.points) |points| points.append(std.heap.page_allocator, point) catch @panic("no memory for the search");
        return null;
    }
};

pub const Seeded = struct {
    generator: std.Random.DefaultPrng,
    start_time: u64,
    /// One in `1 << shift`. Each run draws its own, since some bugs need a process held back for
    /// long and others need many switches in a row.
    switch_shift: u6,
    fault_shift: u6,
    faults_left: u8,

    /// Walks over thousands of idle slots would otherwise use up nearly all the switches.
    const uncontended_shift = 5;

    pub fn init(seed: u64, fault_count_max: u8) Seeded {
        var generator: std.Random.DefaultPrng = .init(seed);
        const random = generator.random();
        const switch_shift = random.intRangeAtMost(u6, 1, 7);
        const fault_shift = random.intRangeAtMost(u6, 4, 13);
        return .{ .generator = generator, .start_time = conflicts.time, .switch_shift = switch_shift, .fault_shift = fault_shift, .faults_left = fault_count_max };
    }

    fn oneIn(self: *Seeded, shift: u6) bool {
        return @ctz(self.generator.next()) >= shift;
    }

    /// How many of its buffered stores a process lets go as it is preempted: mostly none.
    pub fn drainCount(self: *Seeded, buffered: usize) usize {
        return if (buffered == 0 or !self.oneIn(2)) 0 else self.generator.next() % (buffered + 1);
    }

    fn pick(self: *Seeded, set: schedule.ProcessSet) schedule.Action {
        var members = set.iterator(.{});
        for (0..self.generator.next() % set.count()) |_| _ = members.next();
        return .{ .run = @intCast(members.next().?) };
    }

    fn decide(self: *Seeded, point: Point) ?schedule.Action {
        if (point.kind == .vacancy) {
            var all = point.others;
            all.set(point.process);
            return self.pick(all);
        }
        if (point.access == .write and self.faults_left > 0 and self.oneIn(self.fault_shift)) {
            self.faults_left -= 1;
            return if (self.oneIn(2)) .stall else .kill;
        }
        if (point.kind == .first_step or point.others.count() == 0 or !self.oneIn(self.switch_shift)) return null;
        const contended = point.drains or conflicts.exists(point.key, point.process, point.access, self.start_time);
        return if (contended or self.oneIn(if (point.access == .write) 1 else uncontended_shift)) self.pick(point.others) else null;
    }
};

pub const Policy = union(enum) {
    planned: Planned,
    seeded: Seeded,

    /// Null for the default.
    pub inline fn decide(self: *Policy, point: Point) ?schedule.Action {
        return switch (self.*) {
            inline else => |*policy| policy.decide(point),
        };
    }

    /// False while a run only repeats the start of an earlier one.
    pub inline fn isBreakingGround(self: *const Policy) bool {
        return self.* == .seeded or self.planned.departures.len == 0;
    }
};
