//! The states that one store may be found in.

const std = @import("std");
const State = @import("contents.zig").State;

const History = @This();

/// The acknowledged states from the last durable one on.
states: [128]State = @splat(.{}),
count: usize = 1,
/// The commit that is under way.
flying: ?State = null,
/// Failed commits that may be on disk, because taking them back failed too.
ghosts: [32]State = @splat(.{}),
ghost_count: usize = 0,
/// The kernel has dropped a page that it never wrote, so the end of the last handle is as bad as a power cut.
shaken: bool = false,

pub fn last(self: *const History) State {
    return self.states[self.count - 1];
}

pub fn acknowledge(self: *History, state: State, durable: bool) void {
    if (durable) self.* = .{ .count = 0 };
    self.states[self.count] = state;
    self.count += 1;
    self.flying = null;
}

/// The last commit has become durable.
pub fn forgetEarlier(self: *History) void {
    self.states[0] = self.last();
    self.count = 1;
}

pub fn haunt(self: *History, state: State) void {
    self.ghosts[self.ghost_count] = state;
    self.ghost_count += 1;
}

/// What a reader may see, and what a kill may leave.
pub fn isCurrent(self: *const History, state: State) bool {
    return std.meta.eql(state, self.last()) or std.meta.eql(self.flying, state);
}

/// What a power cut may leave.
pub fn isPossible(self: *const History, state: State) bool {
    for ([_][]const State{ self.states[0..self.count], self.ghosts[0..self.ghost_count] }) |list| {
        for (list) |candidate| if (std.meta.eql(candidate, state)) return true;
    }
    return self.isCurrent(state);
}
