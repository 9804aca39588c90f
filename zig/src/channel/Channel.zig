//! A channel: a bounded ring of references, for many senders and receivers.
//!
//! One CAS puts a whole message into its cell and one takes it out, so no cell is ever half written. `head` and `tail`
//! only say where to start looking, and anyone may advance them.

const std = @import("std");
const allocation = @import("../core/allocation.zig");
const Attachment = @import("../core/Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const Owner = @import("../format/header.zig").Owner;
const Place = @import("../heap/Heap.zig").Place;
const Journal = @import("../core/journal.zig").Journal;
const Operation = @import("../core/journal.zig").Operation;
const objects = @import("../names/objects.zig");
const os = @import("../os/os.zig");
const reference = @import("../core/reference.zig");
const shared = @import("../base/shared.zig");
const wake = @import("../waking/wake.zig");
const leases = @import("leases.zig");
const peeking = @import("peeking.zig");
const producers = @import("producers.zig");

const Channel = @This();
const Shared = shared.Shared;

pub const capacity_max = 1 << 20;

handle: u64,
ring: *Ring,
cells: []Cell,

/// The start of a channel's block. The cells follow it.
pub const Ring = extern struct {
    object: objects.Object,
    ended: Shared(u32),
    capacity: Shared(u32),
    redeliver: Shared(u32),
    /// The header's `departure_count` when a search for returned messages last found none.
    departures_seen: Shared(u32),
    /// A hint of where in the system heap that search should start.
    search_start: Shared(u64),
    /// The first release sets this once it has put a message back. There may then be leases even without `redeliver`.
    was_put_back: Shared(u32),
    /// How many producers have joined and not left. Dead ones stay counted, so it serves only to skip a search.
    producer_count: Shared(u32),
    /// A `producers.Representative`. The first release zeroes the fields from `producer_count` to `requeued`, and
    /// otherwise ignores them.
    representative: Shared(u64),
    /// The latest message that a living receiver returned. Both words change together, by one CAS.
    requeued: extern struct {
        lease: Shared(u64) align(16),
        /// The header's `departure_count` just after that return raised it.
        departure: Shared(u64),
    },
    tail: Shared(u64) align(64),
    head: Shared(u64) align(64),

    comptime {
        std.debug.assert(@sizeOf(Ring) == 192 and @offsetOf(Ring, "tail") == 64 and @sizeOf(Cell) == 16);
    }
};

/// The position that a cell serves, and its phase. A cell goes from empty to full to taken, and is then empty for the
/// position one lap later.
pub const Sequence = packed struct(u64) {
    position: u52,
    phase: Phase,
    receiver: Owner = 0,

    /// The position must be within `position_mask`.
    pub inline fn of(position: u64, phase: Phase, receiver: Owner) Sequence {
        return @bitCast(position | @as(u64, @bitCast(Sequence{ .position = 0, .phase = phase, .receiver = receiver })));
    }
};

const position_mask = std.math.maxInt(@FieldType(Sequence, "position"));

const Phase = enum(u3) {
    empty = 1,
    full,
    /// `receiver` has won the message but may not have recorded that yet.
    taken,
    /// The channel ended here; no send can follow.
    sealed,
    _,
};

pub const Message = packed struct(u64) { handle: u55, sender: Owner };

/// One place in the ring. `message` changes only together with `sequence`.
pub const Cell = extern struct { sequence: Shared(Sequence) align(16), message: Shared(Message) };

pub const Side = enum { senders, receivers };

pub inline fn waitKey(handle: u64, side: Side) wake.Key {
    return wake.keyOf(handle) ^ @intFromEnum(side);
}

pub const Options = struct {
    capacity: u32,
    redeliver: bool,

    pub fn make(self: Options, attachment: *Attachment) Error!Place {
        const place = try makeRing(attachment, self.capacity, 0);
        (try place.as(Ring)).redeliver.store(@intFromBool(self.redeliver));
        place.setKind(.channel);
        return place;
    }
};

/// Allocates a block, still of the kind `blank`, with an empty ring and `spare` bytes after its cells.
pub fn makeRing(attachment: *Attachment, capacity: u32, spare: u64) Error!Place {
    if (capacity == 0 or capacity > capacity_max) return error.BadArgument;
    const place = try allocation.allocateSystem(attachment, @sizeOf(Ring) + @as(u64, capacity) * @sizeOf(Cell) + spare, @alignOf(Ring));
    const ring = try place.as(Ring);
    shared.zero(std.mem.asBytes(ring));
    ring.capacity.store(capacity);
    for (try place.after(Ring, Cell, capacity), 0..) |*cell, index| cell.sequence.store(.{ .position = @intCast(index), .phase = .empty });
    return place;
}

/// Finds a channel, or a topic's ring, by its handle. The caller holds a reference to it, or is recovering an
/// attachment that does.
pub inline fn at(attachment: *Attachment, handle: u64) Error!Channel {
    const place = attachment.locateLive(handle) orelse return error.Corrupt;
    if (!place.isSystem()) return error.Corrupt;
    return if (place.kind().hasRing()) of(place) else error.Corrupt;
}

pub inline fn of(place: Place) Error!Channel {
    const ring = try place.as(Ring);
    const cells = try place.after(Ring, Cell, ring.capacity.load());
    return if (cells.len == 0) error.Corrupt else .{ .handle = place.handle, .ring = ring, .cells = cells };
}

pub inline fn cellAt(self: Channel, position: u64) *Cell {
    const count = self.cells.len;
    if (count & count - 1 != 0) {
        @branchHint(.unlikely);
        return &self.cells[position % count];
    }
    return &self.cells[position & count - 1];
}

pub inline fn lapAfter(self: Channel, position: u64) u64 {
    return (position + self.cells.len) & position_mask;
}

/// A position and the sequence that was read from its cell. The fields are whole words so that the compiler keeps them
/// in registers.
pub const Spot = struct {
    position: u64,
    cell: *Cell,
    word: u64,

    pub inline fn sequence(self: Spot) Sequence {
        return @bitCast(self.word);
    }

    pub inline fn is(self: Spot, phase: Phase) bool {
        return self.sequence() == Sequence.of(self.position, phase, 0);
    }
};

pub inline fn indexOf(self: Channel, comptime side: Side) *Shared(u64) {
    return if (side == .senders) &self.ring.tail else &self.ring.head;
}

pub inline fn look(self: Channel, index: u64) Spot {
    const cell = self.cellAt(index & position_mask);
    return .{ .position = index & position_mask, .cell = cell, .word = @bitCast(cell.sequence.load()) };
}

/// Finds the cell that a side works on next, and advances that side's index past cells that others have finished. The
/// cell serves the returned position, except that a sender may get one that is still full from the lap before.
inline fn seek(self: Channel, attachment: *Attachment, comptime side: Side) Error!Spot {
    while (true) {
        const seen = self.indexOf(side).load();
        const spot = self.look(seen);
        if (spot.is(.empty) or (side == .receivers and spot.is(.full))) {
            @branchHint(.likely);
            return spot;
        }
        const sequence = spot.sequence();
        const is_behind = self.lapAfter(sequence.position) == spot.position;
        if (spot.is(.sealed) or (side == .senders and is_behind and sequence.phase == .full)) return spot;
        if (is_behind and sequence.phase == .taken) {
            clearFor(self.handle, attachment, spot.cell, sequence, self.lapAfter(sequence.position));
        } else if (sequence.position == self.lapAfter(spot.position) or spot.is(.full) or (sequence.position == spot.position and sequence.phase == .taken)) {
            _ = self.indexOf(side).cas(seen, seen +% 1);
        } else if (self.indexOf(side).load() == seen) return error.Corrupt;
    }
}

/// Empties a cell for a receiver that has taken its message but not yet emptied it. That erases the evidence of the
/// send and the receive, so the journals of both are acknowledged first.
noinline fn clearFor(handle: u64, attachment: *Attachment, cell: *Cell, sequence: Sequence, next: u64) void {
    @branchHint(.cold);
    const message = cell.message.load();
    if (cell.sequence.load() != sequence) return;
    for ([_]Owner{ message.sender, sequence.receiver }, [_]Operation{ .send, .receive }) |number, operation| {
        const journal = &attachment.records[number].journal;
        const mark = journal.mark.load();
        if (mark.operation != operation or journal.object.load() != handle) continue;
        if (journal.values[0].load() == sequence.position and !os.isPlanted(.cell_not_acknowledged)) journal.acknowledge(mark);
    }
    _ = cell.sequence.cas(sequence, .of(next, .empty, 0));
}

/// What to send: a reference of this attachment, and how much of its block.
pub const Parcel = struct {
    reference: Place,
    block: u64,
    range: reference.Range,
    /// The sender keeps its reference, and the channel gets a new one.
    keep: bool,
};

pub inline fn send(self: Channel, attachment: *Attachment, parcel: Parcel) Error!void {
    @setEvalBranchQuota(2000);
    // A lease must stay with its own channel, and only a link has room for a range or a delivery count. Those cases
    // send a new link.
    const is_lease = parcel.reference.isSystem() and parcel.reference.kind() == .lease;
    if (!parcel.keep and !is_lease and parcel.range.length == reference.Range.whole and self.ring.redeliver.load() == 0) {
        return self.push(attachment, try self.seekRoom(attachment), parcel.reference);
    }
    return self.sendLink(attachment, parcel);
}

noinline fn sendLink(self: Channel, attachment: *Attachment, parcel: Parcel) Error!void {
    const spot = try self.seekRoom(attachment);
    const link = try reference.link(attachment, parcel.block, parcel.range, @sizeOf(reference.Link));
    if (self.ring.redeliver.load() != 0) (try link.as(reference.Link)).channel.store(self.handle);
    self.push(attachment, spot, link) catch |err| {
        try reference.release(attachment, link, .of(attachment));
        return err;
    };
    if (!parcel.keep) try reference.release(attachment, parcel.reference, .of(attachment));
}

/// Sends a copy of the bytes. It allocates only once it has seen room in the ring.
pub inline fn sendCopy(self: Channel, attachment: *Attachment, bytes: []const u8) Error!void {
    const spot = try self.seekRoom(attachment);
    const place = try allocation.allocateCopy(attachment, bytes);
    errdefer reference.releaseSlowly(attachment, place.handle, .of(attachment)) catch {};
    if (self.ring.redeliver.load() == 0) return self.push(attachment, spot, place);
    return self.sendLink(attachment, .{ .reference = place, .block = place.handle, .range = .{}, .keep = false });
}

pub fn checkRoom(self: Channel, attachment: *Attachment) Error!void {
    _ = try self.seekRoom(attachment);
}

pub inline fn seekRoom(self: Channel, attachment: *Attachment) Error!Spot {
    try self.checkPresent();
    const spot = try self.seek(attachment, .senders);
    // This is checked after the cell is read, because `linkAt` reports the end at a cell that is still full and so cannot
    // be sealed.
    if (self.ring.ended.load() != 0) return self.ending();
    if (spot.is(.empty)) return spot;
    return if (spot.is(.sealed)) self.ending() else error.WouldBlock;
}

/// The error for a ring that was found ended. Removal ends a ring too but drops its messages, so it must not be
/// reported as an ordinary end.
pub inline fn ending(self: Channel) error{ Ended, Removed } {
    return if (self.ring.object.removed.load() != 0) error.Removed else error.Ended;
}

/// Puts a reference into the ring. `room` is what `seekRoom` returned earlier in this send, and may be out of date.
pub inline fn push(self: Channel, attachment: *Attachment, room: Spot, place: Place) Error!void {
    const journal = &attachment.record.journal;
    const queued: reference.Holder = .{ .role = .queued, .owner = attachment.number };
    const message: Message = .{ .handle = @intCast(place.handle), .sender = attachment.number };
    var spot = room;
    while (true) : (spot = try self.seekRoom(attachment)) {
        const mark = journal.begin(.send, place.handle, self.handle, .{spot.position});
        defer journal.end(mark);
        if (!reference.move(place, .of(attachment), queued)) return error.StaleHandle;
        if (shared.casPair(spot.cell, .{ spot.word, spot.cell.message.load() }, .{ Sequence.of(spot.position, .full, 0), message })) {
            @branchHint(.likely);
            _ = self.ring.tail.cas(spot.position, spot.position + 1);
            attachment.pace.count(.senders);
            if (!os.isPlanted(.receivers_not_woken)) wake.notify(attachment, waitKey(self.handle, .receivers));
            return;
        }
        _ = reference.move(place, queued, .of(attachment));
    }
}

/// Takes the next message, as a reference that this attachment holds. `Ended` and `PeerDied` are returned only once the
/// channel is also empty.
pub fn receive(self: Channel, attachment: *Attachment) Error!Place {
    return self.receiveIf(attachment, .any);
}

/// Which messages a receiver takes out of the ring. With `single`, a bundle stays there and the result is
/// `error.Bundle`.
pub const Taking = enum {
    any,
    single,

    fn Failure(comptime self: Taking) type {
        return if (self == .any) Error else Error || error{Bundle};
    }
};

pub noinline fn receiveIf(self: Channel, attachment: *Attachment, comptime taking: Taking) taking.Failure()!Place {
    try self.checkPresent();
    if (self.hasLeases()) if (leases.takeReturned(self, attachment)) |place| return place;
    var place: Place = undefined;
    self.pop(attachment, taking, no_limit, &place) catch |err| {
        if (err == error.WouldBlock and self.hasHadProducers()) return self.receiveLast(attachment, taking);
        return if (err == error.Ended) self.drained(attachment, error.Ended) else err;
    };
    return place;
}

/// Continues a receive that found the ring empty, on a channel that ends when its last producer is gone.
fn receiveLast(self: Channel, attachment: *Attachment, comptime taking: Taking) taking.Failure()!Place {
    const representative = producers.settle(self, attachment);
    if (representative != .finished and representative != .died) return error.WouldBlock;
    if (os.isPlanted(.last_message_overlooked)) return error.Ended;
    // The last producer may have sent more since the ring was found empty.
    var place: Place = undefined;
    self.pop(attachment, taking, no_limit, &place) catch |err| {
        if (err != error.WouldBlock and err != error.Ended) return err;
        return self.drained(attachment, if (err == error.WouldBlock and representative == .died) error.PeerDied else error.Ended);
    };
    return place;
}

/// What to tell a receiver when nothing more will be sent: `verdict`, or `WouldBlock` if a message may yet be
/// redelivered.
pub fn drained(self: Channel, attachment: *Attachment, verdict: Error) Error {
    if (self.ring.redeliver.load() != 0 and leases.mayReturn(self, attachment)) return error.WouldBlock;
    try self.checkPresent();
    return verdict;
}

pub inline fn hasHadProducers(self: Channel) bool {
    return self.ring.representative.load() != @intFromEnum(producers.Representative.none);
}

/// Whether the death of a peer can change what a receiver of the empty channel is told.
pub fn dependsOnPeers(self: Channel) bool {
    return self.ring.redeliver.load() != 0 or self.hasHadProducers();
}

inline fn hasLeases(self: Channel) bool {
    return self.ring.redeliver.load() | self.ring.was_put_back.load() != 0;
}

/// Whether a caller may use `pop` in place of `receive`, as long as it finds a message.
pub inline fn isPlain(self: Channel) bool {
    return self.ring.object.removed.load() == 0 and !self.hasLeases();
}

pub const no_limit = std.math.maxInt(u64);

/// Takes the next message if its position is before `limit`. `place` is an out parameter because a returned value would
/// be copied through memory.
pub inline fn pop(self: Channel, attachment: *Attachment, comptime taking: Taking, limit: u64, place: *Place) taking.Failure()!void {
    const journal = &attachment.record.journal;
    while (true) {
        const spot = try self.seek(attachment, .receivers);
        if (spot.position >= limit) return error.WouldBlock;
        if (!spot.is(.full)) {
            if (spot.is(.sealed)) return self.ending();
            if (self.ring.ended.load() == 0) return error.WouldBlock;
            if (os.isPlanted(.end_not_sealed)) return error.Ended;
            // Seal the cell, because a sender that saw the channel open may still be about to fill it.
            _ = spot.cell.sequence.cas(spot.sequence(), .of(spot.position, .sealed, 0));
            continue;
        }
        const handle: u64 = spot.cell.message.load().handle;
        // If the CAS below succeeds, the message has been alive all along.
        place.* = attachment.locate(handle) orelse if (spot.cell.sequence.load() == spot.sequence()) return error.Corrupt else continue;
        if (taking == .single and place.isSystem() and place.kind() == .bundle) return error.Bundle;
        place.prefetch();
        const mark = journal.begin(.receive, handle, self.handle, .{spot.position});
        defer journal.end(mark);
        const taken: Sequence = .of(spot.position, .taken, attachment.number);
        if (!spot.cell.sequence.cas(spot.sequence(), taken)) continue;
        const is_handed = self.hand(place.*, attachment.number, spot.position);
        _ = spot.cell.sequence.cas(taken, .of(self.lapAfter(spot.position), .empty, 0));
        _ = self.ring.head.cas(spot.position, spot.position + 1);
        attachment.pace.count(.receivers);
        wake.notify(attachment, waitKey(self.handle, .senders));
        return if (!is_handed) error.Corrupt;
    }
}

pub const messageAt = peeking.messageAt;
pub const linkAt = peeking.linkAt;

/// Makes the receiver that won a cell the holder of its message. It returns false only if the segment is damaged.
inline fn hand(self: Channel, place: Place, receiver: Owner, position: u64) bool {
    if (place.isSystem() and self.ring.redeliver.load() != 0) leases.begin(place, @intCast(position)) catch return false;
    return reference.move(place, .{ .role = .queued }, .{ .role = .held, .owner = receiver });
}

/// Finishes or undoes the send or receive that the dead attachment `number` was in. Either way the
/// message ends up in the ring or with a holder.
pub fn settle(attachment: *Attachment, number: Owner, journal: *Journal) Error!void {
    const self = try at(attachment, journal.object.load());
    const handle = journal.subject.load();
    const position: u52 = @truncate(journal.values[0].load());
    const cell = self.cellAt(position);
    // The sequence is read on both sides of the message. If both have this position, so has the message.
    const before = cell.sequence.load();
    const message = cell.message.load();
    const sequence = cell.sequence.load();
    const mark = journal.mark.load();
    if (mark.operation == .receive) {
        const won = mark.acknowledged or sequence == Sequence{ .position = position, .phase = .taken, .receiver = number };
        if (won) _ = self.hand(attachment.locate(handle) orelse return, number, position);
        return;
    }
    const filled = before.position == position and (before.phase == .full or before.phase == .taken);
    if (mark.acknowledged or (filled and sequence.position == position and message.sender == number)) return;
    // The message was not sent, or else a receiver has it and emptied the cell itself. In that case the move fails.
    const place = attachment.locate(handle) orelse return;
    _ = reference.move(place, .{ .role = .queued, .owner = number }, .{ .role = .held, .owner = number });
}

pub fn checkPresent(self: Channel) Error!void {
    if (self.ring.object.removed.load() != 0) return error.Removed;
}

pub fn end(self: Channel, attachment: *Attachment) Error!void {
    try self.checkPresent();
    const mark = wake.owe(attachment, waitKey(self.handle, .senders));
    defer attachment.record.journal.end(mark);
    self.ring.ended.storeFenced(1);
    notifyBothSides(attachment, self.handle);
}

pub fn notifyBothSides(attachment: *Attachment, handle: u64) void {
    wake.notify(attachment, waitKey(handle, .senders));
    wake.notify(attachment, waitKey(handle, .receivers));
}

/// The position of the next message to be sent or received, according to `side`.
pub fn front(self: Channel, attachment: *Attachment, comptime side: Side) Error!u64 {
    return (try self.seek(attachment, side)).position;
}

/// How many messages are in the ring. The count was true at one instant, unless both ends moved during each of 32
/// tries.
pub fn length(self: Channel, attachment: *Attachment) Error!u64 {
    var head = try self.front(attachment, .receivers);
    var tail = try self.front(attachment, .senders);
    for (0..32) |_| {
        const head_before, const tail_before = .{ head, tail };
        head = try self.front(attachment, .receivers);
        if (head == head_before) break;
        tail = try self.front(attachment, .senders);
        if (tail == tail_before) break;
    }
    // This is checked last because a removal empties the ring, which must not look as if it had been drained.
    try self.checkPresent();
    return @min(tail -| head, self.cells.len);
}

/// Releases the messages before the position `limit`, or all of them if it is null.
pub fn discardBefore(self: Channel, attachment: *Attachment, limit: ?u64) void {
    var place: Place = undefined;
    while (self.pop(attachment, .any, limit orelse no_limit, &place)) |_| {
        reference.release(attachment, place, .of(attachment)) catch {};
    } else |_| {}
}

/// Ends the channel and releases every message that waits in it.
pub fn discardAll(self: Channel, attachment: *Attachment) void {
    self.ring.ended.storeFenced(1);
    self.discardBefore(attachment, null);
    if (self.hasLeases()) leases.discardReturned(self, attachment);
}
