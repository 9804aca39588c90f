//! A service: calls from any attachment, each run by one of any number of servers.
//!
//! A host, such as the exports for JavaScript or the C API, uses it like this. No function waits: `error.WouldBlock`
//! means to wait for the key in brackets and try again. Bodies are bytes, which JavaScript reads as encoded values. A
//! body with blocks is a message (`channel/messages.zig`), whose parts `bundles.part` hands out.
//!
//!     Both     `open`, and at the end `reference.release` of the link that it returned.
//!     Caller   `calling.create`; `calling.submit` [senders]; `calling.poll` [notices]; always `calling.close`,
//!              unless the keeper becomes the `spare` of a later `create`.
//!              After an `.item` comes `calling.consume`, and after `.unsent` or `.late` another `submit`.
//!     Server   `join`; `serving.take` [receivers]; for a stream `serving.yield` [notices]; always `serving.answer`.
//!              `serving.withdrawal` [notices] says whether the caller still wants the call. `leave` at the end.
//!
//! A host with few calls polls each when the notices' key is woken. One with many gives each call a notice number, and
//! polls only those that `collect` lists, or all of them when `upheavals` has changed.
//!
//! The service is a plain channel of requests (`Call.zig`), followed by a bitmap of notices for each attachment. The
//! first release recovers all of this as rings, links and bundles, and cannot open it.

const std = @import("std");
const Attachment = @import("../core/Attachment.zig");
const Channel = @import("../channel/Channel.zig");
const Error = @import("../base/errors.zig").Error;
const header = @import("../format/header.zig");
const Heap = @import("../heap/Heap.zig");
const inbox = @import("../waking/inbox.zig");
const objects = @import("../names/objects.zig");
const recovery = @import("../core/recovery.zig");
const reference = @import("../core/reference.zig");
const shared = @import("../base/shared.zig");
const wake = @import("../waking/wake.zig");

const Service = @This();
const Place = Heap.Place;
const Shared = shared.Shared;

pub const capacity_default = 1024;
/// Calls that share a notice number are polled together, and this keeps them few.
pub const capacity_max = 1 << 16;
pub const notice_count = 512;
/// As a notice number: the attachment is woken, and no bit is set.
pub const no_notice = notice_count;

channel: Channel,
notices: *Notices,

/// Indexed by attachment number. Anyone sets a bit, and only that attachment clears it.
const Notices = [std.math.maxInt(header.Owner) + 1][notice_count / 64]Shared(u64);

/// Whom to tell of a change to a call. The attachment 0 is nobody.
pub const Listener = packed struct(u32) { attachment: header.Owner = 0, notice: u23 = no_notice };

pub const Options = struct {
    capacity: u32 = capacity_default,

    pub fn make(self: Options, attachment: *Attachment) Error!Place {
        if (self.capacity > capacity_max) return error.BadArgument;
        const place = try Channel.makeRing(attachment, self.capacity, noticesOffset(self.capacity) + @sizeOf(Notices) - self.capacity * @sizeOf(Channel.Cell));
        shared.zero(std.mem.asBytes((try of(place)).notices));
        place.setKind(.channel);
        return place;
    }
};

/// Each attachment's bitmap has a cache line to itself.
fn noticesOffset(capacity: u64) u64 {
    return std.mem.alignForward(u64, capacity * @sizeOf(Channel.Cell), 64);
}

/// Opens the service with this name. If there is none it makes one, or without options fails with `NotFound`.
pub fn open(attachment: *Attachment, name: []const u8, options: ?Options) Error!objects.Opened {
    return objects.open(attachment, .{ .space = .service, .name = name }, options);
}

/// The caller holds a reference to the service.
pub inline fn at(attachment: *Attachment, handle: u64) Error!Service {
    const place = attachment.locateLive(handle) orelse return error.Corrupt;
    return if (place.isSystem() and place.kind() == .channel) of(place) else error.Corrupt;
}

pub inline fn of(place: Place) Error!Service {
    const channel: Channel = try .of(place);
    const offset = noticesOffset(channel.cells.len);
    const rest = try place.after(Channel.Ring, u8, offset + @sizeOf(Notices));
    return .{ .channel = channel, .notices = @ptrCast(@alignCast(rest[offset..])) };
}

/// The wait key for changes to an attachment's calls, whether it makes them or runs them.
pub fn noticesKey(self: Service) wake.Key {
    return Channel.waitKey(self.channel.handle, .senders) ^ 2;
}

/// Tells one attachment that a call has changed. Call it after a fenced write of the change, within `wake.owe`.
pub inline fn notify(self: Service, attachment: *Attachment, listener: Listener) void {
    const number = listener.attachment;
    if (number == 0 or number > header.attachment_count_max) return;
    if (listener.notice < notice_count) _ = self.notices[number][listener.notice / 64].modify(.Or, bit(listener.notice));
    const key = self.noticesKey();
    if (wake.sleepersOf(attachment, key)[number / 64].load() & bit(number) == 0) return;
    if (inbox.post(attachment, number, key)) wake.wakeUp(attachment, &attachment.records[number]);
}

inline fn bit(number: u64) u64 {
    return @as(u64, 1) << @truncate(number);
}

pub inline fn hasNotices(self: Service, attachment: *Attachment) bool {
    for (&self.notices[attachment.number]) |*word| if (word.load() != 0) return true;
    return false;
}

/// Takes this attachment's notices, and returns their numbers.
pub fn collect(self: Service, attachment: *Attachment, numbers: *[notice_count]u16) []u16 {
    var count: usize = 0;
    for (&self.notices[attachment.number], 0..) |*word, index| {
        var bits = if (word.load() == 0) 0 else word.modify(.Xchg, 0);
        while (bits != 0) : (bits &= bits - 1) {
            numbers[count] = @intCast(index * 64 + @ctz(bits));
            count += 1;
        }
    }
    return numbers[0..count];
}

/// Changes after whatever can change a call without a notice: a peer's departure, or the removal of the service.
pub fn upheavals(self: Service, attachment: *Attachment) u32 {
    return attachment.header.departure_count.load() +% self.channel.ring.object.removed.load();
}

/// A server's link has this in `deliveries`, which `channel/producers.zig` uses for its own marks.
const server_mark = 4;

/// Counts this attachment as one more server, until `leave`. Returns a link that keeps the service until it is
/// released. `concurrency` is only for reports: the host decides when it has a free place.
pub fn join(self: Service, attachment: *Attachment, concurrency: u32) Error!Place {
    try self.channel.checkPresent();
    const link = try reference.link(attachment, self.channel.handle, .{}, @sizeOf(reference.Link));
    const fields = try link.as(reference.Link);
    fields.position.store(concurrency);
    fields.deliveries.store(server_mark);
    return link;
}

/// Stops counting a server, which keeps its link while it finishes its calls.
pub fn leave(link: Place) Error!void {
    (try link.as(reference.Link)).deliveries.store(1);
}

/// The concurrency of the server that a link to a service stands for, or null if it stands for none.
pub fn concurrencyOf(link: Place) ?u64 {
    const fields = link.as(reference.Link) catch return null;
    return if (fields.deliveries.load() == server_mark) fields.position.load() else null;
}

/// How many servers are alive. It walks the system heap.
pub fn serverCount(self: Service, attachment: *Attachment) Error!u64 {
    try self.channel.checkPresent();
    _ = recovery.run(attachment);
    var walk: Heap.BlockWalk = .init(&attachment.system, 0);
    var count: u64 = 0;
    while (walk.next()) |item| {
        if (item.place.kind() != .link or (reference.targetOf(item.place) catch continue) != self.channel.handle) continue;
        count += @intFromBool(concurrencyOf(item.place) != null and item.place.live() != null);
    }
    return count;
}
