//! A scenario: a setup, and a script for each of a few processes that share one segment. Each file in `scenarios/`
//! declares one.

const Actor = @import("Actor.zig");

pub const Script = *const fn (*Actor) anyerror!void;

name: []const u8,
/// The segment's ceiling.
size: u64 = 1 << 20,
/// Whether the processes start attached, to a segment that outlasts them.
attached: bool = true,
/// Runs first and undisturbed, and may act for any process. It resets the scenario's own variables.
setup: ?*const fn ([]Actor) anyerror!void = null,
/// One for each process.
scripts: []const Script,
/// Runs after recovery in a fresh attachment, before the audit takes the segment apart.
check: ?Script = null,
/// The exhaustive search: item `n` is the most preemptions in a schedule with `n` kills or stalls.
preemptions: []const u8,
/// Whether seeded runs kill and stall.
has_faults: bool = true,
/// How many seeded runs follow.
seed_count: u32 = 200,
