//! Predicts whether evicting can make room for a write that the segment has refused.
//!
//! It works out what the allocator would find if every entry were gone, so that a write which would be refused anyway
//! evicts nothing.

const std = @import("std");
const allocation = @import("../core/allocation.zig");
const Attachment = @import("../core/Attachment.zig");
const geometry = @import("../format/geometry.zig");
const PageWord = @import("../format/page.zig").PageWord;
const classes = @import("../heap/classes.zig");
const Heap = @import("../heap/Heap.zig");
const runs = @import("../heap/runs.zig");
const os = @import("../os/os.zig");
const table = @import("../core/table.zig");
const Cache = @import("Cache.zig");

const Place = Heap.Place;

/// The size of the slot that a block of this size gets.
pub fn slotSize(size: u64) u64 {
    return if (size <= classes.class_size_max) classes.shapes[classes.binOf(size)].slotSize() else std.mem.alignForward(u64, size, geometry.page_size);
}

/// Whether a value of this length needs no larger a block than one of the other length.
pub fn fitsIn(length: u64, other: u64) bool {
    return length <= other or slotSize(length) == slotSize(other);
}

/// The sizes of the blocks that a write allocates. No bucket is listed, because a key that is alone in one needs none.
pub const Needs = struct { value: ?u64, entry: u64 };

/// Whether the write would fit if every entry but the one with the hash `spared` were evicted.
pub fn canBeMade(cache: Cache, attachment: *Attachment, needs: Needs, spared: u64) bool {
    const value = if (needs.value) |size| allocation.shortestShape(&attachment.data, size) else null;
    const entry = allocation.shortestShape(&attachment.system, needs.entry);
    var going: Going = .{};
    defer going.links.deinit(os.allocator);
    for (0..cache.heads.len) |index| {
        const snapshot = table.Snapshot.take(attachment, cache.headAt(@intCast(index))) catch continue;
        if (snapshot.word.is_bucket) going.add(snapshot.word.handle) catch return false;
        for (0..snapshot.count) |position| {
            const seen = Cache.Seen.of(attachment, snapshot.item(position)) orelse continue;
            if (seen.entry.hash.load() == spared or !seen.isValid()) continue;
            // Usually one entry is enough, which spares a write to a full segment the walk over every block.
            if (leavesRoomFor(seen.place.word, entry) and (value == null or leavesValueRoom(attachment, seen.target, value.?))) return true;
            for ([_]u64{ seen.place.handle, seen.target }) |handle| going.add(handle) catch return false;
        }
    }
    if (going.links.count() == 0) return false;
    const data: Forecast = .of(&attachment.data, &going, value);
    const system: Forecast = .of(&attachment.system, &going, entry);
    const freed = data.freed + system.freed;
    const ceiling_left = attachment.data.budget -| (attachment.committed() -| freed);
    const room = attachment.file.roomLeft() +| freed;
    // The value is allocated first, and takes new pages if it can before it settles for a slot of a larger class.
    const for_value = data.cost(@min(ceiling_left, room)) orelse return false;
    return system.cost(room - for_value) != null;
}

/// Whether freeing a block of `span` makes room for `wanted`, whether that span then stays or is dissolved.
fn leavesRoomFor(span: PageWord, wanted: PageWord) bool {
    if (classes.poolOf(span.bin) != null or (span.slot_count > 1 and span.bin != wanted.bin)) return false;
    return span.pageCount() >= wanted.pageCount() and memoryOf(span) >= memoryOf(wanted);
}

fn leavesValueRoom(attachment: *Attachment, target: u64, wanted: PageWord) bool {
    const block = attachment.data.locate(target) orelse return false;
    const control = block.live() orelse return false;
    return control.role == .none and control.count == 1 and leavesRoomFor(block.word, wanted);
}

fn hasSlotsFor(span: PageWord, wanted: PageWord) bool {
    return allocation.isClass(span.bin) and allocation.isClass(wanted.bin) and span.bin >= wanted.bin;
}

fn memoryOf(span: PageWord) u64 {
    return span.pageCount() * geometry.page_size + span.sparseSize();
}

/// The blocks that evictions would free.
const Going = struct {
    /// Lists the entries and buckets, and for each value how many of the entries link to it.
    links: std.AutoHashMapUnmanaged(u64, u32) = .empty,

    fn add(self: *Going, handle: u64) error{OutOfMemory}!void {
        (try self.links.getOrPutValue(os.allocator, handle, 0)).value_ptr.* += 1;
    }

    /// Whether a slot is free already, or would be after the evictions.
    fn frees(self: *const Going, heap: *Heap, span: Heap.Span, index: usize) bool {
        const slot = span.slot(heap, index);
        const control = slot.control.load();
        if (!control.isLive() or slot.isKept(control)) return true;
        const links = self.links.get(span.handle(heap, index, control.generation)) orelse return false;
        return heap.tag != 0 or (control.role == .none and control.count <= links);
    }
};

/// A heap as it would be after the evictions and a trim.
const Forecast = struct {
    /// The bytes that would have been given back to the system.
    freed: u64 = 0,
    /// The best free slot that would serve the request.
    slot: enum { none, larger, exact } = .none,
    /// The memory that a new span for the request would commit, or null if there would be no place for one.
    span_size: ?u64 = null,

    /// How many of the `available` bytes the request would take, or null if it would be refused.
    fn cost(self: Forecast, available: u64) ?u64 {
        if (self.slot == .exact) return 0;
        if (self.span_size != null and self.span_size.? <= available) return self.span_size;
        return if (self.slot == .larger) 0 else null;
    }

    fn of(heap: *Heap, going: *const Going, wanted: ?PageWord) Forecast {
        var forecast: Forecast = .{ .slot = if (wanted == null) .exact else .none };
        const frontier = heap.frontier();
        var gap_start: u32 = 0;
        var page: u32 = 0;
        while (page < frontier) {
            const span: Heap.Span = .{ .page = page, .word = heap.pages[page].word.load() };
            const end = @min(frontier, page + if (span.word.hasSlots()) span.word.pageCount() else 1);
            var free_count: u32 = 0;
            if (span.word.hasSlots()) for (0..span.slotCount()) |index| {
                free_count += @intFromBool(going.frees(heap, span, index));
            };
            if (span.word.state == .free or (span.word.state == .ready and !span.word.kept and free_count == span.slotCount())) {
                for (heap.pages[page..end]) |*record| forecast.freed += record.committed.load() * geometry.page_size + record.sparse_committed.load();
            } else {
                if (forecast.slot != .exact and free_count > 0 and hasSlotsFor(span.word, wanted.?)) forecast.slot = if (span.word.bin == wanted.?.bin) .exact else .larger;
                forecast.considerGap(wanted, gap_start, page, frontier);
                gap_start = end;
            }
            page = end;
        }
        forecast.considerGap(wanted, gap_start, heap.layout.page_count, frontier);
        return forecast;
    }

    /// Notes the cost of a span in a gap of free pages. Only the first gap that is long enough counts, because the
    /// allocator takes the lowest.
    fn considerGap(self: *Forecast, wanted: ?PageWord, start: u32, end: u32, frontier: u32) void {
        if (wanted == null or self.span_size != null or end - start < wanted.?.pageCount()) return;
        self.span_size = memoryOf(wanted.?) + runs.recordsSize(.{ .first = start, .count = wanted.?.pageCount() }, frontier);
    }
};
