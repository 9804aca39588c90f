//! Reads the message at a position of a ring without taking it out.

const Attachment = @import("../core/Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const Place = @import("../heap/Heap.zig").Place;
const reference = @import("../core/reference.zig");
const Channel = @import("Channel.zig");

/// The reference in the cell of a position, or null if that message is not there. The caller does not hold the
/// reference.
pub fn messageAt(channel: Channel, position: u64) ?u64 {
    const spot = channel.look(position);
    const handle = spot.cell.message.load().handle;
    return if (spot.is(.full) and spot.cell.sequence.load() == spot.sequence()) handle else null;
}

/// Returns a new reference to the message at a position and leaves it in the ring. Null means that it has been taken
/// out.
pub fn linkAt(channel: Channel, attachment: *Attachment, position: u52) Error!?Place {
    const cell = channel.cellAt(position);
    while (true) {
        const is_ended = channel.ring.ended.load() != 0;
        const sequence = cell.sequence.load();
        if (sequence.position < position) return if (is_ended) channel.ending() else error.WouldBlock;
        if (sequence.position > position or sequence.phase == .taken) return null;
        if (sequence.phase == .sealed) return channel.ending();
        if (sequence.phase == .empty) {
            if (!is_ended) return error.WouldBlock;
            _ = cell.sequence.cas(sequence, .{ .position = position, .phase = .sealed });
            continue;
        }
        const view = if (attachment.locateLive(cell.message.load().handle)) |place| reference.open(attachment, place) else error.Corrupt;
        if (cell.sequence.load() != sequence) continue;
        return reference.link(attachment, (try view).block.handle, (try view).range(), @sizeOf(reference.Link)) catch |err| {
            if (err != error.StaleHandle) return err;
            return if (cell.sequence.load() == sequence) error.Corrupt else null;
        };
    }
}
