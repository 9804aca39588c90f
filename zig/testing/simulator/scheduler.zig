//! Runs simulated processes one at a time, and decides before each of their steps who goes on.
//!
//! A director sets a run up and audits it afterwards; nothing interrupts it. Time is virtual and
//! passes only while nobody can run.

const std = @import("std");
const shmpool = @import("shmpool");
const Access = shmpool.os.os.Access;
const conflicts = @import("conflicts.zig");
const Fiber = @import("Fiber.zig");
const files = @import("files.zig");
const Policy = @import("policy.zig").Policy;
const schedule = @import("schedule.zig");
const store_buffers = @import("store_buffers.zig");

const Process = schedule.Process;

pub const director: Process = schedule.process_count_max;

/// A process that takes more steps than this in one run is taken to be going round in circles.
pub const step_count_max = 4_000_000;

pub const State = enum { absent, runnable, asleep, finished, stalled, dead };

const Task = struct {
    fiber: Fiber = .{},
    state: State = .absent,
    step_count: u32 = 0,
    futex: ?*const u32 = null,
    deadline: u64 = 0,
    timed_out: bool = false,
};

var tasks: [schedule.process_count_max + 1]Task = @splat(.{});
var host: Fiber = .{};
var runnable: schedule.ProcessSet = .initEmpty();
var policy: Policy = undefined;
var tick: u32 = 0;
var has_stepped = false;
var direct: *const fn () anyerror!void = undefined;
var perform: *const fn (Process) anyerror!void = undefined;
var failure_text: [2048]u8 = undefined;
var failure: ?[]const u8 = null;

pub var running: Process = director;
pub var now: u64 = 0;
/// When something last happened that a waiter could be waiting for.
pub var event_time: u64 = 0;
/// Some process has died or stalled in this run.
pub var has_faults = false;
pub var verbose = false;

/// Runs `script` as the director. Returns what went wrong, if anything did.
pub fn run(chosen: Policy, script: *const fn () anyerror!void) ?[]const u8 {
    for (&tasks) |*task| task.* = .{ .fiber = task.fiber };
    runnable = .initEmpty();
    policy = chosen;
    direct = script;
    tick = 0;
    now = std.time.ns_per_s;
    event_time = now;
    has_faults = false;
    failure = null;
    running = director;
    tasks[director].fiber.reset(enter);
    host.switchTo(&tasks[director].fiber);
    return failure;
}

/// For the director: runs `body` in `count` processes until none can go on.
pub fn runProcesses(count: usize, body: *const fn (Process) anyerror!void) void {
    perform = body;
    for (0..count) |process| {
        if (tasks[process].state == .dead) continue;
        tasks[process].fiber.reset(enter);
        setState(@intCast(process), .runnable);
    }
    giveWay();
}

fn enter() callconv(.c) noreturn {
    const result = if (running == director) direct() else perform(running);
    result catch |err| fail("unexpected error.{t}", .{err});
    if (running == director) leave();
    setState(running, .finished);
    giveWay();
    unreachable;
}

fn leave() noreturn {
    tasks[running].fiber.switchTo(&host);
    unreachable;
}

/// Ends the run.
pub fn fail(comptime format: []const u8, arguments: anytype) noreturn {
    @branchHint(.cold);
    failure = std.fmt.bufPrint(&failure_text, format, arguments) catch &failure_text;
    showStack("fails");
    leave();
}

pub inline fn expect(condition: bool, comptime format: []const u8, arguments: anytype) void {
    if (!condition) fail(format, arguments);
}

/// Prints only in a replay.
pub inline fn log(comptime format: []const u8, arguments: anytype) void {
    if (!verbose) return;
    if (running == director) std.debug.print("director: ", .{}) else std.debug.print("{d:>7} process {d}: ", .{ tick, running });
    std.debug.print(format ++ "\n", arguments);
}

fn showStack(event: []const u8) void {
    log("{s}", .{event});
    // A seeded run switches too often for each place to be worth showing.
    if (verbose and (policy == .planned or failure != null)) std.debug.dumpCurrentStackTrace(.{});
}

pub fn stateOf(process: Process) State {
    return tasks[process].state;
}

fn setState(process: Process, state: State) void {
    tasks[process].state = state;
    runnable.setValue(process, state == .runnable);
}

/// A fenced step lets the others see all earlier stores of its process.
pub const Order = enum { unfenced, fenced };

/// Call before anything that another process could observe or affect.
pub inline fn step(key: conflicts.Key, access: Access, order: Order) void {
    const task = &tasks[running];
    task.step_count += 1;
    if (task.step_count == step_count_max) fail("no progress in {d} steps", .{step_count_max});
    if (running != director) decideStep(key, access, order);
}

pub fn use(resource: conflicts.Resource, access: Access) void {
    step(@intFromEnum(resource), access, .fenced);
}

/// Calls the library without any scheduling, so that a model learns a result in the same step.
pub fn undisturbed(comptime function: anytype, arguments: anytype) @typeInfo(@TypeOf(function)).@"fn".return_type.? {
    const process = running;
    running = director;
    defer running = process;
    return @call(.auto, function, arguments);
}

fn decideStep(key: conflicts.Key, access: Access, order: Order) void {
    while (true) {
        var others = runnable;
        others.unset(running);
        tick += 1;
        const action = policy.decide(.{
            .kind = if (has_stepped) .step else .first_step,
            .process = running,
            .others = others,
            .key = key,
            .access = access,
            .drains = order == .fenced and store_buffers.count() != 0,
            .tick = tick,
            .time = conflicts.time,
        }) orelse break;
        act(action);
    }
    has_stepped = true;
    if (order == .fenced) store_buffers.drain();
    note(key, access);
}

/// Records an access of the running process, for the search.
pub inline fn note(key: conflicts.Key, access: Access) void {
    if (policy.isBreakingGround()) conflicts.record(key, running, access);
}

noinline fn act(action: schedule.Action) void {
    if (action == .run) {
        if (policy == .planned) showStack("is preempted");
        if (policy == .seeded) store_buffers.drainOldest(policy.seeded.drainCount(store_buffers.count()));
        return switchTo(action.run);
    }
    showStack(if (action == .kill) "is killed" else "stalls");
    if (action == .kill) die() else setState(running, .stalled);
    has_faults = true;
    giveWay();
}

fn die() void {
    conflicts.record(@intFromEnum(conflicts.Resource.locks), running, .write);
    kill(running);
}

/// For a scenario that needs a death whatever the schedule.
pub fn exit() noreturn {
    use(.locks, .write);
    log("dies", .{});
    die();
    giveWay();
    unreachable;
}

/// For the director.
pub fn kill(process: Process) void {
    setState(process, .dead);
    files.closeAllOf(process);
    has_faults = true;
    event_time = now;
}

fn switchTo(next: Process) void {
    expect(next == director or runnable.isSet(next), "the schedule does not fit: process {d} cannot run", .{next});
    const previous = running;
    running = next;
    has_stepped = false;
    if (next == previous) return;
    store_buffers.switchOver(previous, next);
    tasks[previous].fiber.switchTo(&tasks[next].fiber);
}

/// Picks a successor to a process that cannot go on.
fn giveWay() void {
    store_buffers.drain();
    if (runnable.count() == 0) passTime();
    var others = runnable;
    const first: Process = @intCast(others.toggleFirstSet() orelse return switchTo(director));
    if (others.count() == 0) return switchTo(first);
    tick += 1;
    const action = policy.decide(.{ .kind = .vacancy, .process = first, .others = others, .tick = tick, .time = conflicts.time });
    expect(action == null or action.? == .run, "the schedule does not fit: nobody is running at tick {d}", .{tick});
    switchTo(if (action) |chosen| chosen.run else first);
}

fn passTime() void {
    var earliest: ?Process = null;
    for (tasks[0..director], 0..) |task, process| {
        if (task.state == .asleep and (earliest == null or task.deadline < tasks[earliest.?].deadline)) earliest = @intCast(process);
    }
    const process = earliest orelse return;
    now = @max(now, tasks[process].deadline);
    tasks[process].timed_out = true;
    setState(process, .runnable);
}

/// Sleeps until `wake` is called for the word, or the time has passed.
pub fn sleep(futex: ?*const u32, nanoseconds: u64) void {
    const task = &tasks[running];
    if (running == director) {
        now += nanoseconds;
        return;
    }
    task.futex = futex;
    task.deadline = now + nanoseconds;
    setState(running, .asleep);
    giveWay();
}

/// Whether a sleep of the running process has run its full time since the last call.
pub fn takeTimeout() bool {
    defer tasks[running].timed_out = false;
    return tasks[running].timed_out;
}

pub fn wake(futex: *const u32) void {
    for (tasks[0..director], 0..) |task, process| {
        if (task.state == .asleep and task.futex == futex) setState(@intCast(process), .runnable);
    }
}
