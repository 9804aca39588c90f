//! When operations began and ended, for the models that check their order.

const std = @import("std");
const scheduler = @import("../scheduler.zig");
const store_buffers = @import("../store_buffers.zig");

/// The end of an operation that is under way, or whose process died in it.
pub const never = std.math.maxInt(u32);

var moment: u32 = 0;

pub fn reset() void {
    moment = 0;
}

/// A process can tell another what it has done only through memory, so its stores are visible by then.
pub fn next() u32 {
    store_buffers.drain();
    moment += 1;
    return moment;
}

/// As `next`, for the end of an operation that changed something.
pub fn event() u32 {
    scheduler.event_time = scheduler.now;
    return next();
}

pub const Interval = struct {
    began: u32 = never,
    ended: u32 = never,

    pub fn precedes(self: Interval, other: Interval) bool {
        return self.ended < other.began;
    }
};

/// A list that lives in a variable, so that a run leaves nothing to free.
pub fn List(comptime T: type, comptime capacity: usize) type {
    return struct {
        storage: [capacity]T = undefined,
        count: usize = 0,

        pub fn items(self: *@This()) []T {
            return self.storage[0..self.count];
        }

        pub fn add(self: *@This(), item: T) *T {
            scheduler.expect(self.count < capacity, "the model has no room for another " ++ @typeName(T), .{});
            self.storage[self.count] = item;
            self.count += 1;
            return &self.storage[self.count - 1];
        }
    };
}
