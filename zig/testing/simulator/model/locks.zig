//! Locks on the bytes of one block. Requests that conflict are granted one at a time and in order,
//! and a byte is poisoned from its writer's departure until a writer recovers it, and at no other time.

const std = @import("std");
const shmpool = @import("shmpool");
const Error = shmpool.base.errors.Error;
const Place = shmpool.heap.Heap.Place;
const locks = shmpool.locks.locks;
const reference = shmpool.core.reference;
const Actor = @import("../Actor.zig");
const Process = @import("../schedule.zig").Process;
const scheduler = @import("../scheduler.zig");
const blocks = @import("blocks.zig");
const history = @import("history.zig");
const names = @import("names.zig");

const expect = scheduler.expect;
const never = history.never;

pub const byte_count = 6;

pub const Wish = struct {
    start: u3 = 0,
    end: u3 = byte_count,
    mode: locks.Mode = .exclusive,
    recover: bool = false,

    pub fn atRandom(random: std.Random) Wish {
        const start = random.uintLessThan(u3, byte_count);
        const end = random.intRangeAtMost(u3, start + 1, byte_count);
        return .{ .start = start, .end = end, .mode = if (random.boolean()) .shared else .exclusive, .recover = random.boolean() };
    }
};

pub const Request = struct {
    wish: Wish,
    /// Null once its attachment has left.
    holder: ?Process,
    place: Place = undefined,
    enqueue: history.Interval,
    /// An attempt has begun that was not told to wait or of poison.
    may_be_granted: bool = false,
    granted_at: u32 = never,
    release: history.Interval = .{},

    fn bytes(self: *const Request) u8 {
        return (@as(u8, 1) << self.wish.end) - (@as(u8, 1) << self.wish.start);
    }

    fn conflictsWith(self: *const Request, other: *const Request) bool {
        return self != other and self.bytes() & other.bytes() != 0 and (self.wish.mode != .shared or other.wish.mode != .shared);
    }

    fn hasDeparted(self: *const Request) bool {
        return scheduler.stateOf(self.holder orelse return true) == .dead;
    }
};

var requests: history.List(Request, 256) = .{};
pub var subject: ?u64 = null;

pub fn reset() void {
    requests.count = 0;
    subject = null;
}

/// Makes the block, and a name that keeps it whoever dies.
pub fn setup(actor: *Actor) Error!void {
    const held = try blocks.allocate(actor, 2048);
    subject = held.block.handle;
    _ = try names.publish(actor, "locked", held.block, false);
    try blocks.release(actor, held);
}

pub fn enqueue(actor: *Actor, wish: Wish) Error!*Request {
    scheduler.log("asks for a lock: {any}", .{wish});
    const request = requests.add(.{ .wish = wish, .holder = actor.process, .enqueue = .{ .began = history.next() } });
    errdefer request.release = .{ .began = history.next(), .ended = history.next() };
    request.place = try locks.enqueue(actor.attachment, .{ .subject = subject.?, .start = wish.start, .end = wish.end, .mode = wish.mode });
    request.enqueue.ended = history.event();
    return request;
}

pub fn attempt(actor: *Actor, request: *Request) Error!void {
    const time: history.Interval = .{ .began = history.next() };
    request.may_be_granted = true;
    const recovered = locks.attempt(actor.attachment, request.place, request.wish.recover) catch |err| {
        scheduler.log("is refused the lock: {t}", .{err});
        request.may_be_granted = err != error.WouldBlock and err != error.Poisoned;
        if (err == error.WouldBlock) expectObstacle(request, time);
        if (err == error.Poisoned) expect(possiblePoison(time) & request.bytes() != 0, "a range is poisoned that no writer left", .{});
        return err;
    };
    scheduler.log("has the lock", .{});
    for (requests.items()) |*other| {
        if (!request.conflictsWith(other) or other.hasDeparted() or other.release.began != never) continue;
        expect(other.granted_at == never, "two conflicting locks are held", .{});
        expect(!other.enqueue.precedes(request.enqueue), "a lock overtook an earlier request", .{});
    }
    if (recovered) {
        expect(possiblePoison(time) & request.bytes() != 0, "a range was recovered that no writer left", .{});
    } else expect(certainPoison(request) & request.bytes() == 0, "a dead writer's range was granted as if it were whole", .{});
    request.granted_at = history.event();
}

fn expectObstacle(request: *const Request, time: history.Interval) void {
    for (requests.items()) |*other| {
        if (request.conflictsWith(other) and !request.enqueue.precedes(other.enqueue) and !other.release.precedes(time)) return;
    }
    scheduler.fail("a lock is refused with nothing ahead of it", .{});
}

fn possiblePoison(time: history.Interval) u8 {
    var poison: u8 = 0;
    for (requests.items()) |*writer| {
        if (writer.wish.mode != .exclusive or !writer.may_be_granted or !writer.hasDeparted() or writer.release.ended != never) continue;
        var left = writer.bytes();
        for (requests.items()) |*clearer| {
            if (clearer.wish.mode == .exclusive and clearer.granted_at < time.began and writer.enqueue.precedes(clearer.enqueue)) left &= ~clearer.bytes();
        }
        poison |= left;
    }
    return poison;
}

fn certainPoison(asker: *const Request) u8 {
    var poison: u8 = 0;
    for (requests.items()) |*writer| {
        if (writer.wish.mode != .exclusive or writer.granted_at == never or writer.release.began != never) continue;
        var left = writer.bytes();
        for (requests.items()) |*clearer| {
            if (clearer == asker or !clearer.wish.recover or !clearer.may_be_granted or clearer.enqueue.precedes(writer.enqueue)) continue;
            // A writer that departs with the lock leaves as much poison as it took.
            if (clearer.wish.mode == .exclusive and clearer.release.began != never) left &= ~clearer.bytes();
        }
        poison |= left;
    }
    return poison;
}

pub fn release(actor: *Actor, request: *Request) Error!void {
    scheduler.use(.model, .write);
    scheduler.log("ends its request", .{});
    request.release.began = history.next();
    try reference.release(actor.attachment, request.place, .of(actor.attachment));
    request.release.ended = history.event();
}

/// Waits for a lock and lets go of it again. Poison and a stalled holder are answers too.
pub fn visit(actor: *Actor, wish: Wish) Error!void {
    const request = try enqueue(actor, wish);
    const result = actor.wait(locks.waitKey(subject.?), attempt, .{ actor, request });
    try release(actor, request);
    result catch |err| if (err != error.WouldBlock and err != error.Poisoned) return err;
}

/// The oldest request that the actor has not ended.
pub fn firstOf(actor: *const Actor) ?*Request {
    for (requests.items()) |*request| {
        if (request.holder == actor.process and request.release.began == never) return request;
    }
    return null;
}

pub fn forgetAllOf(actor: *const Actor) void {
    while (firstOf(actor)) |request| request.holder = null;
}

pub fn close(actor: *Actor) Error!void {
    while (firstOf(actor)) |request| try release(actor, request);
}

/// Reads each byte, and then recovers half of them. The other half's poison must go with the block.
pub fn audit(auditor: *Actor) Error!void {
    if (subject == null) return;
    for (0..byte_count + 1) |index| {
        const wish: Wish = if (index < byte_count) .{ .start = @intCast(index), .end = @intCast(index + 1), .mode = .shared } else .{ .end = byte_count / 2, .recover = true };
        const request = try enqueue(auditor, wish);
        attempt(auditor, request) catch |err| if (err != error.Poisoned) return err;
        try release(auditor, request);
    }
}
