//! A channel of messages with two parts. A message arrives whole and once, or with redelivery again,
//! and whole, after each receiver that went without releasing it.

const std = @import("std");
const shmpool = @import("shmpool");
const bundles = shmpool.channel.bundles;
const Channel = shmpool.channel.Channel;
const leases = shmpool.channel.leases;
const Error = shmpool.base.errors.Error;
const Place = shmpool.heap.Heap.Place;
const directory = shmpool.names.directory;
const objects = shmpool.names.objects;
const reference = shmpool.core.reference;
const Actor = @import("../Actor.zig");
const Process = @import("../schedule.zig").Process;
const scheduler = @import("../scheduler.zig");
const blocks = @import("blocks.zig");
const history = @import("history.zig");

const expect = scheduler.expect;
const key: directory.Key = .{ .space = .channel, .name = "bundles" };

pub const part_count = 2;
/// The system blocks that it takes, for `warm.caches`.
pub const block_sizes = [_]u64{ 32, 48 };

const Message = struct {
    bundle: u64,
    parts: [part_count]*blocks.Block,
    is_sent: bool = false,
    receiver: ?Process = null,
    /// Its receiver has begun to release it.
    is_done: bool = false,
};

var messages: history.List(Message, 128) = .{};
var redeliver: ?bool = null;
/// Receives that are under way, or whose process died in them.
var receiving: u32 = 0;

pub fn reset() void {
    messages.count = 0;
    redeliver = null;
    receiving = 0;
}

pub fn open(actor: *Actor, redelivers: bool) Error!void {
    redeliver = redelivers;
    actor.opened.bundles = try objects.open(actor.attachment, key, Channel.Options{ .capacity = 2, .redeliver = redelivers });
}

pub fn close(actor: *Actor) Error!void {
    try actor.closeObject(&actor.opened.bundles);
}

/// The actor holds the blocks, and still does afterwards.
pub fn send(actor: *Actor, parts: [part_count]*blocks.Block) Error!void {
    scheduler.log("sends a bundle", .{});
    const attachment = actor.attachment;
    const channel: Channel = try .at(attachment, actor.opened.bundles.?.object.handle);
    const bundle = try bundles.create(attachment, part_count);
    errdefer reference.release(attachment, bundle, .of(attachment)) catch {};
    for (parts, 0..) |block, index| try bundles.put(attachment, bundle, index, block.handle, .{});
    const message = messages.add(.{ .bundle = bundle.handle, .parts = parts });
    try channel.send(attachment, .{ .reference = bundle, .block = bundle.handle, .range = .{}, .keep = false });
    message.is_sent = true;
}

/// Takes the first `count` parts of a message, and releases the rest.
pub fn receive(actor: *Actor, count: usize) Error!void {
    scheduler.log("receives a bundle", .{});
    const attachment = actor.attachment;
    const channel: Channel = try .at(attachment, actor.opened.bundles.?.object.handle);
    receiving += 1;
    const result = channel.receive(attachment);
    receiving -= 1;
    const held = try result;
    const bundle = scheduler.undisturbed(find, .{ actor, held });
    const message = for (messages.items()) |*message| {
        if (message.bundle == bundle) break message;
    } else scheduler.fail("a bundle was received but not sent", .{});
    if (message.receiver) |earlier| expect(redeliver.? and scheduler.stateOf(earlier) == .dead, "a bundle was delivered twice", .{});
    message.receiver = actor.process;
    defer {
        message.is_done = true;
        reference.release(attachment, held, .of(attachment)) catch |err| scheduler.fail("a bundle gives error.{t}", .{err});
    }
    for (message.parts[0..count], 0..) |block, index| {
        const part = try blocks.accept(actor, try bundles.part(attachment, held, index));
        expect(part.block == block, "part {d} of a bundle is another block", .{index});
    }
}

/// Receives a message as one block, from a channel that does not redeliver. A refusal must not cost the message.
pub fn receiveJoined(actor: *Actor) Error!void {
    scheduler.log("receives a bundle as one block", .{});
    const attachment = actor.attachment;
    const channel: Channel = try .at(attachment, actor.opened.bundles.?.object.handle);
    var wanted: u64 = 0;
    receiving += 1;
    const result = bundles.receiveJoined(attachment, channel, &wanted);
    receiving -= 1;
    const block = try result;
    const bytes = attachment.data.data[try block.offset()..][0..wanted];
    // A payload starts with the complement of its block's handle.
    const message = for (messages.items()) |*message| {
        const first, const second = message.parts;
        if (bytes.len != first.size + second.size or std.mem.readInt(u64, bytes[0..8], .little) != ~first.handle) continue;
        if (std.mem.readInt(u64, bytes[first.size..][0..8], .little) == ~second.handle) break message;
    } else scheduler.fail("a joined block is no bundle that was sent", .{});
    expect(message.receiver == null, "a bundle was delivered twice", .{});
    message.receiver = actor.process;
    try reference.release(attachment, block, .of(attachment));
}

/// Receives a message and makes it the next to be received again. The channel must redeliver.
pub fn putBack(actor: *Actor) Error!void {
    scheduler.log("receives a bundle and puts it back", .{});
    const channel: Channel = try .at(actor.attachment, actor.opened.bundles.?.object.handle);
    receiving += 1;
    defer receiving -= 1;
    try leases.putBack(channel, actor.attachment, try channel.receive(actor.attachment));
}

fn find(actor: *Actor, held: Place) ?u64 {
    return (bundles.behind(actor.attachment, held) orelse return null).handle;
}

pub fn audit(auditor: *Actor) Error!void {
    try open(auditor, redeliver orelse return);
    while (receive(auditor, part_count)) |_| {} else |err| if (err != error.WouldBlock) return err;
    var lost: u32 = 0;
    for (messages.items()) |message| lost += @intFromBool(message.is_sent and if (redeliver.?) !message.is_done else message.receiver == null);
    expect(lost <= if (redeliver.?) 0 else receiving, "{d} bundles are lost", .{lost});
    try close(auditor);
    _ = try objects.remove(auditor.attachment, key);
}
