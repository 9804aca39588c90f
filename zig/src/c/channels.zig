//! Channels for C, and what topics and subscriptions have in common with them.

const std = @import("std");
const Attachment = @import("../core/Attachment.zig");
const bundles = @import("../channel/bundles.zig");
const Channel = @import("../channel/Channel.zig");
const Error = @import("../base/errors.zig").Error;
const fast_path = @import("../channel/fast_path.zig");
const geometry = @import("../format/geometry.zig");
const pacing = @import("../channel/pacing.zig");
const Place = @import("../heap/Heap.zig").Place;
const objects = @import("../names/objects.zig");
const reference = @import("../core/reference.zig");
const api = @import("api.zig");
const entry = @import("entry.zig");
const Local = @import("Local.zig");
const opened = @import("opened.zig");
const references = @import("references.zig");
const topics = @import("topics.zig");
const waiting = @import("waiting.zig");

pub const capacity_default = 1024;

pub fn open(self: *Attachment, name: ?[*:0]const u8, capacity: u32, flags: u32, result: *api.Channel) Error!void {
    if (flags > api.channel_redeliver or capacity > Channel.capacity_max) return error.BadArgument;
    const options: Channel.Options = .{ .capacity = if (capacity == 0) capacity_default else capacity, .redeliver = flags != 0 };
    const found = try objects.open(self, .{ .space = .channel, .name = try entry.nameOf(name) }, options);
    errdefer reference.release(self, found.link, .of(self)) catch {};
    const channel: Channel = try .at(self, found.object.handle);
    if (capacity != 0 and capacity != channel.cells.len) return error.OtherOptions;
    if (options.redeliver and channel.ring.redeliver.load() == 0) return error.OtherOptions;
    result.* = opened.numberOf(found.link, .channel);
}

inline fn memoOf(self: *Attachment, number: api.Channel) @TypeOf(&Local.of(self).channels[0]) {
    const channels = &Local.of(self).channels;
    return &channels[(number ^ number >> geometry.slot_bits) % channels.len];
}

/// A channel that `find` has found before.
inline fn remembered(self: *Attachment, number: api.Channel) ?*const Channel {
    const memo = memoOf(self, number);
    return if (number != 0 and memo.number == number) &memo.channel else null;
}

/// If the fast path has declined, this waits a moment, and returns whether to try it once more. Do not call it for a
/// message that the fast path never takes: a stream of those would pause at each one.
inline fn linger(channel: *const Channel, self: *Attachment, comptime side: Channel.Side, timeout: i64) bool {
    return timeout != 0 and channel.isPlain() and pacing.linger(channel, self, side);
}

inline fn putQuickly(self: *Attachment, number: api.Channel, handle: u64, timeout: i64) bool {
    @setEvalBranchQuota(4000);
    const channel = remembered(self, number) orelse return false;
    return fast_path.send(channel, self, handle) or putSoon(channel, self, handle, timeout);
}

noinline fn putSoon(channel: *const Channel, self: *Attachment, handle: u64, timeout: i64) bool {
    if (fast_path.findSendable(self, handle) == null) return false;
    return linger(channel, self, .senders, timeout) and fast_path.send(channel, self, handle);
}

/// Finds a channel, or else a topic under the given tag.
inline fn find(self: *Attachment, number: api.Channel, comptime other: opened.Tag) Error!opened.Found {
    return switch (opened.tagOf(number)) {
        .channel => found: {
            const found = try opened.find(self, number, .channel, .channel);
            memoOf(self, number).* = .{ .number = number, .channel = try .of(found.object) };
            break :found found;
        },
        // The number is a channel for C, but of the side that cannot do this.
        .topic, .subscription => |tag| if (tag == other) opened.find(self, number, other, .topic) else error.BadArgument,
        else => error.Closed,
    };
}

fn put(self: *Attachment, ring: Place, parcel: Channel.Parcel, timeout: i64) Error!void {
    if (ring.kind() == .topic) return topics.publish(self, ring.handle, parcel, timeout);
    return waiting.until(self, .{ .key = Channel.waitKey(ring.handle, .senders) }, timeout, Channel.send, .{ try Channel.of(ring), self, parcel });
}

pub fn send(self: *Attachment, number: api.Channel, handle: api.Handle, timeout: i64) Error!void {
    if (remembered(self, number) == null) _ = try find(self, number, .topic);
    const place = try references.live(self, handle);
    if (!reference.move(place, .{ .role = .raw }, .of(self))) return error.StaleHandle;
    errdefer _ = reference.move(place, .of(self), .{ .role = .raw, .owner = self.number });
    if (putQuickly(self, number, handle, timeout)) return;
    try put(self, (try find(self, number, .topic)).object, .{ .reference = place, .block = handle, .range = .{}, .keep = false }, timeout);
}

pub inline fn forward(self: *Attachment, number: api.Channel, block: *api.Block, timeout: i64) Error!void {
    if (!putQuickly(self, number, block.reference, timeout)) try forwardSlowly(self, number, block, timeout);
    block.* = std.mem.zeroes(api.Block);
}

noinline fn forwardSlowly(self: *Attachment, number: api.Channel, block: *const api.Block, timeout: i64) Error!void {
    const ring = (try find(self, number, .topic)).object;
    const place = try references.placeOf(self, block);
    if (bundles.behind(self, place)) |bundle| {
        // Forward a copy of the bundle, because a leased one stays with its channel, which may have to deliver it
        // again.
        const copy = try references.copyParts(self, place, 0, (try bundles.cellsOf(bundle)).len);
        {
            errdefer reference.release(self, copy, .of(self)) catch {};
            try put(self, ring, .{ .reference = copy, .block = copy.handle, .range = .{}, .keep = false }, timeout);
        }
        try reference.release(self, place, .of(self));
    } else {
        const view = try reference.open(self, place);
        try put(self, ring, .{ .reference = place, .block = view.block.handle, .range = view.range(), .keep = false }, timeout);
    }
}

pub inline fn receive(self: *Attachment, number: api.Channel, block: *api.Block, timeout: i64) Error!void {
    @setEvalBranchQuota(4000);
    const channel = remembered(self, number) orelse return receiveSlowly(self, number, block, timeout);
    if (!try takeQuickly(channel, self, block)) return receiveSoon(self, number, block, timeout);
}

inline fn takeQuickly(channel: *const Channel, self: *Attachment, block: *api.Block) Error!bool {
    var taken: fast_path.Block = undefined;
    const outcome = fast_path.receive(channel, self, &taken);
    if (outcome != .taken) return if (outcome == .declined) false else error.Corrupt;
    block.* = references.whole(self, taken.handle, taken.offset, taken.size());
    return true;
}

noinline fn receiveSoon(self: *Attachment, number: api.Channel, block: *api.Block, timeout: i64) Error!void {
    const channel = remembered(self, number).?;
    const is_worth_trying = !fast_path.isNextUnusual(channel, self) and linger(channel, self, .receivers, timeout);
    if (!is_worth_trying or !try takeQuickly(channel, self, block)) return receiveSlowly(self, number, block, timeout);
}

noinline fn receiveSlowly(self: *Attachment, number: api.Channel, block: *api.Block, timeout: i64) Error!void {
    const found = try find(self, number, .subscription);
    if (opened.tagOf(number) == .subscription) {
        block.* = try references.describe(self, try topics.receive(self, found, timeout));
        return;
    }
    const channel: Channel = try .of(found.object);
    const condition: waiting.Condition = .{ .key = Channel.waitKey(channel.handle, .receivers), .depends_on_peers = timeout == 0 and channel.dependsOnPeers() };
    block.* = try references.describe(self, try waiting.until(self, condition, timeout, Channel.receive, .{ channel, self }));
}

pub fn end(self: *Attachment, number: api.Channel) Error!void {
    try (try Channel.of((try find(self, number, .topic)).object)).end(self);
}

pub fn close(self: *Attachment, number: api.Channel) Error!void {
    const found = try if (opened.tagOf(number) == .topic) find(self, number, .topic) else find(self, number, .subscription);
    if (memoOf(self, number).number == number) memoOf(self, number).number = 0;
    try reference.release(self, found.link, .of(self));
}
