//! Gives a pool's idle memory back to the system, least recently used first.

const std = @import("std");
const Attachment = @import("../core/Attachment.zig");
const classes = @import("../heap/classes.zig");
const Heap = @import("../heap/Heap.zig");
const hints = @import("../heap/hints.zig");
const spans = @import("../heap/spans.zig");
const supply = @import("../heap/supply.zig");
const os = @import("../os/os.zig");
const FastPath = @import("FastPath.zig");
const ledgers = @import("ledgers.zig");

const Span = Heap.Span;

/// With this many empty spans or more, a pass evicts an eighth more than it must, so that the cost of passes for each
/// release is constant.
const batch_span_count = 16;

/// Each attachment keeps one of these for each pool.
pub const Backoff = struct {
    /// How many more releases to make before the next pass. It is set when a pass could not get down to the limit,
    /// because idle buffers shared their spans with busy ones.
    releases_left: u32,
};

pub noinline fn afterReturn(self: *Attachment, pool: u32, span: Span) void {
    const limit = self.pool_records[pool].idle_bytes_max.load();
    const reserved = self.header.pool_reserved[pool].load();
    const in_use = (if (self.pools[pool]) |open| open.currentLedgers(self) else ledgers.Ledgers.of(self, pool)).read();
    // A sum that returns disturbed may never have been true. Whoever made those returns comes here too, so leave it to
    // them.
    if (in_use.returned.buffers != 0 and span.word.bytes() <= limit) return;
    const idle = reserved -| in_use.sum.capacity;
    const backoff = &self.eviction_backoffs[pool];
    if (idle <= limit and in_use.returned.buffers == 0) {
        backoff.releases_left = 0;
    } else if (backoff.releases_left > 0 or span.word.bytes() > limit) {
        // A span that is over the limit by itself must not push out the smaller ones first.
        backoff.releases_left -|= 1;
        _ = spans.dissolve(&self.data, span, .give_back);
    } else {
        backoff.releases_left = evictDownTo(self, pool, limit, idle);
    }
}

const Idle = struct {
    span: Span,
    free_count: u32 = 0,
    /// Ticks since the latest release into the span.
    age: u32 = std.math.maxInt(u32),

    fn of(heap: *Heap, span: Span, now: u32) Idle {
        var idle: Idle = .{ .span = span };
        for (0..span.slotCount()) |index| {
            const slot = span.slot(heap, index);
            if (slot.control.load().role != .free) continue;
            idle.free_count += 1;
            const released_at = slot.extra().stamp.load();
            if (released_at != 0) idle.age = @min(idle.age, now -% released_at);
        }
        return idle;
    }

    fn isOlder(_: void, left: Idle, right: Idle) bool {
        return left.age > right.age;
    }
};

/// Returns how many spans it looked at if it could not reach the limit, or else 0.
fn evictDownTo(self: *Attachment, pool: u32, limit: u64, idle_bytes_max: u64) u32 {
    const heap = &self.data;
    // Far enough ahead that a release during the pass still counts as recent.
    const now = self.pool_records[pool].clock.load() +% (1 << 24);
    var empties: std.ArrayList(Idle) = .empty;
    defer empties.deinit(os.allocator);
    var idle_bytes: u64 = 0;
    var seen_count: u32 = 0;
    for (0..classes.bins_per_pool) |class| {
        const bin = classes.poolBin(pool, @intCast(class));
        var from: u32 = 0;
        while (hints.next(heap, bin, from)) |page| : (from = page + 1) {
            const span: Span = .{ .page = page, .word = heap.pages[page].word.load() };
            if (span.word.bin != bin or !span.word.wide or !supply.confirmVacant(heap, span)) continue;
            const idle: Idle = .of(heap, span, now);
            seen_count += 1;
            idle_bytes +|= idle.free_count * span.word.slotSize();
            if (idle.free_count == span.slotCount()) empties.append(os.allocator, idle) catch break;
        }
    }
    // The walk can overcount, by meeting buffers that were never idle at the same time.
    idle_bytes = @min(idle_bytes, idle_bytes_max);
    if (idle_bytes <= limit) return 0;
    const goal = if (empties.items.len < batch_span_count) limit else limit - limit / 8;
    std.mem.sortUnstable(Idle, empties.items, {}, Idle.isOlder);
    for (empties.items) |idle| {
        if (idle_bytes <= goal) break;
        if (spans.dissolve(heap, idle.span, .give_back)) idle_bytes -|= idle.span.word.bytes();
    }
    return if (idle_bytes > limit) seen_count else 0;
}

/// Sets the clock past every release so far, and returns a time that all later releases follow.
pub fn markTime(self: *Attachment, pool: u32) u32 {
    const step = 2 * FastPath.clock_lead_max;
    return self.pool_records[pool].clock.modify(.Add, step) +% step;
}

/// Evicts the empty spans that were last used before `time`, or all of them if that is null, and returns their bytes.
/// It walks the pages and not the hints, so it can also say whether any span of the pool is left.
pub fn trim(self: *Attachment, pool: u32, time: ?u32) struct { bytes: u64, spans_left: bool } {
    const heap = &self.data;
    const now = self.pool_records[pool].clock.load() +% (1 << 24);
    var walk: Heap.SpanWalk = .{ .heap = heap };
    var bytes: u64 = 0;
    var spans_left = false;
    while (walk.next()) |span| {
        if (classes.poolOf(span.word.bin) != pool or !span.word.wide) continue;
        const old = time == null or Idle.of(heap, span, now).age > now -% time.?;
        if (old and spans.dissolve(heap, span, .give_back)) bytes +|= span.word.bytes() else spans_left = true;
    }
    return .{ .bytes = bytes, .spans_left = spans_left };
}

/// Recounts `pool_reserved`, which a death in the middle of carving or dissolving a span can leave wrong.
pub fn recountReserved(self: *Attachment) void {
    const counters = &self.header.pool_reserved;
    var before: [counters.len]u64 = undefined;
    var found: [counters.len]u64 = @splat(0);
    for (counters, &before) |*counter, *value| value.* = counter.load();
    var walk: Heap.SpanWalk = .{ .heap = &self.data };
    while (walk.next()) |span| {
        const pool = classes.poolOf(span.word.bin) orelse continue;
        if (pool < found.len) found[pool] +|= span.word.bytes();
    }
    for (counters, before, found) |*counter, old, new| {
        if (old != new) _ = counter.cas(old, new);
    }
}
