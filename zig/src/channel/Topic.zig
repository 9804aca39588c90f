//! A topic: a channel whose messages go to every subscriber.
//!
//! Publishing is an ordinary send. Subscribers take nothing out of the ring: each reads it from a cursor of its own,
//! and makes a link to the message that it finds. Whoever sees that all cursors are past a message receives and frees
//! it.

const std = @import("std");
const Attachment = @import("../core/Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const Place = @import("../heap/Heap.zig").Place;
const os = @import("../os/os.zig");
const recovery = @import("../core/recovery.zig");
const reference = @import("../core/reference.zig");
const Rounds = @import("../base/Rounds.zig");
const shared = @import("../base/shared.zig");
const wake = @import("../waking/wake.zig");
const Channel = @import("Channel.zig");

const Shared = shared.Shared;
const Topic = @This();

pub const subscriber_count_max = 4096;

channel: Channel,
subscribers: *Subscribers,

/// The topic's settings and the seats of its subscribers. It follows the ring's cells.
pub const Subscribers = extern struct {
    history: Shared(u32),
    drops: Shared(u32),
    /// No seat from this index on has ever been taken. It only grows.
    seat_count: Shared(u32),
    reserved: u32,
    /// Each seat holds the handle of a subscription. Once that handle is stale, a CAS can take the seat.
    seats: [subscriber_count_max]Shared(u64),
};

/// A subscriber's link to the topic, with its cursor.
pub const Subscription = extern struct {
    link: reference.Link,
    /// The position of the next message to read. Only the holder writes it.
    cursor: Shared(u64),
};

/// The cursor of a subscriber that is leaving.
const gone = std.math.maxInt(u64);

pub const Options = struct {
    capacity: u32,
    history: u32,
    drops: bool,

    pub fn make(self: Options, attachment: *Attachment) Error!Place {
        if (self.history > self.capacity) return error.BadArgument;
        const place = try Channel.makeRing(attachment, self.capacity, @sizeOf(Subscribers));
        const subscribers = try subscribersOf(place, self.capacity);
        shared.zero(std.mem.asBytes(subscribers));
        subscribers.history.store(self.history);
        subscribers.drops.store(@intFromBool(self.drops));
        place.setKind(.topic);
        return place;
    }
};

fn subscribersOf(place: Place, capacity: u64) Error!*Subscribers {
    const cells = try place.after(Channel.Ring, Channel.Cell, capacity + @sizeOf(Subscribers) / @sizeOf(Channel.Cell));
    return @ptrCast(&cells[capacity]);
}

comptime {
    std.debug.assert(@sizeOf(Subscribers) % @sizeOf(Channel.Cell) == 0 and @sizeOf(Subscription) <= 64);
}

/// Finds a topic by its handle. The caller holds a reference to it.
pub fn at(attachment: *Attachment, handle: u64) Error!Topic {
    const place = attachment.locateLive(handle) orelse return error.Corrupt;
    if (!place.isSystem() or place.kind() != .topic) return error.Corrupt;
    const channel: Channel = try .of(place);
    return .{ .channel = channel, .subscribers = try subscribersOf(place, channel.cells.len) };
}

fn seats(self: Topic) []Shared(u64) {
    return self.subscribers.seats[0..@min(self.subscribers.seat_count.load(), subscriber_count_max)];
}

fn cursorOf(attachment: *Attachment, seat: u64) u64 {
    const place = attachment.locateLive(seat) orelse return gone;
    const cursor = (place.as(Subscription) catch return gone).cursor.load();
    return if (place.live() != null) cursor else gone;
}

pub fn subscriberCount(self: Topic, attachment: *Attachment) u32 {
    var count: u32 = 0;
    var rounds: Rounds = .{};
    while (rounds.needsAnother()) {
        count = 0;
        for (self.seats()) |*seat| {
            const seen = seat.load();
            const is_there = cursorOf(attachment, seen) != gone;
            rounds.note(seen << 1 | @intFromBool(is_there));
            count += @intFromBool(is_there);
        }
    }
    return count;
}

/// Frees the messages that every subscriber has read, except those that are kept as history.
pub fn tidy(self: Topic, attachment: *Attachment) Error!void {
    // Repeat after each advance of the head, because a subscriber that moved meanwhile may not have seen the new head.
    while (true) {
        // The tail is read first, so a subscriber that the search below misses starts from a later tail.
        const wanted = try self.channel.front(attachment, .senders) -| self.subscribers.history.load();
        const head = try self.channel.front(attachment, .receivers);
        const limit = self.slowest(attachment, head, wanted);
        if (limit <= head) return;
        try self.discardBefore(attachment, limit);
    }
}

/// The lowest cursor, or `ceiling` if that is lower. The search stops at the first cursor that is at or below `floor`.
fn slowest(self: Topic, attachment: *Attachment, floor: u64, ceiling: u64) u64 {
    var lowest = ceiling;
    const taken = self.seats();
    var order: Scatter = .init(taken.len);
    while (order.next()) |index| {
        if (lowest <= floor or os.isPlanted(.subscriber_overlooked)) break;
        lowest = @min(lowest, cursorOf(attachment, taken[index].load()));
    }
    return lowest;
}

/// Yields every index below a count once, in strides of the golden ratio. Subscribers tend to read in the order of
/// their seats, so in a search in that order each would have to pass all who read before it.
pub const Scatter = struct {
    count: u64,
    mask: u64,
    step: u64 = 0,

    pub fn init(count: u64) Scatter {
        return .{ .count = count, .mask = std.math.ceilPowerOfTwoAssert(u64, @max(1, count)) - 1 };
    }

    pub inline fn next(self: *Scatter) ?u64 {
        const stride = (self.mask + 1) * 0x9e3779b9 >> 32 | 1;
        while (self.step <= self.mask) {
            const index = self.step * stride & self.mask;
            self.step += 1;
            if (index < self.count) return index;
        }
        return null;
    }
};

fn discardBefore(self: Topic, attachment: *Attachment, limit: u64) Error!void {
    self.channel.discardBefore(attachment, limit);
    if (try self.channel.front(attachment, .receivers) < limit) return error.Corrupt;
}

/// Sends a message to all subscribers. With `drop`, a full ring loses its oldest message even if some have not read it.
pub fn publish(self: Topic, attachment: *Attachment, parcel: Channel.Parcel, drop: bool) Error!void {
    var freed: ?u64 = null;
    while (true) {
        if (self.channel.send(attachment, parcel)) |_| break else |err| if (err != error.WouldBlock) return err;
        const oldest = try self.channel.front(attachment, .senders) -| self.channel.cells.len;
        // Unless another message has filled it, the cell that the last round freed cannot be full again.
        if (freed == oldest) return error.Corrupt;
        // A message that is kept only as history gives way to a new one.
        if (!drop and self.slowest(attachment, oldest, oldest + 1) <= oldest) return error.WouldBlock;
        try self.discardBefore(attachment, oldest + 1);
        freed = oldest;
    }
    self.tidy(attachment) catch {};
}

/// Returns a subscription, held by this attachment, that starts up to `history` messages back.
pub fn subscribe(self: Topic, attachment: *Attachment, history: u64) Error!Place {
    try self.channel.checkPresent();
    // The link gets a whole cache line, because its cursor changes with every message.
    const place = try reference.link(attachment, self.channel.handle, .{}, 64);
    errdefer reference.release(attachment, place, .of(attachment)) catch {};
    const cursor = &(try place.as(Subscription)).cursor;
    // A cursor of 0 keeps every message in the ring until the real start is known.
    cursor.store(0);
    if (!self.takeSeat(attachment, place.handle)) {
        _ = recovery.run(attachment);
        if (!self.takeSeat(attachment, place.handle)) return error.TooManySubscribers;
    }
    const tail = try self.channel.front(attachment, .senders);
    const head = try self.channel.front(attachment, .receivers);
    self.advance(attachment, cursor, @max(head, tail -| @min(history, self.subscribers.history.load())));
    return place;
}

fn takeSeat(self: Topic, attachment: *Attachment, subscription: u64) bool {
    var rounds: Rounds = .{};
    while (rounds.needsAnother()) for (&self.subscribers.seats, 1..) |*seat, count| {
        const seen = seat.load();
        rounds.note(seen);
        if (attachment.locateLive(seen) != null) continue;
        _ = self.subscribers.seat_count.modify(.Max, @intCast(count));
        if (seat.cas(seen, subscription)) return true;
    };
    return false;
}

fn advance(self: Topic, attachment: *Attachment, cursor: *Shared(u64), position: u64) void {
    const before = cursor.load();
    const mark = wake.owe(attachment, Channel.waitKey(self.channel.handle, .senders));
    cursor.storeFenced(position);
    wake.notify(attachment, Channel.waitKey(self.channel.handle, .senders));
    attachment.record.journal.end(mark);
    // Only the last subscriber to pass a message can free it. If history still keeps the message, a publisher frees it
    // later.
    if (before <= self.channel.front(attachment, .receivers) catch return) self.tidy(attachment) catch {};
}

/// Call this before any link to the topic is freed. The link may be a subscription, or may belong to a publisher that
/// died before it could tidy.
pub fn leave(self: Topic, attachment: *Attachment, link: Place) Error!void {
    for (self.seats()) |*seat| {
        if (seat.load() == link.handle) self.advance(attachment, &(try link.as(Subscription)).cursor, gone);
    }
    try self.tidy(attachment);
}

/// Returns a new reference to the subscriber's next message, and adds the number that were dropped before it to
/// `missed`.
pub fn receive(self: Topic, attachment: *Attachment, subscription: Place, missed: *u64) Error!Place {
    const cursor = &(try subscription.as(Subscription)).cursor;
    while (true) {
        try self.channel.checkPresent();
        const position = cursor.load();
        if (try self.channel.linkAt(attachment, @truncate(position))) |link| {
            self.advance(attachment, cursor, position +% 1);
            return link;
        }
        const head = try self.channel.front(attachment, .receivers);
        if (head <= position) return error.Corrupt;
        missed.* +%= head - position;
        self.advance(attachment, cursor, head);
    }
}
