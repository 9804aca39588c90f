//! The root of the native soak, which kills small processes at random instructions of the built library.
//! docs/internals/native-soak.md is its manual.

const std = @import("std");
const shmpool = @import("shmpool");
const segment_file = shmpool.core.segment_file;
const Driver = @import("soak/Driver.zig");
const library = @import("soak/library.zig");
const logbook = @import("soak/logbook.zig");
const signals = @import("soak/signals.zig");

const print = std.debug.print;

const usage =
    \\usage: npm run soak:native -- [OPTION...]
    \\  --kills N        how many processes to kill (1000000)
    \\  --seed N         for the choice of operations; the timing of kills is never the same twice
    \\  --library PATH   another build of the library, which some of the processes use
    \\  --sabotage KIND  do harm on purpose: corrupt, torn, lost, doubled, reordered, leaked or hung
    \\  --self-test      first check that each kind of sabotage is noticed
    \\
;

/// The segment is audited and emptied after this many kills.
const round_kill_count = 500;
const progress_interval_ns = 30 * std.time.ns_per_s;

const Options = struct {
    kill_count: u64 = 1_000_000,
    seed: u64,
    builds: std.ArrayList(library.Build) = .empty,
    sabotage: ?logbook.Finding = null,
    tests_itself: bool = false,

    fn parse(allocator: std.mem.Allocator, arguments: []const [:0]const u8) !Options {
        var options: Options = .{ .seed = signals.now() };
        var index: usize = 0;
        while (index < arguments.len) : (index += 1) {
            const Name = enum { @"--kills", @"--seed", @"--library", @"--sabotage", @"--self-test", @"--help" };
            const name = std.meta.stringToEnum(Name, arguments[index]) orelse return error.UnknownOption;
            if (name != .@"--self-test" and name != .@"--help") index += 1;
            const value = if (index < arguments.len) arguments[index] else return error.MissingValue;
            switch (name) {
                .@"--kills" => options.kill_count = try std.fmt.parseInt(u48, value, 10),
                .@"--seed" => options.seed = try std.fmt.parseInt(u64, value, 10),
                .@"--library" => try options.builds.append(allocator, try library.load(value)),
                .@"--sabotage" => options.sabotage = std.meta.stringToEnum(logbook.Finding, value) orelse return error.UnknownSabotage,
                .@"--self-test" => options.tests_itself = true,
                .@"--help" => return error.Help,
            }
        }
        return if (options.builds.items.len == 0) error.NoLibrary else if (options.kill_count == 0) error.NoKills else options;
    }
};

var is_interrupted: std.atomic.Value(bool) = .init(false);

/// The children inherit this, so Ctrl-C ends the run after the round, with its report and without its file.
fn interrupt(_: std.posix.SIG) callconv(.c) void {
    is_interrupted.store(true, .monotonic);
}

pub fn main(init: std.process.Init) !u8 {
    const allocator = init.arena.allocator();
    const options = Options.parse(allocator, (try init.minimal.args.toSlice(allocator))[1..]) catch |err| {
        if (err != error.Help) print("error: {t}\n", .{err});
        print("{s}", .{usage});
        return if (err == error.Help) 0 else 2;
    };
    try logbook.init();
    signals.handle(.INT, interrupt);
    signals.handle(.TERM, interrupt);
    var generator: std.Random.DefaultPrng = .init(options.seed);
    const name = "soak-" ++ std.fmt.hex(signals.now() ^ @as(u64, @intCast(std.c.getpid())) << 40);
    const fresh: Driver = .{ .random = generator.random(), .segment = name, .builds = options.builds.items, .sabotage = options.sabotage };
    if (options.tests_itself and !noticesSabotage(fresh)) return 1;
    var driver = fresh;
    const start = signals.now();
    run(&driver, options.kill_count);
    report(&driver.counts, signals.now() - start);
    if (logbook.book.finding != null) print("The seed was {d}.\n", .{options.seed}) else print("Nothing was corrupt, torn, lost, doubled, reordered, leaked or hung.\n", .{});
    return @intFromBool(logbook.book.finding != null or driver.counts.kills < options.kill_count);
}

/// One segment lasts through all rounds, so that what a death leaves in it can add up.
fn run(driver: *Driver, kill_count: u64) void {
    defer _ = segment_file.unlink(driver.segment) catch {};
    var reported_at = signals.now();
    while (driver.counts.kills < kill_count and logbook.book.finding == null and !is_interrupted.load(.monotonic)) {
        driver.runRound(@min(round_kill_count, kill_count - driver.counts.kills));
        if (signals.now() - reported_at < progress_interval_ns) continue;
        reported_at = signals.now();
        print("{d} kills so far\n", .{driver.counts.kills});
    }
}

fn noticesSabotage(fresh: Driver) bool {
    logbook.book.is_quiet = true;
    defer logbook.book.is_quiet = false;
    for (std.enums.values(logbook.Finding)) |harm| {
        var driver = fresh;
        driver.sabotage = harm;
        run(&driver, 10);
        const found = logbook.book.finding;
        logbook.book.finding = null;
        if (found == harm) continue;
        print("FAILED: the sabotage '{t}' was reported as {?t}\n", .{ harm, found });
        return false;
    }
    print("Each kind of sabotage was noticed.\n", .{});
    return true;
}

fn report(counts: *const Driver.Counts, elapsed_ns: u64) void {
    const seconds = @as(f64, @floatFromInt(elapsed_ns)) / std.time.ns_per_s;
    const kills: f64 = @floatFromInt(@max(1, counts.kills));
    const inside = counts.kills - counts.kills_by_call[0];
    const recovering = counts.kills_by_call[comptime library.indexOf("open") + 1] + counts.kills_by_call[comptime library.indexOf("recover") + 1];
    var reached: usize = 0;
    for (counts.kills_by_call[1..]) |count| reached += @intFromBool(count > 0);
    print("{d} kills in {d:.1} s, {d:.0} a second.\n", .{ counts.kills, seconds, @as(f64, @floatFromInt(counts.kills)) / seconds });
    print("{d} ({d:.1}%) were inside a call of the library, in {d} different ones; {d} of those in open or recover.\n", .{ inside, 100 * @as(f64, @floatFromInt(inside)) / kills, reached, recovering });
    print("{d} stops, of which {d} lasted through a newcomer's whole life.\n", .{ counts.stops, counts.long_stops });
    print("{d} operations, {d} attempts to send, {d} audits.\n", .{ counts.operations, counts.messages, counts.rounds });
}
