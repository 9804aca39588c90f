//! Finds, claims, commits and gives back runs of pages. Free neighbours need no merging, because a run is nothing but
//! pages that are each free.

const std = @import("std");
const Error = @import("../base/errors.zig").Error;
const geometry = @import("../format/geometry.zig");
const Page = @import("../format/page.zig").Page;
const PageWord = @import("../format/page.zig").PageWord;
const classes = @import("classes.zig");
const Heap = @import("Heap.zig");
const hints = @import("hints.zig");
const os = @import("../os/os.zig");

const page_size = geometry.page_size;
const frontier_step = 64;

/// `trim` and `reserve` hold at most this many pages at a time, so that they hide little from peers.
const chunk_pages = 512;

pub const Run = struct { first: u32, count: u32 };

/// Remembers that a search passed many gaps below `from`, all too short for `count` pages. Later searches skip those
/// gaps until they have asked for `pages_left` pages, which bounds what is lost if a gap has grown since.
pub const Shortcut = struct { count: u32, alignment: u32, from: u32, pages_left: u32 };

const gaps_per_shortcut_page = 8;

/// Finds a run of free pages that fits, usually the lowest. It may lie beyond the frontier.
pub fn find(heap: *Heap, count: u32, alignment: u32) ?Run {
    const shortcut = &heap.shortcut;
    if (count >= shortcut.count and alignment >= shortcut.alignment and count <= shortcut.pages_left) {
        shortcut.pages_left -= count;
        if (findFrom(heap, shortcut.from, count, alignment)) |run| return run;
    }
    return findFrom(heap, 0, count, alignment);
}

fn findFrom(heap: *Heap, start: u32, count: u32, alignment: u32) ?Run {
    const frontier = heap.frontier();
    var from = start;
    var gaps: u32 = 0;
    while (true) : (gaps += 1) {
        const hinted = hints.next(heap, classes.bin_free_pages, from) orelse @max(from, frontier);
        const first = std.mem.alignForward(u32, hinted, alignment);
        if (first + count > heap.layout.page_count) return null;
        const length = freeLength(heap, first, count);
        if (length == count) {
            const pages_left = gaps / gaps_per_shortcut_page;
            if (pages_left > heap.shortcut.pages_left) heap.shortcut = .{ .count = count, .alignment = alignment, .from = first, .pages_left = pages_left };
            return .{ .first = first, .count = count };
        }
        from = first + length + 1;
    }
}

/// How many pages from `first` on are free, up to `count_max`.
fn freeLength(heap: *Heap, first: u32, count_max: u32) u32 {
    const end = @min(first + count_max, heap.frontier());
    var page = first;
    while (page < end) : (page += 1) {
        if (heap.pages[page].word.load().state != .free) return page - first;
    }
    return @min(count_max, heap.layout.page_count - first);
}

pub fn isCommitted(heap: *Heap, run: Run) bool {
    const last = run.first + run.count - 1;
    return last < heap.frontier() and heap.pages[last].committed.load() != 0;
}

/// Claims a run, or returns false if a peer took one of its pages first. The first page names the claimer, and is taken
/// first and given back last, so that recovery can undo half a claim.
pub fn claim(heap: *Heap, run: Run) Error!bool {
    try advanceFrontier(heap, run.first + run.count);
    if (!take(heap, run.first, claimedWord(heap, run))) return false;
    for (run.first + 1..run.first + run.count) |page| {
        if (take(heap, page, tailWord(run))) continue;
        release(heap, run);
        return false;
    }
    return true;
}

fn take(heap: *Heap, page: usize, next: PageWord) bool {
    const seen = heap.pages[page].word.load();
    return seen.state == .free and heap.pages[page].word.cas(seen, next);
}

pub fn claimedWord(heap: *Heap, run: Run) PageWord {
    return .{ .state = .claimed, .owner = heap.owner, .extent = @intCast(run.count) };
}

pub fn tailWord(run: Run) PageWord {
    return .{ .state = .tail, .extent = @intCast(run.first) };
}

/// Frees a claimed run, or as much of it as was claimed.
pub fn release(heap: *Heap, run: Run) void {
    for (run.first + 1..run.first + run.count) |page| {
        if (heap.pages[page].word.load() == tailWord(run)) heap.pages[page].word.store(.{});
    }
    heap.pages[run.first].word.store(.{});
    hints.markFree(heap, run.first, run.count);
}

/// Cuts a run down to the pages that have records, because it was read from a word that may be damaged.
pub fn bounded(heap: *Heap, first: u32, count: u32) Run {
    return .{ .first = first, .count = @max(1, @min(count, heap.frontier() -| first)) };
}

fn advanceFrontier(heap: *Heap, page_end: u32) Error!void {
    const from = heap.frontier();
    if (page_end <= from) return;
    const to = @min(std.mem.alignForward(u32, page_end, frontier_step), heap.layout.page_count);
    const count: u64 = to - from;
    try heap.file.commit(heap.layout.pages + @as(u64, from) * @sizeOf(Page), count * @sizeOf(Page));
    try heap.file.commit(heap.layout.dense + from * geometry.dense_size, count * geometry.dense_size);
    _ = heap.common.frontier.modify(.Max, to);
    hints.markFree(heap, from, to - from);
}

/// The most that the page records for a run can add to the file.
pub fn recordsSize(run: Run, frontier: u32) u64 {
    const beyond: u64 = (run.first + run.count) -| frontier;
    return if (beyond == 0) 0 else (beyond + frontier_step) * (@sizeOf(Page) + geometry.dense_size);
}

/// Refuses, before any page is claimed, a run that cannot be committed. This keeps a hopeless
/// request from committing page records or crowding out other users of the filesystem.
pub fn checkRoom(heap: *Heap, run: Run, sparse_size: u64) Error!void {
    const frontier = heap.frontier();
    var needed: u64 = sparse_size -| if (run.first < frontier) heap.pages[run.first].sparse_committed.load() else 0;
    for (run.first..run.first + run.count) |page| {
        if (page >= frontier or heap.pages[page].committed.load() == 0) needed += page_size;
    }
    if (needed == 0) return;
    needed += recordsSize(run, frontier);
    if (try os.committedOf(heap.file) + needed > heap.budget) return error.SegmentFull;
    if (run.count >= frontier_step and needed > heap.file.roomLeft()) return error.FilesystemFull;
}

/// Backs a claimed run and `sparse_size` bytes of its slots with memory, so that a full filesystem
/// is an error here and not a SIGBUS later.
pub fn commit(heap: *Heap, run: Run, sparse_size: u64) Error!void {
    errdefer decommit(heap, run);
    const head = &heap.pages[run.first];
    if (head.sparse_committed.load() < sparse_size) {
        try heap.file.commit(heap.layout.sparse + run.first * page_size, sparse_size);
        head.sparse_committed.store(@intCast(sparse_size));
    }
    var first = run.first;
    const end = run.first + run.count;
    while (first < end and heap.pages[first].committed.load() != 0) first += 1;
    if (first == end) return;
    try heap.file.commit(heap.layout.data + first * page_size, (end - first) * page_size);
    for (first..end) |page| heap.pages[page].committed.store(1);
}

/// Gives a claimed run's memory back to the system.
pub fn decommit(heap: *Heap, run: Run) void {
    for (heap.pages[run.first..][0..run.count]) |*page| {
        page.committed.store(0);
        page.sparse_committed.store(0);
    }
    heap.file.decommit(heap.layout.data + run.first * page_size, run.count * page_size);
    heap.file.decommit(heap.layout.sparse + run.first * page_size, run.count * page_size);
}

fn nextFree(heap: *Heap, from: u32, count_max: u32) ?Run {
    var first = from;
    while (first < heap.layout.page_count) : (first += 1) {
        const count = freeLength(heap, first, count_max);
        if (count > 0) return .{ .first = first, .count = count };
    }
    return null;
}

/// Gives the memory of every free page back to the system.
pub fn trim(heap: *Heap) void {
    var from: u32 = 0;
    while (nextFree(heap, from, chunk_pages)) |found| {
        // Pages that have records are trimmed first, because in a full filesystem that makes room for the records of
        // others.
        const recorded = heap.frontier() -| found.first;
        const run: Run = .{ .first = found.first, .count = if (recorded > 0) @min(found.count, recorded) else found.count };
        // A stray access through `raw.bytes` can commit pages beyond the frontier, which have no record. Claiming pages
        // commits their records for good, so the search ends at the first such stretch that has no data.
        const start = heap.layout.data + run.first * page_size;
        if (recorded == 0 and !heap.file.hasData(start, start + run.count * page_size)) return;
        from = run.first + run.count;
        if (!(claim(heap, run) catch return)) continue;
        decommit(heap, run);
        release(heap, run);
    }
}

/// Commits the lowest free pages until they hold `size` bytes.
pub fn reserve(heap: *Heap, size: u64) Error!void {
    if (size > heap.layout.page_count * page_size) return error.SegmentFull;
    var wanted: u32 = @intCast((size + page_size - 1) / page_size);
    var from: u32 = 0;
    while (wanted > 0) {
        const run = nextFree(heap, from, @min(wanted, chunk_pages)) orelse return error.SegmentFull;
        try checkRoom(heap, run, 0);
        if (!try claim(heap, run)) continue;
        defer release(heap, run);
        try commit(heap, run, 0);
        from = run.first + run.count;
        wanted -= run.count;
    }
}
