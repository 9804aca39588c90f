//! Whether evicting can make room for a value that the segment has refused.

const std = @import("std");
const Attachment = @import("../Attachment.zig");
const geometry = @import("../format/geometry.zig");
const Page = @import("../format/page.zig").Page;
const Record = @import("../format/record.zig").Record;
const classes = @import("../heap/classes.zig");
const Heap = @import("../heap/Heap.zig");
const os = @import("../os/os.zig");
const reference = @import("../reference.zig");
const table = @import("../table.zig");
const Cache = @import("Cache.zig");
const swaps = @import("swaps.zig");

const Place = Heap.Place;

/// For the header, the summaries, the spans that the library's few blocks keep, and the new entry.
const sundries_size = 256 << 10;

const page_record_size = @sizeOf(Page) + geometry.dense_size;

/// What a block of this size takes.
pub fn slotSize(size: u64) u64 {
    return if (size <= classes.class_size_max) classes.shapes[classes.binOf(size)].slotSize() else std.mem.alignForward(u64, size, geometry.page_size);
}

/// False if the value would not fit even if every entry but `spared` were evicted. An estimate.
pub fn canBeMade(cache: Cache, attachment: *Attachment, size: u64, spared: ?Cache.Seen) bool {
    const slot_size = slotSize(size);
    const units = swaps.total(cache, attachment).units -| if (spared) |seen| swaps.unitsOf(seen.entry) else 0;
    const evictable = units * swaps.unit_size;
    if (evictable == 0 or (slot_size > evictable and !hasBytes(attachment, slot_size, evictable))) return false;
    const spared_handle = if (spared) |seen| seen.place.handle else 0;
    // The first spares the usual write to a full segment a look at every block.
    return hasSlot(cache, attachment, slot_size, spared_handle) or hasPages(cache, attachment, slot_size, spared_handle);
}

fn limit(attachment: *Attachment) u64 {
    return @min(attachment.data.budget, attachment.committed() +| attachment.file.roomLeft());
}

/// Knows nothing of gaps between other blocks, and leaves a margin.
fn hasBytes(attachment: *Attachment, slot_size: u64, evictable: u64) bool {
    const data = &attachment.data;
    const data_used = used(data);
    if ((data_used -| evictable) +| slot_size > data.layout.page_count * geometry.page_size) return false;
    const page_count = @min(data.layout.page_count, data.frontier() + slot_size / geometry.page_size) + @as(u64, attachment.system.frontier());
    const bookkeeping = page_count * page_record_size + @as(u64, attachment.numberLast()) * @sizeOf(Record) + sundries_size;
    return data_used +| used(&attachment.system) +| bookkeeping +| (slot_size - evictable) <= limit(attachment);
}

fn used(heap: *Heap) u64 {
    var bytes: u64 = 0;
    var walk: Heap.BlockWalk = .init(heap, 0);
    while (walk.next()) |block| bytes +|= block.place.capacity();
    return bytes;
}

/// The user's block that a link keeps.
fn targetOf(attachment: *Attachment, link: Place) ?Place {
    const target = attachment.locateLive((link.as(reference.Link) catch return null).target.load()) orelse return null;
    return if (target.isSystem()) null else target;
}

/// Whether a value can be evicted whose slot is large enough.
fn hasSlot(cache: Cache, attachment: *Attachment, slot_size: u64, spared: u64) bool {
    for (0..cache.heads.len) |index| {
        const snapshot = table.Snapshot.take(attachment, cache.headAt(@intCast(index))) catch continue;
        for (0..snapshot.count) |position| {
            const seen = Cache.Seen.of(attachment, snapshot.item(position)) orelse continue;
            if (seen.place.handle == spared or !seen.isValid()) continue;
            const block = targetOf(attachment, seen.place) orelse continue;
            const control = block.live() orelse continue;
            // Further links may be other keys'. For a slot that is its whole span, `hasPages` can tell.
            if (block.capacity() >= slot_size and control.role == .none and (control.count == 1 or block.word.slot_count > 1)) return true;
        }
    }
    return false;
}

/// Whether the spans that something else keeps leave a run that is long enough, and the memory for it.
fn hasPages(cache: Cache, attachment: *Attachment, slot_size: u64, spared: u64) bool {
    // By first page, the spans of the data heap that stay.
    const staying = os.createZeroed(std.bit_set.ArrayBitSet(usize, geometry.segment_size_max / geometry.page_size)) catch return true;
    defer os.destroy(staying);
    const data = &attachment.data;
    var bytes = slot_size + (@as(u64, data.frontier()) + attachment.system.frontier()) * page_record_size;

    var blocks: Heap.BlockWalk = .init(&attachment.system, 0);
    var counted: ?u32 = null;
    while (blocks.next()) |block| {
        const place = block.place;
        if (place.handle != spared and goesWithEviction(cache, attachment, place)) continue;
        if (counted != place.page()) bytes += memoryOf(blocks.span);
        counted = place.page();
        if (place.kind().isLink()) staying.set((targetOf(attachment, place) orelse continue).page());
    }
    blocks = .init(data, 0);
    while (blocks.next()) |block| if (block.control.role != .none) staying.set(block.place.page());

    var longest: u64 = 0;
    var start: u64 = 0;
    var spans: Heap.SpanWalk = .{ .heap = data };
    while (spans.next()) |span| {
        if (!span.word.kept and !staying.isSet(span.page)) continue;
        bytes += memoryOf(span);
        longest = @max(longest, span.page - start);
        start = spans.page;
    }
    longest = @max(longest, data.layout.page_count -| start);
    // What is committed can be used again, even above the limit.
    return slot_size <= longest * geometry.page_size and bytes <= @max(limit(attachment), attachment.committed());
}

/// True as well for another cache's buckets, and for entries that a peer is adding or removing.
fn goesWithEviction(cache: Cache, attachment: *Attachment, place: Place) bool {
    if (place.kind() != .cached) return place.kind() == .bucket;
    return (swaps.isReachable(cache, attachment, place) catch true) or !table.isEntered(place);
}

fn memoryOf(span: Heap.Span) u64 {
    return span.word.pageCount() * geometry.page_size + if (span.word.dense) 0 else span.word.slotAreaSize();
}
