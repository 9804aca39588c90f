//! Lets the scripts of a scenario take turns, where its point is an order that a search would need many
//! preemptions to reach.

const std = @import("std");
const scheduler = @import("scheduler.zig");

var turn: u32 = 0;
/// Words to sleep on. A process is woken for its own turn only, or the search would try every order of waking.
var turns: [16]u32 = undefined;

pub fn reset() void {
    turn = 0;
}

/// False if the turn never comes, because a peer has died, stalled or ended.
pub fn waitFor(wanted: u32) bool {
    scheduler.use(.model, .read);
    const deadline = scheduler.now + std.time.ns_per_s;
    while (turn < wanted and scheduler.now < deadline) scheduler.sleep(&turns[wanted % turns.len], deadline - scheduler.now);
    return turn >= wanted;
}

/// Starts the next turn, and waits for so many to be over.
pub fn letPass(count: u32) void {
    _ = waitFor(pass() + count);
}

/// Starts the next turn, and returns its number.
pub fn pass() u32 {
    scheduler.use(.model, .write);
    turn += 1;
    scheduler.wake(&turns[turn % turns.len]);
    return turn;
}
