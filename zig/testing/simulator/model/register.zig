//! Whether the operations on one key of a cache are linearizable: a search for an order that agrees
//! with their times and their answers.

const std = @import("std");
const shmpool = @import("shmpool");
const os = shmpool.os.os;
const scheduler = @import("../scheduler.zig");
const history = @import("history.zig");

/// A size of 0 stands for the number in decimal.
pub const Value = struct { number: i64, size: u32 = 0 };

pub const Operation = struct {
    kind: enum { get, set, set_if, increment, delete, clear },
    /// What is written. Null is a value that has expired already.
    value: ?Value = null,
    expected: ?Value = null,
    /// One that never ended may have happened or not.
    time: history.Interval = .{},
    /// What a get or an increment returned.
    found: ?Value = null,
    succeeded: bool = false,
    refused: bool = false,
    /// For the write that ends a load, when it had reserved the key.
    reserved: u32 = history.never,

    /// Applies it to the state. False if it would have given another answer.
    fn apply(self: *const Operation, state: *?Value) bool {
        const before = state.*;
        const agrees = switch (self.kind) {
            .get => std.meta.eql(before, self.found),
            .set, .clear, .delete => agrees: {
                state.* = self.value;
                break :agrees self.kind != .delete or self.succeeded == (before != null);
            },
            .set_if => agrees: {
                const holds = std.meta.eql(before, self.expected);
                if (holds) state.* = self.value;
                break :agrees holds == self.succeeded;
            },
            .increment => agrees: {
                const old = before orelse Value{ .number = 0 };
                if (old.size != 0) break :agrees self.found == null;
                state.* = .{ .number = old.number + 1 };
                break :agrees std.meta.eql(state.*, self.found);
            },
        };
        return agrees or self.time.ended == history.never;
    }
};

pub const operation_count_max = 128;

const Search = struct {
    operations: []const Operation,
    may_evict: bool,
    dead_ends: std.AutoHashMapUnmanaged(struct { u128, ?Value }, void) = .empty,

    fn canFinish(self: *Search, done: u128, state: ?Value) bool {
        const visit = self.dead_ends.getOrPut(os.allocator, .{ done, state }) catch scheduler.fail("no memory for the search", .{});
        if (visit.found_existing) return false;
        var first_end: u32 = history.never;
        for (self.operations, 0..) |operation, index| {
            if (done & bit(index) == 0 and !operation.refused) first_end = @min(first_end, operation.time.ended);
        }
        if (first_end == history.never) return true;
        var may_vanish = self.may_evict;
        for (self.operations, 0..) |*operation, index| {
            if (done & bit(index) != 0 or operation.refused or operation.time.began > first_end) continue;
            // A clear may also remove what is written while it runs.
            may_vanish = may_vanish or operation.kind == .clear;
            if (self.isOvertaken(operation, done)) continue;
            var next = state;
            if (operation.apply(&next) and self.canFinish(done | bit(index), next)) return true;
        }
        return may_vanish and self.canFinish(done, null);
    }

    /// A load must not store after a write or a removal that began while it ran.
    fn isOvertaken(self: *const Search, load: *const Operation, done: u128) bool {
        for (self.operations, 0..) |other, index| {
            const is_change = other.kind == .set or other.kind == .delete or other.kind == .clear;
            if (is_change and done & bit(index) != 0 and other.time.began > load.reserved) return true;
        }
        return false;
    }
};

fn bit(index: usize) u128 {
    return @as(u128, 1) << @intCast(index);
}

pub fn isLinearizable(operations: []const Operation, may_evict: bool) bool {
    var search: Search = .{ .operations = operations, .may_evict = may_evict };
    return search.canFinish(0, null);
}
