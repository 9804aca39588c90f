//! The mode in which a process's plain and release stores reach the others late, as on x86.
//!
//! A store goes to memory at once, and what it overwrote is kept. While the process is preempted the
//! old bytes are put back, so it alone sees its buffered stores. They leave the buffer in order, and at
//! the latest with a fence, a system call, a sleep, a fault or the end of an operation.

const std = @import("std");
const shmpool = @import("shmpool");
const os = shmpool.os.os;
const conflicts = @import("conflicts.zig");
const memory = @import("memory.zig");
const schedule = @import("schedule.zig");
const scheduler = @import("scheduler.zig");

/// `other` has whichever of the old and the new bytes are not in memory.
const Store = struct { bytes: []u8, other: []u8 };

/// As in a processor, a full buffer lets its oldest store go.
const store_count_max = 64;

const Buffer = struct {
    stores: [store_count_max]Store = undefined,
    first: usize = 0,
    end: usize = 0,

    fn at(self: *Buffer, index: usize) *Store {
        return &self.stores[index % store_count_max];
    }
};

/// The director's stays empty.
var buffers: [schedule.process_count_max + 1]Buffer = @splat(.{});

pub var is_on = false;

pub fn reset() void {
    for (&buffers) |*buffer| buffer.first = buffer.end;
}

/// How many stores of the running process the others have yet to see.
pub inline fn count() usize {
    return buffers[scheduler.running].end - buffers[scheduler.running].first;
}

/// Call before the running process stores to these bytes.
pub fn add(bytes: []u8) void {
    if (!is_on or scheduler.running == scheduler.director) return;
    if (count() == store_count_max) drainOldest(1);
    const buffer = &buffers[scheduler.running];
    buffer.at(buffer.end).* = .{ .bytes = bytes, .other = os.allocator.dupe(u8, bytes) catch scheduler.fail("no memory for a store", .{}) };
    buffer.end += 1;
}

pub inline fn drain() void {
    if (count() != 0) drainOldest(count());
}

pub fn drainOldest(how_many: usize) void {
    const buffer = &buffers[scheduler.running];
    for (buffer.first..buffer.first + how_many) |index| scheduler.note(conflicts.keyOf(memory.offsetOf(buffer.at(index).bytes.ptr)), .write);
    buffer.first += how_many;
}

/// Makes the buffered stores of the preempted processes visible.
pub fn drainOthers() void {
    for (&buffers, 0..) |*buffer, process| {
        if (process == scheduler.running) continue;
        while (buffer.first < buffer.end) : (buffer.first += 1) {
            exchange(buffer.at(buffer.first));
            scheduler.note(conflicts.keyOf(memory.offsetOf(buffer.at(buffer.first).bytes.ptr)), .write);
        }
    }
}

/// Takes the buffered stores of one process out of memory, and puts those of the next in.
pub fn switchOver(from: schedule.Process, to: schedule.Process) void {
    var index = buffers[from].end;
    while (index > buffers[from].first) : (index -= 1) exchange(buffers[from].at(index - 1));
    for (buffers[to].first..buffers[to].end) |next| exchange(buffers[to].at(next));
}

fn exchange(store: *Store) void {
    for (store.bytes, store.other) |*byte, *other| std.mem.swap(u8, byte, other);
}
