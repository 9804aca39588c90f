//! Takes a pool's buffer and puts it back, keeping the ledger and the journal in step.
//!
//! A `FastPath` holds what follows from the shape of a span, worked out ahead. An open pool has one for each class. For
//! any other buffer one is made on the spot.

const Attachment = @import("../core/Attachment.zig");
const geometry = @import("../format/geometry.zig");
const Sleepers = @import("../format/header.zig").Sleepers;
const PageWord = @import("../format/page.zig").PageWord;
const PoolRecord = @import("../format/pool_record.zig").PoolRecord;
const Ledger = @import("../format/record.zig").Ledger;
const slots = @import("../format/slot.zig");
const classes = @import("../heap/classes.zig");
const Heap = @import("../heap/Heap.zig");
const hints = @import("../heap/hints.zig");
const resting = @import("../heap/resting.zig");
const spans = @import("../heap/spans.zig");
const supply = @import("../heap/supply.zig");
const Journal = @import("../core/journal.zig").Journal;
const Shared = @import("../base/shared.zig").Shared;
const wake = @import("../waking/wake.zig");
const detaching = @import("detaching.zig");
const eviction = @import("eviction.zig");
const ledgers = @import("ledgers.zig");
const Pool = @import("Pool.zig");

const FastPath = @This();
const Control = slots.Control;

/// An attachment's clock runs at most this far ahead of the pool's before it publishes it.
pub const clock_lead_max = 256;

word: PageWord,
slot_count: u64,
capacity: u64,
/// What taking a buffer adds to the ledger, and the slack to store in the buffer's label.
amount: ledgers.Amount,
slack: u32,
/// The control word of a free slot at generation 0.
free: u64,
number: u64,
record: *PoolRecord,
ledger: *Ledger,
journal: *Journal,
reserved: *Shared(u64),
sleepers: *Sleepers,
/// The slots of the span on page `n` start at `area + n * stride`.
area: [*]u8,
stride: u64,

/// The word's bin must belong to a pool that exists. `charge` is what a buffer counts for against `maxBytes`.
pub inline fn of(attachment: *Attachment, word: PageWord, charge: u64) FastPath {
    const number = classes.poolOf(word.bin).?;
    const heap = &attachment.data;
    return .{
        .word = word,
        .slot_count = word.slot_count,
        .capacity = word.slotSize(),
        .amount = .ofBuffer(word.slotSize(), charge),
        .slack = @as(u24, @truncate(word.slotSize() -% charge)),
        .free = @bitCast(Control.free(0, word.bin)),
        .number = number,
        .record = &attachment.pool_records[number],
        .ledger = ledgers.own(attachment, number),
        .journal = &attachment.record.journal,
        .reserved = &attachment.header.pool_reserved[number],
        .sleepers = wake.sleepersOf(attachment, Pool.waitKey(number)),
        .area = if (word.dense) heap.dense else heap.sparse,
        .stride = if (word.dense) geometry.dense_size else geometry.page_size,
    };
}

/// The class of an open pool that a handle leads to, and its slot. The block may or may not be alive.
pub inline fn find(attachment: *Attachment, seen: Heap.Decoded) ?struct { *Pool.Class, *slots.Slot } {
    const class = attachment.pool_classes[seen.word.bin] orelse return null;
    const fast_path = &class.fast_path;
    if (seen.word != fast_path.word or seen.slot() >= fast_path.slot_count) return null;
    return .{ class, @ptrCast(@alignCast(fast_path.area + seen.page() * fast_path.stride + seen.slot() * 2 * @sizeOf(slots.Slot))) };
}

/// Takes a slot and charges the ledger. Returns false if the slot is no longer free.
pub inline fn take(self: *const FastPath, attachment: *Attachment, candidate: supply.Candidate, size: u64, kind: u8) bool {
    const slot = candidate.slot;
    const generation = candidate.handle >> attachment.data.layout.generation_shift;
    const free: Control = @bitCast(self.free | generation);
    // `ledgers.settle` takes a buffer that this attachment holds as proof that the CAS below succeeded, so it must not
    // be held already.
    if (slot.control.load() != free) return false;
    const ledger = self.ledger;
    const without: ledgers.Amount = .of(ledger);
    const mark = ledgers.begin(self.journal, self.number, candidate.handle, without);
    without.plus(self.amount).write(ledger);
    if (!slot.control.cas(free, attachment.data.own(.held, generation))) return self.undo(attachment);
    supply.describe(slot, true, slots.state_fresh, size);
    slot.extra().label.store(@bitCast(self.slack | @as(u32, kind) << 24));
    self.journal.end(mark);
    return true;
}

/// Puts the ledger right and ends the journal after a CAS has failed. It always returns false.
noinline fn undo(self: *const FastPath, attachment: *Attachment) bool {
    @branchHint(.cold);
    ledgers.settle(attachment, attachment.number, self.journal);
    wake.notify(attachment, Pool.waitKey(@intCast(self.number)));
    self.journal.end(self.journal.mark.load());
    return false;
}

/// A buffer that this attachment alone holds, and what its slot becomes.
const Return = struct { slot: *slots.Slot, handle: u64, page: u64, held: Control, free: Control, successor: u64 };

/// Frees the buffer. False if its control word has changed.
inline fn put(self: *const FastPath, attachment: *Attachment, cache: ?*supply.Cache, buffer: Return) bool {
    @setEvalBranchQuota(10_000);
    const extra = buffer.slot.extra();
    if (!self.word.kept) extra.stamp.store(self.tick());
    const label = extra.label.load();
    const amount: ledgers.Amount = .{ .counts = self.amount.counts, .bytes = self.capacity -% label.slack };
    const without = ledgers.Amount.of(self.ledger).minus(amount);
    const mark = ledgers.begin(self.journal, self.number, buffer.handle, without);
    // A pool with a limit must not show room before the buffer is free. Without a limit, writing the ledger first lets
    // the CAS serve as the fence.
    if (self.record.gate.load() == 0) {
        without.write(self.ledger);
        if (!buffer.slot.control.cas(buffer.held, buffer.free)) return self.undo(attachment);
    } else {
        if (!buffer.slot.control.cas(buffer.held, buffer.free)) return self.undo(attachment);
        if (self.record.detached.version.load() != 0) {
            @branchHint(.unlikely);
            detaching.noteReturn(&self.record.detached, buffer.slot, buffer.held, buffer.free, label, amount.bytes);
        }
        without.writeFenced(self.ledger);
        ledgers.raise(&self.ledger.returned_bytes, amount.bytes);
    }
    ledgers.raise(&self.ledger.returned_buffers, 1);
    if (cache) |stack| _ = stack.push(.{ .slot = buffer.slot, .handle = buffer.successor });
    if (attachment.data.pages[buffer.page].vacant.load() == 0 or wake.mayHaveSleepers(self.sleepers) or self.isCrowded()) {
        return self.announce(attachment, @intCast(buffer.page));
    }
    self.journal.end(mark);
    return true;
}

/// The slow end of `put`, which sets the hint, wakes waiters and evicts if too much is idle. It always returns true.
noinline fn announce(self: *const FastPath, attachment: *Attachment, page: u32) bool {
    @branchHint(.cold);
    const number: u32 = @intCast(self.number);
    hints.markVacant(&attachment.data, self.word.bin, page);
    wake.notify(attachment, Pool.waitKey(number));
    self.journal.end(self.journal.mark.load());
    if (!self.isCrowded()) return true;
    self.record.clock.store(self.ledger.clock.load());
    eviction.afterReturn(attachment, number, .{ .page = page, .word = self.word });
    return true;
}

inline fn isCrowded(self: *const FastPath) bool {
    return self.reserved.load() > self.record.idle_bytes_max.load();
}

/// The time to stamp on a release. One attachment's releases get rising times. Across attachments the order is exact
/// only while eviction is near, which spares the common case a contended write.
inline fn tick(self: *const FastPath) u32 {
    const common = self.record.clock.load();
    var time = self.ledger.clock.load();
    if (time -% common >= clock_lead_max) {
        @branchHint(.unlikely);
        if (time -% common == clock_lead_max) self.record.clock.store(time) else time = common;
    }
    self.ledger.clock.store(time +% 1);
    return time +% 1;
}

/// As `put`, from a handle. Returns false unless this attachment alone holds the buffer, its pool is open and it is not
/// detached.
pub inline fn putQuickly(attachment: *Attachment, seen: Heap.Decoded) bool {
    const class, const slot = find(attachment, seen) orelse return false;
    const held = attachment.data.own(.held, seen.generation);
    return slot.control.load() == held and slot.extra().label.load().kind < slots.Label.detached_min and class.fast_path.put(attachment, &class.cache, .{
        .slot = slot,
        .handle = seen.handle,
        .page = seen.page(),
        .held = held,
        .free = @bitCast(class.fast_path.free + seen.generation + 1),
        .successor = seen.successor(&attachment.data),
    });
}

/// As `put` for any pool's buffer, whether or not this attachment has opened the pool.
pub noinline fn putAny(attachment: *Attachment, place: Heap.Place) error{Corrupt}!bool {
    const heap = &attachment.data;
    if (classes.poolOf(place.word.bin).? >= attachment.pools.len or !place.word.wide) return error.Corrupt;
    const generation: u27 = @truncate(heap.generationOf(place.handle));
    const next = heap.wrapGeneration(@as(u32, generation) + 1);
    const class = if (resting.isDue(heap, next)) null else attachment.pool_classes[place.word.bin];
    const fast_path = of(attachment, place.word, 0);
    const is_kept = !place.slot.extra().label.load().isDetached(generation) and !fast_path.freesOversize(attachment);
    const is_free = fast_path.put(attachment, if (class) |open| &open.cache else null, .{
        .slot = place.slot,
        .handle = place.handle,
        .page = place.page(),
        .held = heap.own(.held, generation),
        .free = .free(next, place.word.bin),
        .successor = heap.withGeneration(place.handle, next),
    });
    if (is_free and !is_kept and place.word.whole) _ = spans.dissolve(heap, .{ .page = place.page(), .word = place.word }, .give_back);
    return is_free;
}

/// Whether its buffers are above the largest class, in a pool that does not keep those.
fn freesOversize(self: *const FastPath, attachment: *Attachment) bool {
    const number: u32 = @intCast(self.number);
    return self.word.bin == classes.poolBin(number, Pool.class_oversize) and !Pool.keepsOversize(attachment, number);
}
