//! Allocates blocks. There is a fast path through the private cache of free slots, and one slow path that tries
//! everything before it refuses.

const std = @import("std");
const Attachment = @import("Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const geometry = @import("../format/geometry.zig");
const PageWord = @import("../format/page.zig").PageWord;
const slots = @import("../format/slot.zig");
const classes = @import("../heap/classes.zig");
const Heap = @import("../heap/Heap.zig");
const magazine = @import("../heap/magazine.zig");
const runs = @import("../heap/runs.zig");
const small = @import("../heap/small.zig");
const spans = @import("../heap/spans.zig");
const supply = @import("../heap/supply.zig");
const os = @import("../os/os.zig");
const registry = @import("../pool/registry.zig");
const recovery = @import("recovery.zig");
const Spares = @import("Spares.zig");
const shared = @import("../base/shared.zig");

pub const alignment_default = 16;

/// The most extra sweeps that a request makes while peers change the heap or have pages claimed. It needs a limit
/// because peers may never pause, or may be stopped.
const round_count_max = 6;
const transit_pause_ns = 50_000;

/// After a sweep, 1 / `fallback_share` of the heap may be served from shorter spans or larger classes before the next
/// sweep. That keeps the cost of sweeps in proportion to what is allocated, and bounds the waste.
const fallback_share = 64;

/// Allocates a user's block and returns its handle. `role` is held or raw.
pub inline fn allocate(self: *Attachment, size: u64, role: slots.Role) Error!u64 {
    if (allocateQuickly(self, size, role)) |handle| return handle;
    if (role == .raw and small.keptFor(&self.data, size) != null) magazine.close(&self.data);
    return allocateAligned(self, size, alignment_default, role);
}

/// The fast path of `allocate`. It returns null unless the block is small and the slot that was last freed in its class
/// is still free, or still in the magazine.
pub inline fn allocateQuickly(self: *Attachment, size: u64, role: slots.Role) ?u64 {
    if (role == .raw) if (small.keptFor(&self.data, size)) |stack| {
        @branchHint(.likely);
        return magazine.take(&self.data, stack, size);
    };
    return (small.take(&self.data, .data, size, role, slots.state_fresh) orelse return null).handle;
}

pub noinline fn allocateAligned(self: *Attachment, size: u64, alignment: u64, role: slots.Role) Error!u64 {
    if (size > geometry.block_size_max or alignment > geometry.alignment_max) return error.BadArgument;
    if (alignment == 0 or !std.math.isPowerOfTwo(alignment)) return error.BadArgument;
    return allocateIn(self, &self.data, size, alignment, role);
}

/// Allocates a user's block with a copy of the bytes, held by this attachment.
pub inline fn allocateCopy(self: *Attachment, bytes: []const u8) Error!Heap.Place {
    const place = self.data.locate(try allocate(self, bytes.len, .held)) orelse return error.Corrupt;
    if (place.capacity() < bytes.len) return error.Corrupt;
    // The copy must allow overlap, because the bytes may be a stale view of this very slot.
    shared.copy(self.data.data[try place.offset()..][0..bytes.len], bytes);
    return place;
}

/// Allocates a block of the system heap, of the kind `blank` and held by this attachment.
pub fn allocateSystem(self: *Attachment, size: u64, alignment: u64) Error!Heap.Place {
    const quick = if (alignment == alignment_default) small.take(&self.system, .system, size, .held, @intFromEnum(slots.Kind.blank)) else null;
    if (quick == null and alignment == alignment_default) if (Spares.take(self, size)) |spare| return spare;
    const handle = if (quick) |taken| taken.handle else allocateIn(self, &self.system, size, alignment, .held) catch |err| {
        return if (err == error.SegmentFull) error.BookkeepingFull else err;
    };
    return self.system.locate(handle) orelse error.Corrupt;
}

inline fn allocateIn(self: *Attachment, heap: *Heap, size: u64, alignment: u64, role: slots.Role) Error!u64 {
    while (true) {
        var request = requestFor(heap, size, alignment);
        const cached = if (request.cache) |cache| cache.pop() else null;
        const candidate = cached orelse (try find(self, heap, &request, alignment)).candidate;
        if (!supply.take(heap, candidate, request.shape.bin, role)) continue;
        const state: u32 = if (heap == &self.data) slots.state_fresh else @intFromEnum(slots.Kind.blank);
        supply.describe(candidate.slot, request.shape.wide, state, size);
        return candidate.handle;
    }
}

/// The shape of the smallest span that could hold a block of this size.
pub fn shortestShape(heap: *Heap, size: u64) PageWord {
    return classes.shortened(requestFor(heap, size, alignment_default).shape);
}

inline fn requestFor(heap: *Heap, size: u64, alignment: u64) supply.Request {
    if (size > classes.class_size_max or alignment > geometry.page_size) return .{
        .shape = classes.wholeShape(classes.bin_large, size),
        .cache = null,
        .alignment_pages = @intCast(@max(1, alignment / geometry.page_size)),
    };
    // Spans start on pages, so slots are aligned to whatever divides their size.
    var bin = classes.binOf(@max(size, alignment));
    while (classes.shapes[bin].slotSize() & (alignment - 1) != 0) bin += 1;
    return .{ .shape = classes.shapes[bin], .cache = heap.cacheOf(@intCast(bin)) };
}

/// Finds a free slot of a larger class, for when no page is left. `request` is then changed to that class.
fn findLarger(heap: *Heap, request: *supply.Request, alignment: u64, size_max: u64) ?supply.Found {
    if (!isClass(request.shape.bin)) return null;
    for (request.shape.bin + 1..classes.bin_class_end) |bin| {
        if (classes.shapes[bin].slotSize() > size_max) break;
        if (classes.shapes[bin].slotSize() & (alignment - 1) != 0) continue;
        const larger: supply.Request = .{ .shape = classes.shapes[bin], .cache = heap.cacheOf(@intCast(bin)) };
        const candidate = supply.findExisting(heap, larger) orelse continue;
        request.* = larger;
        return .{ .candidate = candidate, .grew = false };
    }
    return null;
}

pub fn isClass(bin: classes.Bin) bool {
    return bin >= classes.bin_first_class and bin < classes.bin_class_end;
}

fn shortened(request: supply.Request) supply.Request {
    return .{ .shape = classes.shortened(request.shape), .cache = request.cache, .alignment_pages = request.alignment_pages };
}

/// Finds a free slot, if need be in a shortened span or of a larger class with this alignment.
pub fn find(self: *Attachment, heap: *Heap, request: *supply.Request, alignment: u64) Error!supply.Found {
    if (request.shape.slotSize() > heap.layout.page_count * geometry.page_size) return error.SegmentFull;
    if (heap.fallback_left > 0) {
        if (try findFallback(heap, request, alignment)) |found| return found;
    } else if (supply.find(heap, request.*)) |found| return found else |err| if (!isShortage(err)) return err;
    heap.fallback_left = 0;
    const found = try scavenge(self, heap, request, alignment);
    heap.fallback_left = heap.frontier() * geometry.page_size / fallback_share;
    return found;
}

fn findFallback(heap: *Heap, request: *supply.Request, alignment: u64) Error!?supply.Found {
    const shortest = shortened(request.*);
    const found = supply.find(heap, shortest) catch |err| larger: {
        if (!isShortage(err)) return err;
        break :larger findLarger(heap, request, alignment, heap.fallback_left) orelse return null;
    };
    heap.fallback_left -|= if (found.grew) shortest.shape.bytes() else request.shape.slotSize();
    return found;
}

/// The last resort. It recovers from dead attachments, dissolves every empty span, recalls what magazines keep and, if
/// committed memory is what is short, gives back the free pages that cannot serve the request. A peer can free behind a
/// sweep and allocate ahead of it, so it refuses only once a second sweep has found nothing changed.
fn scavenge(self: *Attachment, heap: *Heap, request: *supply.Request, alignment: u64) Error!supply.Found {
    _ = recovery.run(self);
    registry.trimRemoved(self);
    heap.is_pressed = true;
    defer heap.is_pressed = false;
    const bin = request.shape.bin;
    const sweep: spans.Sweep = .{ .pools = true, .reveal_first = bin, .reveal_last = if (isClass(bin)) classes.bin_class_end else bin };
    var swept = spans.sweepAll(heap, sweep);
    var round: u6 = 0;
    while (true) : (round += 1) {
        const refusal = if (findAfterSweep(self, heap, shortened(request.*))) |found| return found else |err| err;
        if (!isShortage(refusal)) return refusal;
        if (findLarger(heap, request, alignment, classes.class_size_max)) |found| return found;
        if (round == round_count_max or (!swept.in_transit and os.isPlanted(.refusal_not_confirmed))) return refusal;
        if (swept.in_transit) os.pause(@as(u64, transit_pause_ns) << round);
        const before = swept;
        if (before.wants_recall) recall(self);
        swept = spans.sweepAll(heap, sweep);
        if (!before.in_transit and !swept.in_transit and swept.digest == before.digest) return refusal;
    }
}

fn recall(self: *Attachment) void {
    if (!os.isPlanted(.magazine_not_recalled)) magazine.recall(&self.data, self.recordsUsed());
}

fn findAfterSweep(self: *Attachment, heap: *Heap, request: supply.Request) Error!supply.Found {
    // Search from the start, because the lowest run needs the fewest new page records.
    heap.shortcut.pages_left = 0;
    if (supply.find(heap, request)) |found| return found else |err| if (!isShortage(err)) return err;
    if (runs.find(heap, request.shape.pageCount(), request.alignment_pages) != null) _ = trim(self, true);
    return supply.find(heap, request);
}

pub fn isShortage(err: Error) bool {
    return err == error.SegmentFull or err == error.BookkeepingFull or err == error.FilesystemFull;
}

/// Gives all unused memory back to the system, and returns how many bytes that was.
pub fn trim(self: *Attachment, pools: bool) u64 {
    const before = self.committed();
    registry.trimRemoved(self);
    for ([_]*Heap{ &self.data, &self.system }) |heap| {
        if (spans.sweepAll(heap, .{ .pools = pools }).wants_recall) {
            recall(self);
            _ = spans.sweepAll(heap, .{ .pools = pools });
        }
        runs.trim(heap);
    }
    return before -| self.committed();
}

/// Makes sure that `size` bytes of free pages are committed.
pub fn reserve(self: *Attachment, size: u64) Error!void {
    runs.reserve(&self.data, size) catch |err| {
        if (!isShortage(err)) return err;
        _ = recovery.run(self);
        _ = trim(self, false);
        errdefer runs.trim(&self.data);
        try runs.reserve(&self.data, size);
    };
}
