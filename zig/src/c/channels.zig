//! Channels for C. An open channel is the handle of its opener's link to the ring.

const std = @import("std");
const Attachment = @import("../core/Attachment.zig");
const bundles = @import("../channel/bundles.zig");
const Channel = @import("../channel/Channel.zig");
const Error = @import("../base/errors.zig").Error;
const Place = @import("../heap/Heap.zig").Place;
const objects = @import("../names/objects.zig");
const recovery = @import("../core/recovery.zig");
const reference = @import("../core/reference.zig");
const api = @import("api.zig");
const calls = @import("calls.zig");
const references = @import("references.zig");
const waiting = @import("waiting.zig");

const capacity_default = 1024;

pub fn open(self: *Attachment, name: ?[*:0]const u8, capacity: u32, flags: u32, result: *api.Channel) Error!void {
    if (flags > api.channel_redeliver or capacity > Channel.capacity_max) return error.BadArgument;
    const options: Channel.Options = .{ .capacity = if (capacity == 0) capacity_default else capacity, .redeliver = flags != 0 };
    const opened = try objects.open(self, .{ .space = .channel, .name = try calls.nameOf(name) }, options);
    errdefer reference.release(self, opened.link, .of(self)) catch {};
    const channel: Channel = try .at(self, opened.object.handle);
    if (capacity != 0 and capacity != channel.cells.len) return error.OtherOptions;
    if (options.redeliver and channel.ring.redeliver.load() == 0) return error.OtherOptions;
    result.* = opened.link.handle;
}

fn at(self: *Attachment, number: api.Channel) Error!Channel {
    const link = references.held(self, number) orelse return error.Closed;
    if (!link.isSystem() or link.kind() != .link) return error.Closed;
    const ring = self.locateLive(try reference.targetOf(link)) orelse return error.Corrupt;
    return if (ring.isSystem() and ring.kind() == .channel) .of(ring) else error.Closed;
}

fn put(self: *Attachment, channel: Channel, parcel: Channel.Parcel, timeout: i64) Error!void {
    return waiting.until(self, Channel.waitKey(channel.handle, .senders), timeout, Channel.send, .{ channel, self, parcel });
}

pub fn send(self: *Attachment, number: api.Channel, handle: api.Handle, timeout: i64) Error!void {
    const channel = try at(self, number);
    const place = try references.live(self, handle);
    if (!reference.move(place, .{ .role = .raw }, .of(self))) return error.StaleHandle;
    errdefer _ = reference.move(place, .of(self), .{ .role = .raw, .owner = self.number });
    try put(self, channel, .{ .reference = place, .block = handle, .range = .{}, .keep = false }, timeout);
}

pub fn forward(self: *Attachment, number: api.Channel, block: *api.Block, timeout: i64) Error!void {
    const channel = try at(self, number);
    const place = references.held(self, block.reference) orelse return error.StaleHandle;
    if (bundles.behind(self, place)) |bundle| {
        // Forward a copy of the bundle, because a leased one stays with its channel, which may have to deliver it
        // again.
        const copy = try bundles.create(self, (try bundles.cellsOf(bundle)).len);
        {
            errdefer reference.release(self, copy, .of(self)) catch {};
            try copyParts(self, place, copy);
            try put(self, channel, .{ .reference = copy, .block = copy.handle, .range = .{}, .keep = false }, timeout);
        }
        try reference.release(self, place, .of(self));
    } else {
        const view = try reference.open(self, place);
        try put(self, channel, .{ .reference = place, .block = view.block.handle, .range = view.range(), .keep = false }, timeout);
    }
    block.* = std.mem.zeroes(api.Block);
}

fn copyParts(self: *Attachment, message: Place, bundle: Place) Error!void {
    for (0..(try bundles.cellsOf(bundle)).len) |index| {
        const view = try reference.open(self, try references.partOf(self, message, index));
        try bundles.put(self, bundle, index, view.block.handle, view.range());
    }
}

pub fn receive(self: *Attachment, number: api.Channel, block: *api.Block, timeout: i64) Error!void {
    const channel = try at(self, number);
    // With any other timeout, the wait itself notices a dead peer.
    const polls = timeout == 0 and channel.dependsOnPeers();
    if (polls and try channel.length(self) == 0) _ = recovery.run(self);
    const place = try waiting.until(self, Channel.waitKey(channel.handle, .receivers), timeout, Channel.receive, .{ channel, self });
    block.* = try references.describe(self, place);
}

pub fn end(self: *Attachment, number: api.Channel) Error!void {
    try (try at(self, number)).end(self);
}

pub fn close(self: *Attachment, number: api.Channel) Error!void {
    _ = try at(self, number);
    try reference.releaseSlowly(self, number, .of(self));
}
