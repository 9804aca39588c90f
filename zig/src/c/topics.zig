//! Topics for C. A topic and a subscription each pass for a channel, so `channels.zig` sends, receives and closes.

const Attachment = @import("../core/Attachment.zig");
const Channel = @import("../channel/Channel.zig");
const Error = @import("../base/errors.zig").Error;
const Place = @import("../heap/Heap.zig").Place;
const objects = @import("../names/objects.zig");
const reference = @import("../core/reference.zig");
const Shared = @import("../base/shared.zig").Shared;
const Topic = @import("../channel/Topic.zig");
const api = @import("api.zig");
const channels = @import("channels.zig");
const entry = @import("entry.zig");
const opened = @import("opened.zig");
const waiting = @import("waiting.zig");

pub fn open(self: *Attachment, name: ?[*:0]const u8, capacity: u32, history: u32, flags: u32, result: *api.Channel) Error!void {
    const cells = if (capacity == 0) @max(channels.capacity_default, history) else capacity;
    if (flags > api.topic_drop or cells > Channel.capacity_max or history > cells) return error.BadArgument;
    const options: Topic.Options = .{ .capacity = cells, .history = history, .drops = flags != 0 };
    const found = try objects.open(self, .{ .space = .topic, .name = try entry.nameOf(name) }, options);
    errdefer reference.release(self, found.link, .of(self)) catch {};
    const topic: Topic = try .at(self, found.object.handle);
    if (capacity != 0 and capacity != topic.channel.cells.len) return error.OtherOptions;
    if (history != 0 and history != topic.subscribers.history.load()) return error.OtherOptions;
    if (options.drops and topic.subscribers.drops.load() == 0) return error.OtherOptions;
    result.* = opened.numberOf(found.link, .topic);
}

/// A subscription's link keeps its count of missed messages in a field that it has no other use for.
fn missedOf(subscription: Place) Error!*Shared(u64) {
    return &(try subscription.as(reference.Link)).position;
}

pub fn subscribe(self: *Attachment, number: api.Channel, history: u32, result: *api.Channel) Error!void {
    const topic: Topic = try .at(self, (try opened.find(self, number, .topic, .topic)).object.handle);
    const subscription = try topic.subscribe(self, history);
    (try missedOf(subscription)).store(0);
    result.* = opened.numberOf(subscription, .subscription);
}

pub fn missed(self: *Attachment, number: api.Channel, count: *u64) Error!void {
    count.* = (try missedOf((try opened.find(self, number, .subscription, .topic)).link)).load();
}

pub fn publish(self: *Attachment, handle: u64, parcel: Channel.Parcel, timeout: i64) Error!void {
    const topic: Topic = try .at(self, handle);
    const condition: waiting.Condition = .{ .key = Channel.waitKey(handle, .senders), .depends_on_peers = true };
    return waiting.until(self, condition, timeout, Topic.publish, .{ topic, self, parcel, topic.subscribers.drops.load() != 0 });
}

pub fn receive(self: *Attachment, found: opened.Found, timeout: i64) Error!Place {
    const topic: Topic = try .at(self, found.object.handle);
    const total = try missedOf(found.link);
    var count: u64 = 0;
    defer if (count != 0) total.store(total.load() +% count);
    return waiting.until(self, .{ .key = Channel.waitKey(found.object.handle, .receivers) }, timeout, Topic.receive, .{ topic, self, found.link, &count });
}
