//! The entry point of the disk simulator, which cuts the power under stores at every write and sync.
//! `docs/internals/store-format.md` describes it.
//!
//!     simulate_disk                 the runs of `npm test`, and every planted bug
//!     simulate_disk COUNT [FIRST]   that many seeds from the first on
//!     simulate_disk BUG             one planted bug

const std = @import("std");
const Machine = @import("disk_simulator/Machine.zig");
const planted = @import("disk_simulator/planted.zig");
const workload = @import("disk_simulator/workload.zig");

pub const disk_backend = @import("disk_simulator/disk.zig");

const action_count = 16;
const seed_count = 6;
/// A planted bug must show within this many seeds.
const hunt_count_max = 400;

fn extendsLogs(seed: u64) bool {
    return seed % 7 == 2 or seed % 7 == 5;
}

/// Runs one seed, and returns what went wrong, if anything did.
fn simulate(seed: u64) ?[]const u8 {
    var generator: std.Random.DefaultPrng = .init(seed);
    disk_backend.generator = .init(~seed);
    var machine: Machine = undefined;
    machine.init(0, .fresh, generator.random(), ([_]usize{ 2, 1, 3, 2 })[seed / 2 % 4]);
    defer machine.deinit();
    machine.drops_pages = seed % 2 == 1 and seed % 3 != 0;
    machine.fault_odds = if (seed % 2 == 0) 0 else if (machine.drops_pages and seed % 3 == 1) 30 else 14;
    machine.extends_logs = extendsLogs(seed);
    // Each fault postpones a checkpoint, so with as many as usual few sweeps would get anywhere.
    if (machine.extends_logs) machine.fault_odds *= 3;
    Machine.failure = null;
    workload.work(&machine, if (machine.extends_logs) 2 * action_count else action_count);
    return Machine.failure;
}

fn hunt(bug: planted.Bug) ?u64 {
    planted.active = bug;
    defer planted.active = null;
    // In steps of two, because odd seeds are those with faults.
    for (0..hunt_count_max) |step| {
        const seed = bug.firstSeed() + 2 * step;
        if (bug.needsExtendedLog() and !extendsLogs(seed)) continue;
        if (simulate(seed) != null) return seed;
    }
    return null;
}

pub fn main(init: std.process.Init) !u8 {
    const arguments = try init.minimal.args.toSlice(init.arena.allocator());
    if (arguments.len == 2) if (std.meta.stringToEnum(planted.Bug, arguments[1])) |bug| {
        std.debug.print("seed {d}, {s}\n", .{ hunt(bug) orelse return error.Unnoticed, Machine.failure.? });
        return 0;
    };
    const count = if (arguments.len > 1) try std.fmt.parseInt(u64, arguments[1], 10) else seed_count;
    const first = if (arguments.len > 2) try std.fmt.parseInt(u64, arguments[2], 10) else 0;
    var buffer: [1024]u8 = undefined;
    var file = std.Io.File.stdout().writerStreaming(init.io, &buffer);
    const out = &file.interface;
    defer out.flush() catch {};
    for (first..first + count) |seed| {
        const failure = simulate(seed) orelse continue;
        std.debug.print("seed {d}, {s}\n", .{ seed, failure });
        return 1;
    }
    const counts = Machine.counts;
    try out.print("simulated disk: {d} power cuts ({d} during recovery), {d} kills, {d} failed writes and syncs, {d} dropped pages, {d} compactions, {d} commits within sweeps\n", .{ counts.power_cuts, counts.in_recovery, counts.kills, counts.faults, counts.dropped_pages, counts.compactions, counts.sweeping_commits });
    if (arguments.len > 1) return 0;
    for (std.enums.values(planted.Bug)) |bug| {
        const seed = hunt(bug) orelse {
            std.debug.print("the planted bug {t} went unnoticed\n", .{bug});
            return 1;
        };
        try out.print("  planted {t}: seed {d}, {s}\n", .{ bug, seed, Machine.failure.? });
        try out.flush();
    }
    return 0;
}
