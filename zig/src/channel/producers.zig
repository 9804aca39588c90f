//! Ends a channel when its last producer leaves or dies.
//!
//! A producer is an opener's link with a mark, so a recoverer of any release ends a dead producer just by freeing that
//! link. The ring names one producer as the representative of all. While that one is producing, the channel goes on.
//! Whoever finds that it has stopped names another, or if there is none records whether it left or died.
//!
//! This never seals the ring. So a new producer can start the channel again, and the first release, which reads none of
//! these words, sees a channel that is merely empty.

const Attachment = @import("../core/Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const Heap = @import("../heap/Heap.zig");
const os = @import("../os/os.zig");
const recovery = @import("../core/recovery.zig");
const reference = @import("../core/reference.zig");
const wake = @import("../waking/wake.zig");
const Channel = @import("Channel.zig");

const Link = reference.Link;
const Place = Heap.Place;

/// What the ring records of its producers. Any value without a name is the handle of a producer's link.
pub const Representative = enum(u64) {
    /// The channel has never had a producer.
    none,
    /// The last producer left.
    finished,
    /// The last producer died.
    died,
    _,

    fn of(link: Place) Representative {
        return @enumFromInt(link.handle);
    }
};

/// The mark is kept in the `deliveries` of a link to a channel, which starts as 1 and has no other use there.
const Mark = enum(u64) { gone = 0, producing = 2, leaving = 3, _ };

fn markOf(link: Place) Mark {
    const mark = (link.as(Link) catch return .gone).deliveries.load();
    return if (link.live() == null) .gone else @enumFromInt(mark);
}

/// Marks the link by which this attachment has the channel open as a producer.
pub fn join(channel: Channel, attachment: *Attachment, link: Place) Error!void {
    const fields = try link.as(Link);
    attachment.has_produced = true;
    _ = channel.ring.producer_count.modify(.Add, 1);
    fields.deliveries.storeFenced(@intFromEnum(Mark.producing));
    channel.ring.representative.storeFenced(@intFromEnum(Representative.of(link)));
}

/// Ends a producer of this attachment, which keeps the link. Does nothing for any other link.
pub fn leave(channel: Channel, attachment: *Attachment, link: Place) Error!void {
    if (markOf(link) != .producing) return;
    const fields = try link.as(Link);
    // Recover first, so that a producer which died earlier is not taken for the last one.
    if (channel.ring.producer_count.load() > 1) _ = recovery.run(attachment);
    const mark = wake.owe(attachment, Channel.waitKey(channel.handle, .receivers));
    defer attachment.record.journal.end(mark);
    // This comes first, so that whoever finds no active producer judges the end by this one and not by a dead one.
    if (!os.isPlanted(.leaver_not_representative)) channel.ring.representative.storeFenced(@intFromEnum(Representative.of(link)));
    fields.deliveries.storeFenced(@intFromEnum(Mark.leaving));
    _ = channel.ring.producer_count.modify(.Sub, 1);
    // Once the link is freed it would look like a death, so the ring must stop naming it now.
    _ = settle(channel, attachment);
    wake.notify(attachment, Channel.waitKey(channel.handle, .receivers));
}

/// Ends every producer of this attachment.
pub fn leaveAll(attachment: *Attachment) void {
    var walk: Heap.BlockWalk = .init(&attachment.system, 0);
    while (walk.next()) |item| {
        if (!reference.Holder.of(attachment).matches(item.control) or item.place.kind() != .link) continue;
        const channel = Channel.at(attachment, reference.targetOf(item.place) catch continue) catch continue;
        leave(channel, attachment, item.place) catch {};
    }
}

/// Replaces a representative that has stopped producing, and returns an active producer or how the last one ended.
pub fn settle(channel: Channel, attachment: *Attachment) Representative {
    while (true) {
        const seen: Representative = @enumFromInt(channel.ring.representative.load());
        if (seen == .none or seen == .finished or seen == .died) return seen;
        const mark = if (attachment.locate(@intFromEnum(seen))) |link| markOf(link) else .gone;
        if (mark == .producing) return seen;
        // A producer that the search misses has yet to store itself as the representative, and that store either
        // overwrites this CAS or makes it fail.
        const next: Representative = search(channel, attachment) orelse if (mark == .leaving) .finished else .died;
        _ = channel.ring.representative.cas(@intFromEnum(seen), @intFromEnum(next));
    }
}

fn search(channel: Channel, attachment: *Attachment) ?Representative {
    if (channel.ring.producer_count.load() == 0) return null;
    var walk: Heap.BlockWalk = .init(&attachment.system, 0);
    while (walk.next()) |item| {
        if (item.place.kind() != .link or (reference.targetOf(item.place) catch continue) != channel.handle) continue;
        if (markOf(item.place) == .producing) return .of(item.place);
    }
    return null;
}
