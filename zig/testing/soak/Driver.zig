//! The parent of the soak's processes. It keeps a fixed number of seats, starts a new process in each as the last one
//! ends, and never attaches itself.

const std = @import("std");
const library = @import("library.zig");
const logbook = @import("logbook.zig");
const roles = @import("roles.zig");
const signals = @import("signals.zig");

const Driver = @This();
const linux = std.os.linux;
const Role = roles.Role;

random: std.Random,
segment: []const u8,
/// The first also audits. Every other process uses any of them.
builds: []const library.Build,
sabotage: ?logbook.Finding = null,
seats: [logbook.seat_count]?Occupant = @splat(null),
counts: Counts = .{},

pub const Counts = struct {
    kills: u64 = 0,
    /// By the export that the victim was in; the first is for none.
    kills_by_call: [@typeInfo(library.Build).array.len + 1]u64 = @splat(0),
    stops: u64 = 0,
    /// Stops that lasted until a newcomer had done all its work.
    long_stops: u64 = 0,
    operations: u64 = 0,
    messages: u64 = 0,
    rounds: u64 = 0,
};

const Occupant = struct {
    pid: linux.pid_t,
    role: Role,
    /// What a stopped process waits for: so many more processes to end, or the finisher with this pid.
    stop: union(enum) { none, ends: u8, next_finisher, finisher: linux.pid_t } = .none,
};

/// Kills so many processes, and then has the segment audited. Returns early after a finding.
pub fn runRound(self: *Driver, kill_count: u64) void {
    const book = logbook.book;
    logbook.reset();
    defer self.killAll();
    self.start(logbook.veteran_seat, .veteran);
    while (!book.round.is_veteran_ready and book.finding == null) {
        signals.pause(100 * std.time.ns_per_us);
        self.reap(linux.W.NOHANG);
    }
    const target = self.counts.kills + kill_count;
    while (book.finding == null) {
        for (1..logbook.seat_count) |seat| {
            if (self.seats[seat] == null and self.counts.kills < target) self.start(@intCast(seat), self.nextRole());
        }
        if (self.countOthers(.all) == 0) break;
        // Nobody is left whose end the stopped could wait for.
        if (self.countOthers(.running) == 0) for (&self.seats) |*seat| if (seat.*) |*occupant| endStop(occupant, .CONT);
        self.reap(0);
    }
    book.round.is_ending = true;
    self.awaitVeteranSeat();
    if (book.finding == null) self.start(logbook.veteran_seat, .auditor);
    self.awaitVeteranSeat();
    for (&book.round.seats) |*seat| self.counts.operations += seat.operation_count;
    self.counts.messages += book.round.message_count;
    self.counts.rounds += 1;
}

fn awaitVeteranSeat(self: *Driver) void {
    while (self.seats[logbook.veteran_seat] != null and logbook.book.finding == null) self.reap(0);
}

fn countOthers(self: *const Driver, which: enum { all, running }) usize {
    var count: usize = 0;
    for (self.seats[1..]) |seat| count += @intFromBool(seat != null and (which == .all or seat.?.stop == .none));
    return count;
}

fn nextRole(self: *Driver) Role {
    for (self.seats) |seat| if (seat != null and seat.?.stop == .next_finisher) return .finisher;
    return switch (self.random.uintLessThan(u8, 100)) {
        0...69 => .victim,
        70...83 => .early_victim,
        84...98 => .sleeper,
        else => .finisher,
    };
}

fn start(self: *Driver, seat: u8, role: Role) void {
    const build = &self.builds[if (role == .auditor) 0 else self.random.uintLessThan(usize, self.builds.len)];
    const part: roles.Part = .{ .role = role, .seat = seat, .seed = self.random.int(u64), .segment = self.segment, .build = build, .sabotage = self.sabotage };
    const pid = std.c.fork();
    if (pid < 0) std.debug.panic("cannot fork: {t}", .{std.posix.errno(pid)});
    if (pid == 0) {
        _ = linux.prctl(@intFromEnum(linux.PR.SET_PDEATHSIG), @intFromEnum(linux.SIG.KILL), 0, 0, 0);
        roles.play(part);
    }
    self.seats[seat] = .{ .pid = pid, .role = role };
    if (role == .finisher) for (&self.seats) |*other| {
        if (other.* != null and other.*.?.stop == .next_finisher) other.*.?.stop = .{ .finisher = pid };
    };
}

/// Deals with one process that has stopped or ended.
fn reap(self: *Driver, flags: u32) void {
    var status: u32 = 0;
    const result = linux.waitpid(-1, &status, flags | linux.W.UNTRACED);
    if (linux.errno(result) != .SUCCESS or result == 0) return;
    const seat = for (self.seats, 0..) |occupant, seat| {
        if (occupant != null and occupant.?.pid == result) break seat;
    } else return;
    if (!linux.W.IFSTOPPED(status)) return self.noteExit(seat, status);
    // The terminal stops and continues whole jobs, which is not for the driver to count.
    if (linux.W.STOPSIG(status) != .STOP or self.seats[seat].?.role != .sleeper) return;
    self.counts.stops += 1;
    self.seats[seat].?.stop = if (self.random.uintLessThan(u8, 16) == 0) .next_finisher else .{ .ends = self.random.intRangeAtMost(u8, 1, 4) };
}

fn noteExit(self: *Driver, seat: usize, status: u32) void {
    const dead = self.seats[seat].?;
    self.seats[seat] = null;
    const notes = &logbook.book.round.seats[seat];
    const signal = if (linux.W.IFSIGNALED(status)) linux.W.TERMSIG(status) else null;
    if (signal == .KILL and dead.role.isMortal()) {
        self.counts.kills += 1;
        self.counts.kills_by_call[notes.call] += 1;
        logbook.book.round.receiver_death_count += @intFromBool(notes.is_receiving);
    } else if (status != 0) {
        const finding: logbook.Finding = if (signal == .ALRM) .hung else .corrupt;
        logbook.note(finding, "a {t} ended with wait status {d} in {s}", .{ dead.role, status, library.nameOf(notes.call) });
    }
    notes.call = 0;
    notes.is_receiving = false;
    for (&self.seats) |*other| if (other.*) |*occupant| self.hearOfEnd(occupant, dead.pid);
}

fn hearOfEnd(self: *Driver, occupant: *Occupant, pid: linux.pid_t) void {
    switch (occupant.stop) {
        .none, .next_finisher => return,
        .ends => |*left| {
            left.* -= 1;
            if (left.* > 0) return;
        },
        .finisher => |awaited| if (awaited != pid) return else {
            self.counts.long_stops += 1;
        },
    }
    endStop(occupant, if (self.random.uintLessThan(u8, 4) == 0) .KILL else .CONT);
}

fn endStop(occupant: *Occupant, signal: linux.SIG) void {
    if (occupant.stop == .none) return;
    occupant.stop = .none;
    _ = linux.kill(occupant.pid, signal);
}

fn killAll(self: *Driver) void {
    for (&self.seats) |*seat| {
        const pid = (seat.* orelse continue).pid;
        var status: u32 = 0;
        _ = linux.kill(pid, .KILL);
        _ = linux.waitpid(pid, &status, 0);
        seat.* = null;
    }
}
