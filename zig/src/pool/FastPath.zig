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
/// What taking a slot adds to its control word.
held_less_free: u64,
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
        .held_less_free = @as(u64, @bitCast(heap.own(.held, 0))) -% @as(u64, @bitCast(Control.free(0, word.bin))),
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

/// Takes a slot and charges the ledger. Returns false if the slot is no longer free, and the caller must then call
/// `undoIfBegun`. This calls nothing itself, so that an entry point has few registers to save.
pub inline fn take(self: *const FastPath, attachment: *Attachment, candidate: supply.Candidate, size: u64, kind: u8) bool {
    const slot = candidate.slot;
    const generation = candidate.handle >> attachment.data.layout.generation_shift;
    // `ledgers.settle` takes a buffer that this attachment holds as proof that the CAS below succeeded, so it must not
    // be held already.
    const free = slot.control.load();
    if (@as(u64, @bitCast(free)) != self.free | generation) return false;
    const ledger = self.ledger;
    const without: ledgers.Amount = .of(ledger);
    _ = ledgers.begin(self.journal, self.number, candidate.handle, without);
    without.plus(self.amount).write(ledger);
    if (!slot.control.cas(free, @bitCast(@as(u64, @bitCast(free)) +% self.held_less_free))) return false;
    supply.describe(slot, true, slots.state_fresh, size);
    slot.extra().label.store(@bitCast(self.slack | @as(u32, kind) << 24));
    self.endJournal();
    return true;
}

pub inline fn undoIfBegun(attachment: *Attachment) void {
    if (attachment.record.journal.mark.load().operation == .account) _ = undo(attachment);
}

/// Reading the mark again is cheaper than the register that would keep it.
inline fn endJournal(self: *const FastPath) void {
    const journal = self.journal;
    journal.end(journal.mark.load());
}

/// Puts the ledger right and ends the journal after a CAS has failed. It always returns false.
noinline fn undo(attachment: *Attachment) bool {
    @branchHint(.cold);
    const journal = &attachment.record.journal;
    ledgers.settle(attachment, attachment.number, journal);
    wake.notify(attachment, Pool.waitKey(@truncate(journal.object.load())));
    journal.end(journal.mark.load());
    return false;
}

/// A buffer that this attachment alone holds.
const Return = struct { slot: *slots.Slot, handle: u64, held: Control, label: slots.Label };

/// Frees the buffer. False if its control word has changed, and the caller must then call `undo`. `is_gated` is what the
/// pool's gate said just before. `may_wrap` can be false for a handle that `Heap.decode` accepts.
inline fn put(self: *const FastPath, attachment: *Attachment, buffer: Return, is_gated: bool, comptime may_wrap: bool) bool {
    @setEvalBranchQuota(10_000);
    if (!self.word.kept) buffer.slot.extra().stamp.store(self.tick());
    const ledger = self.ledger;
    const amount: ledgers.Amount = .{ .counts = self.amount.counts, .bytes = self.capacity -% buffer.label.slack };
    const without = ledgers.Amount.of(ledger).minus(amount);
    _ = ledgers.begin(self.journal, self.number, buffer.handle, without);
    // A pool with a limit must not show room before the buffer is free. Without a limit, writing the ledger first lets
    // the CAS serve as the fence.
    if (!is_gated) without.write(ledger);
    const free: Control = if (may_wrap)
        .free(attachment.data.wrapGeneration(@as(u32, buffer.held.generation) + 1), self.word.bin)
    else
        @bitCast(@as(u64, @bitCast(buffer.held)) -% self.held_less_free +% 1);
    if (!buffer.slot.control.cas(buffer.held, free)) return false;
    if (is_gated) {
        if (self.record.detached.version.load() != 0) {
            @branchHint(.unlikely);
            detaching.noteReturn(&self.record.detached, buffer.slot, buffer.held, free, buffer.label, amount.bytes);
        }
        without.writeFenced(ledger);
        ledgers.raise(&ledger.returned_bytes, amount.bytes);
    }
    ledgers.raise(&ledger.returned_buffers, 1);
    return true;
}

/// The end of `put`, after the slot has gone into the cache. It always returns true.
inline fn finishPut(self: *const FastPath, attachment: *Attachment, handle: u64) bool {
    const page = attachment.data.pageOf(handle);
    if (attachment.data.pages[page].vacant.load() == 0 or wake.mayHaveSleepers(self.sleepers) or self.isCrowded()) {
        return self.announce(attachment, page);
    }
    self.endJournal();
    return true;
}

/// The slow end of `put`, which sets the hint, wakes waiters and evicts if too much is idle. It always returns true.
noinline fn announce(self: *const FastPath, attachment: *Attachment, page: u32) bool {
    @branchHint(.cold);
    const number: u32 = @intCast(self.number);
    hints.markVacant(&attachment.data, self.word.bin, page);
    wake.notify(attachment, Pool.waitKey(number));
    self.endJournal();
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
    const ledger = self.ledger;
    const common = self.record.clock.load();
    var time = ledger.clock.load();
    if (time -% common >= clock_lead_max) {
        @branchHint(.unlikely);
        if (time -% common == clock_lead_max) self.record.clock.store(time) else time = common;
    }
    ledger.clock.store(time +% 1);
    return time +% 1;
}

/// As `put`, from a handle. Returns false unless this attachment alone holds the buffer, its pool is open and it is not
/// detached.
pub inline fn putQuickly(attachment: *Attachment, seen: Heap.Decoded) bool {
    const class, const slot = find(attachment, seen) orelse return false;
    const held = attachment.data.own(.held, seen.generation);
    if (slot.control.load() != held) return false;
    const label = slot.extra().label.load();
    if (label.kind >= slots.Label.detached_min) return false;
    if (class.fast_path.record.gate.load() != 0) return putGated(attachment, class, slot, seen.handle, held, label);
    return putInCache(attachment, class, .{ .slot = slot, .handle = seen.handle, .held = held, .label = label }, false);
}

noinline fn putGated(attachment: *Attachment, class: *Pool.Class, slot: *slots.Slot, handle: u64, held: Control, label: slots.Label) bool {
    return putInCache(attachment, class, .{ .slot = slot, .handle = handle, .held = held, .label = label }, true);
}

inline fn putInCache(attachment: *Attachment, class: *Pool.Class, buffer: Return, comptime is_gated: bool) bool {
    const self = &class.fast_path;
    if (!self.put(attachment, buffer, is_gated, false)) return undo(attachment);
    _ = class.cache.push(.{ .slot = buffer.slot, .handle = buffer.handle + attachment.data.generation_step });
    return self.finishPut(attachment, buffer.handle);
}

/// As `put` for any pool's buffer, whether or not this attachment has opened the pool.
pub noinline fn putAny(attachment: *Attachment, place: Heap.Place) error{Corrupt}!bool {
    const heap = &attachment.data;
    if (classes.poolOf(place.word.bin).? >= attachment.pools.len or !place.word.wide) return error.Corrupt;
    const generation: u27 = @truncate(heap.generationOf(place.handle));
    const next = heap.wrapGeneration(@as(u32, generation) + 1);
    const class = if (resting.isDue(heap, next)) null else attachment.pool_classes[place.word.bin];
    const fast_path = of(attachment, place.word, 0);
    const label = place.slot.extra().label.load();
    const is_kept = !label.isDetached(generation) and !fast_path.freesOversize(attachment);
    const buffer: Return = .{ .slot = place.slot, .handle = place.handle, .held = heap.own(.held, generation), .label = label };
    if (!fast_path.put(attachment, buffer, fast_path.record.gate.load() != 0, true)) return undo(attachment);
    if (class) |open| _ = open.cache.push(.{ .slot = place.slot, .handle = heap.withGeneration(place.handle, next) });
    _ = fast_path.finishPut(attachment, place.handle);
    if (!is_kept and place.word.whole) _ = spans.dissolve(heap, .{ .page = place.page(), .word = place.word }, .give_back);
    return true;
}

/// Whether its buffers are above the largest class, in a pool that does not keep those.
fn freesOversize(self: *const FastPath, attachment: *Attachment) bool {
    const number: u32 = @intCast(self.number);
    return self.word.bin == classes.poolBin(number, Pool.class_oversize) and !Pool.keepsOversize(attachment, number);
}
