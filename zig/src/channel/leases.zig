//! Redelivers the messages of dead receivers.
//!
//! On a channel that redelivers, every message is a link, and receiving it makes that link a lease. Recovery does not
//! release a dead receiver's lease. It marks the lease as returned, and the next receiver finds it by searching the
//! system heap. That needs no room in the ring, which may be full or ended.

const Attachment = @import("../core/Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const geometry = @import("../format/geometry.zig");
const Heap = @import("../heap/Heap.zig");
const reference = @import("../core/reference.zig");
const shared = @import("../base/shared.zig");
const wake = @import("../waking/wake.zig");
const Channel = @import("Channel.zig");
const jobs = @import("jobs.zig");

const Link = reference.Link;
const Place = Heap.Place;
const returned: reference.Holder = .{ .role = .returned };

/// A search stops at this many returned messages and takes the oldest of them.
const search_count_max = 64;
/// If those messages lie further apart than this, the search takes the first instead. Otherwise a young message at the
/// front would make every search cross all the slots that were emptied behind it.
const search_reach = 8 << geometry.slot_bits;

/// Makes a lease of a message that was won from the ring. Call it before the message changes hands.
pub fn begin(place: Place, position: u52) Error!void {
    const control = place.live() orelse return error.Corrupt;
    if (control.role != .queued) return;
    (try place.as(Link)).position.store(position);
    place.setKind(.lease);
}

/// Offers the lease of a departed receiver to the others, unless its channel is gone.
pub fn giveBack(attachment: *Attachment, place: Place, from: reference.Holder) void {
    jobs.forwardIfExhausted(attachment, place);
    const channel = (place.as(Link) catch return).channel.load();
    _ = reference.move(place, from, returned);
    discardIfOrphaned(attachment, place, channel);
}

/// Returns a lease of this attachment to a channel that it holds no reference to, and so cannot write to. Every
/// receiver in the segment is told to search instead.
pub fn giveBackToAll(attachment: *Attachment, lease: Place) void {
    giveBack(attachment, lease, .of(attachment));
    const mark = attachment.record.journal.begin(.notify, 0, 0, .{});
    defer attachment.record.journal.end(mark);
    _ = attachment.header.departure_count.modify(.Add, 1);
    wake.notifyAll(attachment);
}

/// Undoes the receive of a lease that no user has seen, so that it is the next to be received. It allocates nothing.
pub fn putBack(channel: Channel, attachment: *Attachment, lease: Place) Error!void {
    if (!lease.isSystem() or lease.kind() != .lease) return error.Corrupt;
    const deliveries = &(try lease.as(Link)).deliveries;
    deliveries.store(deliveries.load() -| 1);
    return requeue(channel, attachment, lease);
}

/// Returns a lease of this attachment to its channel, as the attachment's death would. It allocates nothing.
pub fn requeue(channel: Channel, attachment: *Attachment, lease: Place) void {
    giveBack(attachment, lease, .of(attachment));
    // Receivers search for returned messages when `departure_count` changes. A death before this point changes it too.
    const mark = wake.owe(attachment, Channel.waitKey(channel.handle, .receivers));
    defer attachment.record.journal.end(mark);
    const departure = attachment.header.departure_count.modify(.Add, 1) +% 1;
    const latest = &channel.ring.requeued;
    _ = shared.casPair(latest, .{ latest.lease.load(), latest.departure.load() }, .{ lease.handle, @as(u64, departure) });
    wake.notify(attachment, Channel.waitKey(channel.handle, .receivers));
}

/// Frees a returned lease if its channel has been removed. The remover marks the channel and then searches for returned
/// leases, while a recoverer returns the lease and then checks the mark, so one of them frees it.
pub fn discardIfOrphaned(attachment: *Attachment, place: Place, handle: u64) void {
    if (!isPresent(attachment, handle)) discard(attachment, place, handle);
}

/// Whether a channel exists and has not been removed. The caller needs no reference to it.
pub fn isPresent(attachment: *Attachment, handle: u64) bool {
    const channel = Channel.at(attachment, handle) catch return false;
    return channel.ring.object.removed.load() == 0 and attachment.locateLive(handle) != null;
}

/// Frees a returned lease of a removed channel, unless it is a job that has since moved to its dead-letter queue.
fn discard(attachment: *Attachment, place: Place, channel: u64) void {
    if (!reference.move(place, returned, .of(attachment))) return;
    if (jobs.of(place)) |job| if (job.link.channel.load() != channel) return giveBackToAll(attachment, place);
    reference.release(attachment, place, .of(attachment)) catch {};
}

/// The next link of this channel, queued or leased.
fn next(channel: Channel, walk: *Heap.BlockWalk) ?Heap.BlockWalk.Item {
    while (walk.next()) |item| {
        if (item.place.kind() != .link and item.place.kind() != .lease) continue;
        if ((item.place.as(Link) catch continue).channel.load() == channel.handle) return item;
    }
    return null;
}

pub fn takeReturned(channel: Channel, attachment: *Attachment) ?Place {
    const departures = attachment.header.departure_count.load();
    if (channel.ring.departures_seen.load() +% 1 == departures) if (takeRequeued(channel, attachment, departures)) |place| return place;
    return search(channel, attachment, departures);
}

/// Takes a returned lease, unless a search has found none since the count of such events became `departures`.
pub inline fn search(channel: Channel, attachment: *Attachment, departures: u32) ?Place {
    while (channel.ring.departures_seen.load() != departures) {
        const start = channel.ring.search_start.load();
        const place = oldestReturned(channel, attachment, start) orelse {
            channel.ring.search_start.store(0);
            if (start != 0) continue;
            channel.ring.departures_seen.store(departures);
            break;
        };
        if (take(attachment, place)) return place;
    }
    return null;
}

fn take(attachment: *Attachment, place: Place) bool {
    if (!reference.move(place, returned, .of(attachment))) return false;
    const deliveries = &(place.as(Link) catch return true).deliveries;
    deliveries.store(deliveries.load() +| 1);
    return true;
}

/// Takes the lease that the ring names, if one `requeue` is all that has happened since the last search. This avoids a
/// search, which crosses every waiting message.
fn takeRequeued(channel: Channel, attachment: *Attachment, departures: u32) ?Place {
    const latest = &channel.ring.requeued;
    if (latest.departure.load() != departures) return null;
    const place = attachment.locate(latest.lease.load()) orelse return null;
    if (latest.departure.load() != departures or !place.isSystem() or !take(attachment, place)) return null;
    _ = channel.ring.departures_seen.cas(departures -% 1, departures);
    return place;
}

fn oldestReturned(channel: Channel, attachment: *Attachment, start: u64) ?Place {
    var walk: Heap.BlockWalk = .init(&attachment.system, start);
    var oldest: ?Place = null;
    var oldest_position: u64 = 0;
    var first: ?Place = null;
    var first_at: u64 = 0;
    var count: u32 = 0;
    while (count < search_count_max) {
        const item = next(channel, &walk) orelse return oldest;
        if (item.control.role != .returned) continue;
        if (count == 0) {
            first = item.place;
            first_at = walk.position() - 1;
            channel.ring.search_start.store(first_at);
        }
        count += 1;
        const position = (item.place.as(Link) catch continue).position.load();
        if (oldest != null and position >= oldest_position) continue;
        oldest = item.place;
        oldest_position = position;
    }
    return if (walk.position() - first_at > search_reach) first else oldest;
}

/// Whether a receiver of an ended and empty channel should keep waiting, because a peer holds a message that would come
/// back if it died. A receiver that holds a message itself does not wait, or two could wait for each other.
pub fn mayReturn(channel: Channel, attachment: *Attachment) bool {
    var walk: Heap.BlockWalk = .init(&attachment.system, 0);
    var outstanding = false;
    while (next(channel, &walk)) |item| {
        // The journals are read before the kind, because a receiver makes the lease before it closes its journal.
        const is_won = item.control.role == .queued and isBeingReceived(attachment, item.place.handle);
        const is_lease = item.place.kind() == .lease;
        if (is_lease and reference.Holder.of(attachment).matches(item.control)) return false;
        outstanding = outstanding or is_lease or is_won;
    }
    return outstanding;
}

/// Whether some receiver is taking this message. That tells it from a message whose sender came too late for the
/// channel and may be stopped, which is queued too.
fn isBeingReceived(attachment: *Attachment, handle: u64) bool {
    for (attachment.recordsUsed()) |*record| {
        const note = record.journal.current() orelse continue;
        if (note.operation == .receive and note.subject == handle) return true;
    }
    return false;
}

pub fn discardReturned(channel: Channel, attachment: *Attachment) void {
    var walk: Heap.BlockWalk = .init(&attachment.system, 0);
    while (next(channel, &walk)) |item| discard(attachment, item.place, channel.handle);
}

pub fn countReturned(channel: Channel, attachment: *Attachment) u64 {
    var walk: Heap.BlockWalk = .init(&attachment.system, 0);
    var count: u64 = 0;
    while (next(channel, &walk)) |item| count += @intFromBool(item.control.role == .returned);
    return count;
}
