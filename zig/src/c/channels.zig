//! Channels for C, and what topics and subscriptions have in common with them.

const std = @import("std");
const Attachment = @import("../core/Attachment.zig");
const bundles = @import("../channel/bundles.zig");
const Channel = @import("../channel/Channel.zig");
const Error = @import("../base/errors.zig").Error;
const Place = @import("../heap/Heap.zig").Place;
const objects = @import("../names/objects.zig");
const reference = @import("../core/reference.zig");
const api = @import("api.zig");
const entry = @import("entry.zig");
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

/// Finds a channel, or else a topic under the given tag.
inline fn find(self: *Attachment, number: api.Channel, comptime other: opened.Tag) Error!opened.Found {
    return switch (opened.tagOf(number)) {
        .channel => opened.find(self, number, .channel, .channel),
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
    const ring = (try find(self, number, .topic)).object;
    const place = try references.live(self, handle);
    if (!reference.move(place, .{ .role = .raw }, .of(self))) return error.StaleHandle;
    errdefer _ = reference.move(place, .of(self), .{ .role = .raw, .owner = self.number });
    try put(self, ring, .{ .reference = place, .block = handle, .range = .{}, .keep = false }, timeout);
}

pub fn forward(self: *Attachment, number: api.Channel, block: *api.Block, timeout: i64) Error!void {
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
    block.* = std.mem.zeroes(api.Block);
}

pub fn receive(self: *Attachment, number: api.Channel, block: *api.Block, timeout: i64) Error!void {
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
    try reference.release(self, found.link, .of(self));
}
