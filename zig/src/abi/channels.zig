//! Exports for channels. A channel is named by the negated handle of its ring.

const bundles = @import("../channel/bundles.zig");
const Channel = @import("../channel/Channel.zig");
const fast_path = @import("../channel/fast_path.zig");
const leases = @import("../channel/leases.zig");
const pacing = @import("../channel/pacing.zig");
const producers = @import("../channel/producers.zig");
const Topic = @import("../channel/Topic.zig");
const Error = @import("../base/errors.zig").Error;
const Place = @import("../heap/Heap.zig").Place;
const objects = @import("../names/objects.zig");
const reference = @import("../core/reference.zig");
const convention = @import("convention.zig");
const Session = @import("Session.zig");

const double = convention.double;

const Sending = enum(u32) {
    /// The sender keeps its reference.
    keep = 1,
    /// The ring belongs to a topic.
    publish = 2,
    /// If the topic is full, its oldest message is dropped.
    drop = 4,

    inline fn isIn(self: Sending, flags: u32) bool {
        return flags & @intFromEnum(self) != 0;
    }
};

pub const tables = .{ .Sending = Sending, .Arrival = Arrival, .PART_COUNT_MAX = bundles.part_count_max };

inline fn at(session: *Session, ring: f64) Error!Channel {
    return session.channels.at(&session.attachment, ring);
}

/// Fast paths for the exports of the same names. See `convention.exportAs`.
pub const shortcuts = struct {
    pub fn send_whole(session: *Session, ring: f64, handle: f64) bool {
        @setEvalBranchQuota(4000);
        return fast_path.send(session.channels.known(ring) orelse return false, &session.attachment, convention.integerOrHuge(handle));
    }

    pub fn send_copy(session: *Session, ring: f64, bytes: [*]const u8, size: f64) bool {
        @setEvalBranchQuota(4000);
        return fast_path.sendCopy(session.channels.known(ring) orelse return false, &session.attachment, bytes[0..convention.integerOrHuge(size)]);
    }

    pub fn receive_block(session: *Session, ring: f64) ?f64 {
        @setEvalBranchQuota(4000);
        var block: fast_path.Block = undefined;
        const outcome = fast_path.receive(session.channels.known(ring) orelse return null, &session.attachment, &block);
        if (outcome != .taken) return if (outcome == .declined) null else @intFromEnum(convention.Status.Corrupt);
        session.reply.set(.{ .reference = block.handle, .offset = block.offset, .capacity = block.capacity, .size = block.size() });
        return double(block.handle);
    }
};

/// Opens or creates a channel. It fills the reply as `Session.answerRing` does, and sets the stored `redeliver`.
pub fn open(session: *Session, name: [*]const u8, name_length: u32, create: u32, capacity: u32, redeliver: u32) Error!void {
    const options: Channel.Options = .{ .capacity = capacity, .redeliver = redeliver != 0 };
    const opened = try objects.open(&session.attachment, .{ .space = .channel, .name = name[0..name_length] }, if (create != 0) options else null);
    const channel: Channel = try .at(&session.attachment, opened.object.handle);
    session.answerRing(opened, channel);
    session.reply.set(.{ .redeliver = channel.ring.redeliver.load() != 0 });
}

/// Sends a range of the block that `held` refers to. `flags` is a sum of `Sending` values.
pub fn send(session: *Session, ring: f64, held: f64, handle: f64, start: f64, size: f64, flags: u32) Error!void {
    const attachment = &session.attachment;
    const parcel: Channel.Parcel = .{
        .reference = try session.held(held),
        .block = try convention.integer(handle),
        .range = try convention.range(start, size),
        .keep = Sending.keep.isIn(flags),
    };
    if (!Sending.publish.isIn(flags)) return (try at(session, ring)).send(attachment, parcel);
    try (try Topic.at(attachment, try convention.toReference(ring))).publish(attachment, parcel, Sending.drop.isIn(flags));
}

/// Sends a whole block whose first reference this attachment holds.
pub fn send_whole(session: *Session, ring: f64, handle: f64) Error!void {
    const block = try convention.integer(handle);
    const place = session.attachment.data.locate(block) orelse return error.Corrupt;
    try (try at(session, ring)).send(&session.attachment, .{ .reference = place, .block = block, .range = .{}, .keep = false });
}

/// Sends a new block with a copy of the bytes.
pub fn send_copy(session: *Session, ring: f64, bytes: [*]const u8, size: f64) Error!void {
    try (try at(session, ring)).sendCopy(&session.attachment, bytes[0..try convention.integer(size)]);
}

/// Sends slices of blocks that the caller holds as one message, with references of its own. `parts`
/// has a handle, a start and a length for each.
pub fn send_parts(session: *Session, ring: f64, parts: [*]const f64, count: u32) Error!void {
    const attachment = &session.attachment;
    const channel = try at(session, ring);
    try channel.checkRoom(attachment);
    const bundle = try bundles.create(attachment, count);
    errdefer reference.release(attachment, bundle, .of(attachment)) catch {};
    for (0..count) |index| {
        const fields = parts[3 * index ..][0..3];
        try bundles.put(attachment, bundle, index, try convention.integer(fields[0]), try convention.range(fields[1], fields[2]));
    }
    try channel.send(attachment, .{ .reference = bundle, .block = bundle.handle, .range = .{}, .keep = false });
}

/// Receives a message and fills the reply as `Session.answer` does. `Ended` means that the channel is also empty. For a
/// message of many parts it returns 0, and sets `reference` to the whole message, `size` to its number of parts, and
/// `deliveries`.
pub fn receive(session: *Session, ring: f64) Error!f64 {
    const channel = try at(session, ring);
    if (!channel.isPlain()) return answerAny(session, (try channel.receive(&session.attachment)).handle);
    var place: Place = undefined;
    channel.pop(&session.attachment, .any, Channel.no_limit, &place) catch |err| {
        return if (err == error.WouldBlock and channel.hasHadProducers()) answerAny(session, (try channel.receive(&session.attachment)).handle) else err;
    };
    return if (place.isSystem()) answerAny(session, place.handle) else session.answer(place);
}

/// As `receive`, but joins a message of many parts into a new block, unless it is leased and so can be put back. If
/// there is no room for that block, the message stays in the ring and `size` says how much was needed.
pub fn receive_block(session: *Session, ring: f64) Error!f64 {
    const channel = try at(session, ring);
    if (!channel.isPlain()) return receiveJoined(session, ring);
    var place: Place = undefined;
    channel.pop(&session.attachment, .single, Channel.no_limit, &place) catch |err| {
        return if (err == error.Bundle or (err == error.WouldBlock and channel.hasHadProducers())) receiveJoined(session, ring) else @errorCast(err);
    };
    return if (place.isSystem()) answerAny(session, place.handle) else session.answer(place);
}

/// Receives up to `limit` messages by the fast path, and returns how many. For each, `taken` gets a handle, an offset, a
/// capacity and a size. A handle of 0, which comes last, stands for a damaged message. It stops at any message or state
/// of the channel that only `receive_block` can deal with.
pub fn receive_plain_blocks(session: *Session, ring: f64, taken: [*]f64, limit: u32) i32 {
    @setEvalBranchQuota(4000);
    const channel = session.channels.known(ring) orelse return 0;
    for (0..limit) |index| {
        var block: fast_path.Block = undefined;
        const outcome = fast_path.receive(channel, &session.attachment, &block);
        if (outcome == .declined) return @intCast(index);
        const handle = if (outcome == .taken) block.handle else 0;
        taken[4 * index ..][0..4].* = .{ double(handle), double(block.offset), double(block.capacity), double(block.size()) };
        if (outcome == .corrupt) return @intCast(index + 1);
    }
    return @intCast(limit);
}

/// Waits a few microseconds at most for a message. Returns 1 if a receive is worth trying.
pub fn await_message(session: *Session, ring: f64) Error!i32 {
    return @intFromBool(pacing.linger(&try at(session, ring), &session.attachment, .receivers));
}

/// Returns 1 if a peer's answer would take longer than a normal spin: this attachment has woken one since the last call,
/// or has just sent a stream, which its receiver has yet to work off.
pub fn is_peer_behind(session: *Session) i32 {
    const attachment = &session.attachment;
    defer attachment.has_woken = false;
    return @intFromBool(attachment.has_woken or attachment.pace.hasRun(.senders));
}

const Arrival = enum(i32) { nothing, answer, other };

/// What is next in the ring. A message counts as an answer unless this attachment last woke a peer other than its sender.
pub fn arrival(session: *Session, ring: f64) i32 {
    const channel = at(session, ring) catch return @intFromEnum(Arrival.other);
    const spot = channel.look(channel.ring.head.load());
    if (spot.is(.empty)) return @intFromEnum(Arrival.nothing);
    const woken = session.attachment.last_woken;
    return @intFromEnum(if (woken == 0 or spot.cell.message.load().sender == woken) Arrival.answer else Arrival.other);
}

/// As `await_message`, for room to send.
pub fn await_room(session: *Session, ring: f64) Error!i32 {
    return @intFromBool(pacing.linger(&try at(session, ring), &session.attachment, .senders));
}

noinline fn receiveJoined(session: *Session, ring: f64) Error!f64 {
    var size: u64 = 0;
    errdefer session.reply.set(.{ .size = size });
    return answerAny(session, (try bundles.receiveJoined(&session.attachment, try at(session, ring), &size)).handle);
}

noinline fn answerAny(session: *Session, handle: u64) Error!f64 {
    const place = session.attachment.locate(handle) orelse return error.Corrupt;
    const bundle = bundles.behind(&session.attachment, place) orelse return session.answer(place);
    const deliveries = if (bundle.handle == place.handle) 1 else (try place.as(reference.Link)).deliveries.load();
    session.reply.set(.{ .reference = convention.fromReference(place.handle), .size = (try bundles.cellsOf(bundle)).len, .deliveries = deliveries });
    return 0;
}

/// Hands over one part of a received message, and fills the reply as `Session.answer` does. Ask for each part only
/// once. Only on a channel that redelivers can this fail for lack of memory.
pub fn part(session: *Session, held: f64, index: u32) Error!f64 {
    return session.answer(try bundles.part(&session.attachment, try session.held(held), index));
}

/// The bytes of a received message of many parts.
pub fn parts_size(session: *Session, held: f64) Error!f64 {
    return double(try bundles.size(&session.attachment, try session.held(held)));
}

/// Makes a leased message of many parts the next to be received.
pub fn put_back(session: *Session, ring: f64, held: f64) Error!void {
    const place = try session.held(held);
    if (bundles.behind(&session.attachment, place) == null) return error.Corrupt;
    try leases.putBack(try at(session, ring), &session.attachment, place);
}

pub fn length(session: *Session, ring: f64) Error!f64 {
    return double(try (try at(session, ring)).length(&session.attachment));
}

pub fn end(session: *Session, ring: f64) Error!void {
    try (try at(session, ring)).end(&session.attachment);
}

/// Returns a message that was received from a redelivering channel. `BadArgument` for any other reference.
pub fn requeue(session: *Session, held: f64) Error!void {
    const attachment = &session.attachment;
    const lease = try session.held(held);
    if (!lease.isSystem() or lease.kind() != .lease) return error.BadArgument;
    // Hold a link to the channel meanwhile, because the receiver may have closed it and a peer may be removing it.
    const link = reference.link(attachment, (try lease.as(reference.Link)).channel.load(), .{}, @sizeOf(reference.Link));
    const keeper = link catch |err| return if (err == error.StaleHandle) reference.release(attachment, lease, .of(attachment)) else err;
    defer reference.release(attachment, keeper, .of(attachment)) catch {};
    const channel = Channel.at(attachment, try reference.targetOf(keeper)) catch return reference.release(attachment, lease, .of(attachment));
    leases.requeue(channel, attachment, lease);
}

/// Marks the reference that `open` returned as a producer.
pub fn join_producers(session: *Session, ring: f64, held: f64) Error!void {
    try producers.join(try at(session, ring), &session.attachment, try session.held(held));
}

/// Ends that producer, if it has not ended yet. On a removed channel it does so too, and then fails with `Removed`.
pub fn leave_producers(session: *Session, ring: f64, held: f64) Error!void {
    const channel = try at(session, ring);
    try producers.leave(channel, &session.attachment, try session.held(held));
    try channel.checkPresent();
}

/// Returns 1 if a death can change what a receiver of the empty channel is told.
pub fn depends_on_peers(session: *Session, ring: f64) Error!f64 {
    return double((try at(session, ring)).dependsOnPeers());
}
