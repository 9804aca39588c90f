//! The fast paths of a channel, for a user's whole block with no other reference, on a channel without leases.
//!
//! They write the same words in the same order as `Channel.push` and `Channel.pop`, so recovery and the first release
//! cannot tell them apart. They try one cell, once, and leave everything unusual to those functions. When they decline,
//! nothing has changed.

const allocation = @import("../core/allocation.zig");
const Attachment = @import("../core/Attachment.zig");
const Control = @import("../format/slot.zig").Control;
const geometry = @import("../format/geometry.zig");
const Heap = @import("../heap/Heap.zig");
const os = @import("../os/os.zig");
const PageWord = @import("../format/page.zig").PageWord;
const reference = @import("../core/reference.zig");
const shared = @import("../base/shared.zig");
const Slot = @import("../format/slot.zig").Slot;
const wake = @import("../waking/wake.zig");
const Channel = @import("Channel.zig");
const pacing = @import("pacing.zig");

const Sequence = Channel.Sequence;

/// Where a user's block is. Its `offset` and `capacity` have been checked as `Place.offset` does.
pub const Block = struct {
    handle: u64,
    generation: u64,
    word: PageWord,
    slot: *Slot,
    offset: u64,
    capacity: u64,

    /// Null for a block that has a span to itself, and for any handle that `Heap.decode` declines.
    pub inline fn find(heap: *const Heap, handle: u64) ?Block {
        const seen = heap.decode(handle) orelse return null;
        const word = seen.word;
        if (word.state != .ready or word.whole or seen.slot() >= word.slot_count) return null;
        const capacity: u64 = word.extent;
        const offset = seen.page() * geometry.page_size + seen.slot() * capacity;
        if (capacity == 0 or capacity % 16 != 0 or offset + capacity > heap.layout.page_count * geometry.page_size) return null;
        const slot = (Heap.Span{ .page = @intCast(seen.page()), .word = word }).slot(heap, seen.slot());
        return .{ .handle = handle, .generation = seen.generation, .word = word, .slot = slot, .offset = offset, .capacity = capacity };
    }

    pub inline fn size(self: Block) u64 {
        return @min(if (self.word.wide) self.slot.extra().size.load() else self.slot.detail.load().size, self.capacity);
    }
};

/// Sends a block that this attachment holds.
pub inline fn send(channel: *const Channel, attachment: *Attachment, handle: u64) bool {
    const block = findSendable(attachment, handle) orelse return false;
    return push(channel, attachment, findRoom(channel) orelse return false, block);
}

/// Null if `send` declines the block even when there is room.
pub inline fn findSendable(attachment: *Attachment, handle: u64) ?Block {
    const block = Block.find(&attachment.data, handle) orelse return null;
    // The journal must never name a block that this attachment has queued already, or recovery would take that back.
    return if (block.slot.control.load() == attachment.data.own(.held, block.generation)) block else null;
}

/// Sends a copy of a few bytes.
pub inline fn sendCopy(channel: *const Channel, attachment: *Attachment, bytes: []const u8) bool {
    if (findRoom(channel) == null) return false;
    const block = allocate(attachment, bytes.len) orelse return false;
    shared.copy(attachment.data.data[block.offset..][0..bytes.len], bytes);
    if (findRoom(channel)) |room| if (push(channel, attachment, room, block)) return true;
    discard(attachment, block.handle);
    return false;
}

/// Allocates a small block, held by this attachment.
pub inline fn allocate(attachment: *Attachment, size: u64) ?Block {
    const handle = allocation.allocateQuickly(attachment, size, .held) orelse return null;
    if (Block.find(&attachment.data, handle)) |block| if (block.capacity >= size) return block;
    discard(attachment, handle);
    return null;
}

noinline fn discard(attachment: *Attachment, handle: u64) void {
    @branchHint(.cold);
    reference.releaseSlowly(attachment, handle, .of(attachment)) catch {};
}

inline fn findRoom(channel: *const Channel) ?Channel.Spot {
    const ring = channel.ring;
    const position = ring.tail.load();
    // Reading the cell first would fetch its cache line as shared, and the CAS would have to ask for it again.
    @prefetch(channel.cellAt(position), .{ .rw = .write });
    const spot = channel.look(position);
    const is_open = ring.ended.load() | ring.object.removed.load() | ring.redeliver.load() == 0;
    return if (is_open and spot.is(.empty)) spot else null;
}

inline fn push(channel: *const Channel, attachment: *Attachment, room: Channel.Spot, block: Block) bool {
    const heap = &attachment.data;
    const journal = &attachment.record.journal;
    const mark = journal.begin(.send, block.handle, channel.handle, .{room.position});
    defer journal.end(mark);
    if (!block.slot.control.cas(heap.own(.held, block.generation), heap.own(.queued, block.generation))) return false;
    const message = block.handle | @as(u64, attachment.number) << @bitOffsetOf(Channel.Message, "sender");
    if (!shared.casPair(room.cell, .{ room.word, room.cell.message.load() }, .{ Sequence.of(room.position, .full, 0), message })) {
        @branchHint(.unlikely);
        if (!os.isPlanted(.lost_cell_not_undone)) _ = claim(attachment, block.handle);
        return false;
    }
    _ = channel.ring.tail.cas(room.position, room.position + 1);
    wake.notify(attachment, Channel.waitKey(channel.handle, .receivers));
    pacing.afterSend(channel, attachment, room.position, block.word);
    return true;
}

/// Makes this attachment the holder of a queued block, whatever links it has gained.
noinline fn claim(attachment: *Attachment, handle: u64) bool {
    @branchHint(.cold);
    return reference.move(attachment.data.locate(handle) orelse return false, .{ .role = .queued }, .of(attachment));
}

/// Whether a message is there that `receive` declines, such as a slice or a block that has a span to itself.
pub inline fn isNextUnusual(channel: *const Channel, attachment: *Attachment) bool {
    const spot = channel.look(channel.ring.head.load());
    return spot.is(.full) and Block.find(&attachment.data, spot.cell.message.load().handle) == null;
}

pub const Taken = enum { declined, taken, corrupt };

/// Takes the next message. `block` is an out parameter because a returned value would be copied through memory.
pub inline fn receive(channel: *const Channel, attachment: *Attachment, block: *Block) Taken {
    if (!channel.isPlain()) return .declined;
    const heap = &attachment.data;
    const spot = channel.look(channel.ring.head.load());
    if (!spot.is(.full)) return .declined;
    const message = spot.cell.message.load();
    // If the CAS below succeeds, the message has been alive all along.
    block.* = Block.find(heap, message.handle) orelse return .declined;
    pacing.prefetchBlock(block.slot, heap.data + block.offset);
    const journal = &attachment.record.journal;
    const mark = journal.begin(.receive, block.handle, channel.handle, .{spot.position});
    defer journal.end(mark);
    const taken: Sequence = .of(spot.position, .taken, attachment.number);
    if (!spot.cell.sequence.cas(spot.sequence(), taken)) return .declined;
    const queued = @as(u64, @bitCast(Control{ .generation = 0, .role = .queued, .owner = message.sender })) | block.generation;
    const is_handed = block.slot.control.cas(@bitCast(queued), heap.own(.held, block.generation)) or
        (!os.isPlanted(.linked_message_not_claimed) and claim(attachment, block.handle));
    _ = spot.cell.sequence.cas(taken, .of(channel.lapAfter(spot.position), .empty, 0));
    _ = channel.ring.head.cas(spot.position, spot.position + 1);
    wake.notify(attachment, Channel.waitKey(channel.handle, .senders));
    pacing.afterReceive(channel, attachment, spot.position);
    return if (is_handed) .taken else .corrupt;
}
