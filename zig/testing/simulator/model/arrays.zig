//! One stable array. Each push gets an index of its own, in order, and an element is a gap until it
//! is whole and never moves or changes after that, unless the array is emptied.

const std = @import("std");
const shmpool = @import("shmpool");
const Array = shmpool.array.Array;
const Error = shmpool.base.errors.Error;
const directory = shmpool.names.directory;
const objects = shmpool.names.objects;
const Actor = @import("../Actor.zig");
const scheduler = @import("../scheduler.zig");
const history = @import("history.zig");

const expect = scheduler.expect;
const key: directory.Key = .{ .space = .array, .name = "array" };

/// Two to a chunk.
const Element = [256]u64;

const Push = struct { time: history.Interval, result: ?Array.Pushed = null, refused: bool = false };

var pushes: history.List(Push, 256) = .{};
/// The one attempt to empty the array, unless it was refused.
var emptying: ?history.Interval = null;
var is_used = false;
var is_removed = false;

pub fn reset() void {
    pushes.count = 0;
    emptying = null;
    is_used = false;
    is_removed = false;
}

pub fn open(actor: *Actor) Error!void {
    is_used = true;
    actor.opened.array = try objects.open(actor.attachment, key, Array.Options{ .element_size = @sizeOf(Element), .description = "" });
}

pub fn close(actor: *Actor) Error!void {
    try actor.closeObject(&actor.opened.array);
}

pub fn at(actor: *Actor) Error!Array {
    return .at(actor.attachment, actor.opened.array.?.object.handle);
}

/// Unlike what any other model writes to a block.
const word_first = 0xa77a << 48;

pub fn push(actor: *Actor) Error!void {
    scheduler.log("pushes", .{});
    const array = try at(actor);
    const value: Element = @splat(word_first + pushes.count);
    const own = pushes.add(.{ .time = .{ .began = history.next() } });
    errdefer own.refused = true;
    const result = try array.push(actor.attachment, std.mem.asBytes(&value));
    for (pushes.items()) |*other| {
        const index = (other.result orelse continue).index;
        if (mayBeDropped(other)) continue;
        if (mayBeDropped(own)) break;
        expect(index != result.index, "two pushes got index {d}", .{index});
        expect(index < result.index or !other.time.precedes(own.time), "a push overtook an earlier one", .{});
    }
    own.result = result;
    own.time.ended = history.event();
}

fn mayBeDropped(pushed: *const Push) bool {
    return !(emptying orelse return false).precedes(pushed.time);
}

pub fn empty(actor: *Actor) Error!void {
    scheduler.log("empties the array", .{});
    emptying = .{ .began = history.next() };
    (try at(actor)).setLength(actor.attachment, 0) catch |err| {
        emptying = null;
        return if (err != error.Borrowed) err;
    };
    emptying.?.ended = history.event();
}

pub fn readAll(actor: *Actor) Error!void {
    scheduler.log("reads the array", .{});
    const array = try at(actor);
    const time: history.Interval = .{ .began = history.next() };
    const length = array.length();
    var begun: u64 = 0;
    var is_met: [pushes.storage.len]bool = @splat(false);
    for (pushes.items()) |*other| begun += @intFromBool(!other.refused);
    expect(length <= begun, "the array has {d} elements after {d} pushes", .{ length, begun });
    for (0..length) |index| {
        const offset = array.offsetOf(actor.attachment, index) catch |err| if (err == error.NotFound or (err == error.BadArgument and emptying != null)) continue else return err;
        const element: *const Element = @ptrCast(@alignCast(actor.attachment.data.data + offset));
        const number = element[0] -% word_first;
        expect(number < pushes.count and !is_met[number] and std.mem.allEqual(u64, element, element[0]), "element {d} is shown half written", .{index});
        is_met[number] = true;
        if (emptying) |emptied| expect(!(pushes.items()[number].time.precedes(emptied) and emptied.precedes(time)), "element {d} was dropped and is back", .{index});
        const result = pushes.items()[number].result orelse continue;
        expect(result.index == index and result.offset == offset, "element {d} has moved", .{index});
    }
    for (pushes.items(), 0..) |*other, number| expect(is_met[number] or mayBeDropped(other) or !other.time.precedes(time), "a pushed element is lost", .{});
}

pub fn remove(actor: *Actor) Error!void {
    scheduler.log("removes the array", .{});
    is_removed = true;
    _ = try objects.remove(actor.attachment, key);
}

pub fn audit(auditor: *Actor) Error!void {
    if (!is_used) return;
    if (!is_removed) {
        try open(auditor);
        try readAll(auditor);
        try close(auditor);
    }
    try remove(auditor);
}
