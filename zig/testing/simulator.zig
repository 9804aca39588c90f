//! The entry point of the simulator, which runs the library's code in simulated processes and preempts, stops and kills
//! them at every step. docs/internals/simulator.md is its manual.

const std = @import("std");
const explorer = @import("simulator/explorer.zig");
const memory = @import("simulator/memory.zig");
const planted = @import("simulator/planted.zig");
const Scenario = @import("simulator/Scenario.zig");
const scenarios = @import("simulator/scenarios.zig");
const Schedule = @import("simulator/schedule.zig").Schedule;
const scheduler = @import("simulator/scheduler.zig");
const store_buffers = @import("simulator/store_buffers.zig");

pub const os_backend = @import("simulator/backend.zig");
pub const panic = std.debug.FullPanic(reportPanic);

const print = std.debug.print;

const usage =
    \\usage: zig build simulate -- [SCENARIO...] [OPTION...]
    \\  --preemptions A,B,...  search with A preemptions and no fault, B and one fault, ...; or "none"
    \\  --deeper N             add N to each bound of each scenario
    \\  --seeds N              seeded runs for each scenario
    \\  --first-seed N         where they start (1)
    \\  --seed N               replay one seeded run
    \\  --schedule TEXT        replay one schedule
    \\  --stores MODE          prompt or late; by default both, and prompt for a replay
    \\  --plant BUG            switch a planted bug on
    \\With no arguments: every scenario at its own bounds, then every planted bug.
    \\
;

const Stores = enum { prompt, late };

const Options = struct {
    stores: ?Stores = null,
    chosen: std.ArrayList(*const Scenario) = .empty,
    preemptions: ?[]const u8 = null,
    deeper: u8 = 0,
    seed_count: ?u64 = null,
    first_seed: u64 = 1,
    replay: ?explorer.Replay = null,

    fn parse(allocator: std.mem.Allocator, arguments: []const [:0]const u8) !Options {
        var options: Options = .{};
        var index: usize = 0;
        while (index < arguments.len) : (index += 1) {
            const name = std.mem.cutPrefix(u8, arguments[index], "--") orelse {
                try options.chosen.append(allocator, scenarios.find(arguments[index]) orelse return error.UnknownScenario);
                continue;
            };
            if (std.mem.eql(u8, name, "help")) return error.Help;
            index += 1;
            if (index == arguments.len) return error.MissingValue;
            try options.set(allocator, name, arguments[index]);
        }
        if (options.replay != null and options.chosen.items.len != 1) return error.ReplayNeedsOneScenario;
        if (options.chosen.items.len == 0) for (&scenarios.all) |*scenario| try options.chosen.append(allocator, scenario);
        return options;
    }

    fn set(self: *Options, allocator: std.mem.Allocator, name: []const u8, value: []const u8) !void {
        const Name = enum { preemptions, deeper, seeds, @"first-seed", seed, schedule, stores, plant };
        switch (std.meta.stringToEnum(Name, name) orelse return error.UnknownOption) {
            .preemptions => {
                var bounds: std.ArrayList(u8) = .empty;
                var items = std.mem.tokenizeScalar(u8, if (std.mem.eql(u8, value, "none")) "" else value, ',');
                while (items.next()) |item| try bounds.append(allocator, try std.fmt.parseInt(u4, item, 10));
                self.preemptions = bounds.items;
            },
            .deeper => self.deeper = try std.fmt.parseInt(u4, value, 10),
            .seeds => self.seed_count = try std.fmt.parseInt(u64, value, 10),
            .@"first-seed" => self.first_seed = try std.fmt.parseInt(u64, value, 10),
            .seed => self.replay = .{ .seed = try std.fmt.parseInt(u64, value, 10) },
            .schedule => self.replay = .{ .schedule = try Schedule.parse(allocator, value) },
            .stores => self.stores = std.meta.stringToEnum(Stores, value) orelse return error.UnknownMode,
            .plant => planted.active = std.meta.stringToEnum(planted.Bug, value) orelse return error.UnknownBug,
        }
    }
};

pub fn main(init: std.process.Init) !u8 {
    const allocator = init.arena.allocator();
    const arguments = (try init.minimal.args.toSlice(allocator))[1..];
    const options = Options.parse(allocator, arguments) catch |err| {
        if (err != error.Help) print("error: {t}\n", .{err});
        print("{s}Scenarios:", .{usage});
        for (scenarios.all) |scenario| print(" {s}", .{scenario.name});
        print("\n", .{});
        return if (err == error.Help) 0 else 2;
    };
    try memory.init();
    if (options.replay) |replay| {
        scheduler.verbose = true;
        store_buffers.is_on = options.stores == .late;
        explorer.runOnce(options.chosen.items[0], replay) catch return reportFailure(explorer.failure);
        print("passed\n", .{});
        return 0;
    }
    var status: u8 = 0;
    for (options.chosen.items) |scenario| for (std.enums.values(Stores)) |stores| {
        if (stores != options.stores orelse stores) continue;
        store_buffers.is_on = stores == .late;
        const bounds = try allocator.dupe(u8, options.preemptions orelse scenario.preemptions);
        for (bounds) |*bound| bound.* += options.deeper;
        const counts = explore(scenario, bounds, options.first_seed, options.seed_count orelse scenario.seed_count) catch {
            status = reportFailure(explorer.failure);
            continue;
        };
        print("{s:<20}{t:<7}{d:>9} schedules, {d:>6} seeds; preemptions by fault count {any}\n", .{ scenario.name, stores, counts.schedules, counts.seeds, bounds });
    };
    if (arguments.len == 0 and status == 0) for (std.enums.values(planted.Bug)) |bug| {
        if (!isNoticed(bug)) status = 1;
    };
    return status;
}

const Counts = struct { schedules: u64, seeds: u64 };

fn explore(scenario: *const Scenario, bounds: []const u8, first_seed: u64, seed_count: u64) explorer.Failed!Counts {
    explorer.run_count = 0;
    var search: explorer.Search = .{ .scenario = scenario, .bounds = bounds };
    try search.runAll();
    const schedules = explorer.run_count;
    for (0..seed_count) |index| try explorer.runOnce(scenario, .{ .seed = first_seed +% index });
    return .{ .schedules = schedules, .seeds = seed_count };
}

/// Whether a planted bug makes its scenario fail. It also replays the failure, which shows that a run depends on
/// nothing but its schedule.
fn isNoticed(bug: planted.Bug) bool {
    planted.active = bug;
    defer planted.active = null;
    store_buffers.is_on = bug.needsLateStores();
    const scenario = scenarios.find(bug.scenario()).?;
    if (explore(scenario, scenario.preemptions, 1, scenario.seed_count)) |_| {
        print("FAILED: {s} did not notice the planted bug {t}\n", .{ scenario.name, bug });
        return false;
    } else |_| {}
    const found = std.hash.Wyhash.hash(0, explorer.failure);
    print("planted {t}: noticed in run {d} of {s}: {s}\n", .{ bug, explorer.run_count, scenario.name, std.mem.sliceTo(explorer.failure, '\n') });
    explorer.runOnce(scenario, explorer.replay.?) catch if (std.hash.Wyhash.hash(0, explorer.failure) == found) return true;
    _ = reportFailure("the replay went differently");
    return false;
}

fn reportFailure(message: []const u8) u8 {
    print("FAILED: {s}: {s}\n  zig build simulate -- {s} {f}", .{ explorer.scenario.name, message, explorer.scenario.name, explorer.replay.? });
    if (store_buffers.is_on) print(" --stores late", .{});
    if (planted.active) |bug| print(" --plant {t}", .{bug});
    print("\n", .{});
    return 1;
}

fn reportPanic(message: []const u8, address: ?usize) noreturn {
    if (explorer.replay != null) _ = reportFailure(message);
    std.debug.defaultPanic(message, address);
}
