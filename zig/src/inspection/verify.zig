//! The invariant checker. It writes nothing to the segment.
//!
//! Each page and slot is checked on its own whatever peers are doing. Sums that span the segment
//! (link counts, ledgers, rings) hold only between operations, so their findings count only if no
//! journal was open at any time during the check.

const std = @import("std");
const Attachment = @import("../core/Attachment.zig");
const swaps = @import("../cache/swaps.zig");
const bundles = @import("../channel/bundles.zig");
const Channel = @import("../channel/Channel.zig");
const header = @import("../format/header.zig");
const Control = @import("../format/slot.zig").Control;
const classes = @import("../heap/classes.zig");
const Heap = @import("../heap/Heap.zig");
const runs = @import("../heap/runs.zig");
const inspect = @import("inspect.zig");
const os = @import("../os/os.zig");
const ledgers = @import("../pool/ledgers.zig");
const usage = @import("../pool/usage.zig");
const shared = @import("../base/shared.zig");
const table = @import("../core/table.zig");

/// One line for each problem, for as many as fit.
pub const Problems = struct {
    text: []u8,
    length: usize = 0,
    count: usize = 0,

    fn add(self: *Problems, comptime format: []const u8, arguments: anytype) void {
        self.count += 1;
        const line = std.fmt.bufPrint(self.text[self.length..], format ++ "\n", arguments) catch return;
        self.length += line.len;
    }
};

pub fn isStructureSound(self: *Attachment) bool {
    var problems: Problems = .{ .text = &.{} };
    checkStructure(self, &problems);
    return problems.count == 0;
}

pub fn check(self: *Attachment, problems: *Problems) void {
    checkStructure(self, problems);
    if (problems.count > 0) return;
    const before = journalDigest(self) orelse return;
    var sums = problems.*;
    checkSums(self, &sums) catch return;
    if (journalDigest(self) == before) problems.* = sums;
}

/// A number that changes with every journaled operation, or null while one is under way.
fn journalDigest(self: *Attachment) ?u64 {
    var digest: u64 = 0;
    for (self.recordsUsed()) |*record| {
        const mark = record.journal.mark.load();
        if (mark.operation != .idle) return null;
        digest +%= mark.sequence;
    }
    return digest;
}

/// How often a fault must be seen before it is reported. One finding may come from reading a page while a peer carves
/// it anew, but damage is still there on the next look.
const look_count = 4;

fn checkStructure(self: *Attachment, problems: *Problems) void {
    if (!std.mem.eql(u8, std.mem.asBytes(&self.header.identity), std.mem.asBytes(&self.identity))) {
        problems.add("the header has changed since the segment was opened", .{});
    }
    if (self.header.attachment_last.load() > header.attachment_count_max) problems.add("the header counts too many attachments", .{});
    for (self.recordsUsed(), 1..) |*record, number| {
        if (record.attached.load() > 1) problems.add("the record of attachment {d} is damaged", .{number});
    }
    for ([_]*Heap{ &self.data, &self.system }, [_][]const u8{ "data", "system" }) |heap, name| {
        if (heap.common.frontier.load() > heap.layout.page_count) {
            problems.add("the {s} heap claims more pages than it has", .{name});
            continue;
        }
        var page: u32 = 0;
        while (page < heap.frontier()) : (page += 1) {
            var fault: ?[]const u8 = null;
            for (0..look_count) |_| fault = pageFault(self, heap, page) orelse break else {
                problems.add("{s} page {d}: {s}", .{ name, page, fault.? });
            }
        }
    }
    if (!table.isSound(self)) problems.add("a bucket of names or locks is damaged", .{});
}

fn pageFault(self: *Attachment, heap: *Heap, page: u32) ?[]const u8 {
    const record = &heap.pages[page];
    const generation = record.generation_next.load();
    const span: Heap.Span = .{ .page = page, .word = record.word.load() };
    const fault: ?[]const u8 = switch (span.word.state) {
        .free => if (@as(u64, @bitCast(span.word)) != 0) "a free page has a shape" else null,
        .tail => tailFault(heap, span),
        .claimed => if (!isAttached(self, span.word.owner)) "claimed by nobody" else null,
        .busy, .ready => spanFault(self, heap, span),
        _ => "unknown state",
    };
    return if (record.word.load() == span.word and record.generation_next.load() == generation) fault else null;
}

fn isAttached(self: *Attachment, number: header.Owner) bool {
    return number != 0 and number <= self.numberLast() and self.records[number].attached.load() != 0;
}

fn tailFault(heap: *Heap, span: Heap.Span) ?[]const u8 {
    const first = span.word.extent;
    if (first >= span.page) return "continues a run that starts after it";
    const head = heap.pages[first].word.load();
    const count = if (head.hasSlots()) head.pageCount() else if (head.state == .claimed) head.extent else 0;
    return if (span.page - first >= count) "continues a run that does not reach it" else null;
}

fn spanFault(self: *Attachment, heap: *Heap, span: Heap.Span) ?[]const u8 {
    const word = span.word;
    if (!classes.isWellFormed(word)) return "impossible span shape";
    if (classes.poolOf(word.bin)) |pool| {
        if (heap != &self.data or pool >= header.pool_count_max) return "span of an impossible pool";
    }
    if (word.state == .busy and !isAttached(self, word.owner)) return "being changed by nobody";
    const run: runs.Run = .{ .first = span.page, .count = word.pageCount() };
    if (run.first + run.count > heap.frontier()) return "the span runs past the end";
    for (heap.pages[run.first..][0..run.count], 0..) |*page, index| {
        if (index > 0 and page.word.load() != runs.tailWord(run)) return "the span overlaps another";
        if (page.committed.load() != 1) return "the span is not committed";
    }
    for (0..span.slotCount()) |index| {
        const control = &span.slot(heap, index).control;
        const seen = control.load();
        const fault = slotFault(self, heap, span, seen) orelse continue;
        if (control.load() == seen) return fault;
    }
    return null;
}

fn slotFault(self: *Attachment, heap: *Heap, span: Heap.Span, control: Control) ?[]const u8 {
    if (control.generation != heap.wrapGeneration(control.generation)) return "a slot has an impossible generation";
    const in_system = heap == &self.system;
    return switch (control.role) {
        .free => if (control != Control.free(control.generation, span.word.bin)) "a free slot is damaged" else null,
        .none => if (control.count == 0 and span.word.state == .ready) "a slot is lost" else null,
        .held, .raw => if (!isAttached(self, control.owner)) "a block is held by nobody" else null,
        .pending => if (!in_system or !isAttached(self, control.owner)) "a block is being named by nobody" else null,
        .listed => if (!in_system and !span.word.kept) "a block is stored in no pool" else null,
        .returned => if (!in_system) "a user's block has the role of a link" else null,
        .queued => null,
    };
}

const Tally = std.AutoHashMapUnmanaged(u64, struct { links: u32 = 0, cells: u32 = 0 });

fn checkSums(self: *Attachment, problems: *Problems) error{OutOfMemory}!void {
    var tally: Tally = .empty;
    defer tally.deinit(os.allocator);
    var walk: Heap.BlockWalk = .init(&self.system, 0);
    while (inspect.nextLink(&walk)) |link| (try tally.getOrPutValue(os.allocator, link.target, .{})).value_ptr.links += 1;
    walk = .init(&self.system, 0);
    while (walk.next()) |item| {
        if (item.place.kind().hasRing()) try tallyRing(self, item.place, &tally, problems);
        if (item.place.kind() == .bundle) try tallyBundle(self, item.place, &tally);
        if (item.place.kind() == .cache and !swaps.isBalanced(self, item.place)) problems.add("cache {d} counts other entries than it has", .{item.place.handle});
    }
    for ([_]*Heap{ &self.data, &self.system }) |heap| {
        walk = .init(heap, 0);
        while (walk.next()) |item| {
            const handle = item.place.handle;
            const found = if (tally.fetchRemove(handle)) |entry| entry.value else @as(@FieldType(Tally.KV, "value"), .{});
            if (found.links != item.control.count) problems.add("block {d} counts {d} links but has {d}", .{ handle, item.control.count, found.links });
            if (found.cells != @intFromBool(item.control.role == .queued)) problems.add("block {d} is {t} but is in {d} cells", .{ handle, item.control.role, found.cells });
            if (item.control.stamp != 0) problems.add("block {d} has the stamp of a finished operation", .{handle});
        }
    }
    var dangling = tally.keyIterator();
    while (dangling.next()) |handle| problems.add("block {d} is referred to but does not exist", .{handle.*});
    for (&self.header.pool_owners, 0..) |*owner, pool| {
        if (owner.load() != 0) checkLedgers(self, @intCast(pool), owner, problems);
    }
}

fn tallyRing(self: *Attachment, place: Heap.Place, tally: *Tally, problems: *Problems) error{OutOfMemory}!void {
    var sound = false;
    if (Channel.at(self, place.handle)) |channel| {
        sound = true;
        const head = channel.ring.head.load();
        const tail = channel.ring.tail.load();
        if (tail +% 1 -% head > channel.cells.len + 2) sound = false;
        for (channel.cells, 0..) |*cell, index| {
            const sequence = cell.sequence.load();
            if (sequence.position % channel.cells.len != index or sequence.position +% channel.cells.len -% head > 2 * channel.cells.len) sound = false;
            switch (sequence.phase) {
                .full => (try tally.getOrPutValue(os.allocator, cell.message.load().handle, .{})).value_ptr.cells += 1,
                .empty, .taken, .sealed => {},
                _ => sound = false,
            }
        }
    } else |_| {}
    if (!sound and place.live() != null and place.kind().hasRing()) problems.add("the ring of channel {d} is damaged", .{place.handle});
}

fn tallyBundle(self: *Attachment, place: Heap.Place, tally: *Tally) error{OutOfMemory}!void {
    for (bundles.cellsOf(place) catch return) |*cell| {
        // Until its bundle is recovered, a cell may name a link that a dead attachment was putting in or taking out.
        const link = self.locate(cell.load()) orelse continue;
        if ((link.live() orelse continue).role == .queued) (try tally.getOrPutValue(os.allocator, link.handle, .{})).value_ptr.cells += 1;
    }
}

fn checkLedgers(self: *Attachment, pool: u32, owner: *shared.Shared(u64), problems: *Problems) void {
    const object = owner.load();
    const counted = ledgers.total(self, pool);
    const found = usage.census(self, pool);
    if ((counted.buffers == found.buffers and counted.bytes == found.bytes) or owner.load() != object) return;
    problems.add("pool {d} counts {d} buffers of {d} bytes but has {d} of {d}", .{ pool, counted.buffers, counted.bytes, found.buffers, found.bytes });
}
