//! The end of every run: recover, check the segment, take everything out of it, and see that
//! nothing is left.
//!
//! The living stay attached and let go of only what the models know they hold, since detaching
//! would also sweep up whatever they had leaked.

const std = @import("std");
const shmpool = @import("shmpool");
const allocation = shmpool.core.allocation;
const Attachment = shmpool.core.Attachment;
const geometry = shmpool.format.geometry;
const Heap = shmpool.heap.Heap;
const sweepLocks = shmpool.locks.locks.sweep;
const Actor = @import("Actor.zig");
const files = @import("files.zig");
const memory = @import("memory.zig");
const patches = @import("patches.zig");
const arrays = @import("model/arrays.zig");
const blocks = @import("model/blocks.zig");
const bundles = @import("model/bundles.zig");
const caches = @import("model/caches.zig");
const calls = @import("model/calls.zig");
const channels = @import("model/channels.zig");
const history = @import("model/history.zig");
const items = @import("model/items.zig");
const locks = @import("model/locks.zig");
const names = @import("model/names.zig");
const pools = @import("model/pools.zig");
const queues = @import("model/queues.zig");
const topics = @import("model/topics.zig");
const Scenario = @import("Scenario.zig");
const scheduler = @import("scheduler.zig");
const turns = @import("turns.zig");

const expect = scheduler.expect;

/// A model has `reset()`, `audit(auditor)`, which removes its structures, `close(actor)` if actors
/// keep them open, and `check(auditor)` for what must be seen before they close.
const models = .{ locks, names, channels, pools, items, arrays, caches, topics, bundles, queues, calls };

pub fn resetModels() void {
    history.reset();
    turns.reset();
    blocks.reset();
    inline for (models) |model| model.reset();
}

pub fn run(scenario: *const Scenario, actors: []Actor) !void {
    files.capacity = std.math.maxInt(u64);
    files.lock_byte_max = std.math.maxInt(u64);
    for (actors) |actor| {
        if (scheduler.stateOf(actor.process) == .stalled) scheduler.kill(actor.process);
    }
    var auditor: Actor = .init(scheduler.director, scenario);
    try auditor.open();
    // What the dead leave half done is not damage.
    if (scheduler.has_faults) auditor.expectSound();
    try auditor.finishAttaching();
    expectRecovered(auditor.attachment, actors);
    auditor.expectSound();
    if (scenario.check) |check| try check(&auditor);
    inline for (models) |model| if (@hasDecl(model, "check")) try model.check(&auditor);
    for (actors) |*actor| {
        if (!isPresent(actor)) continue;
        try blocks.releaseAllOf(actor);
        inline for (models) |model| if (@hasDecl(model, "close")) try model.close(actor);
    }
    try blocks.releaseAllOf(&auditor);
    inline for (models) |model| try model.audit(&auditor);
    try blocks.releaseAllOf(&auditor);
    // The poison of a block that is gone waits for the next departure.
    sweepLocks(auditor.attachment);
    expectEmpty(auditor.attachment);
    memory.expectStraysUnchanged();
    patches.expectUnwritten();
}

fn isPresent(actor: *const Actor) bool {
    return actor.is_attached and scheduler.stateOf(actor.process) != .dead;
}

fn expectRecovered(attachment: *Attachment, actors: []Actor) void {
    var present: usize = 1;
    for (actors) |*actor| {
        if (!isPresent(actor)) continue;
        present += 1;
        expect(actor.attachment.header == attachment.header, "process {d} is attached to another segment of the same name", .{actor.process});
    }
    var attached: usize = 0;
    for (attachment.recordsUsed(), 1..) |*record, number| {
        attached += record.attached.load();
        // An open journal would also make `verify` skip its sums.
        expect(record.journal.mark.load().operation == .idle, "the journal of attachment {d} is open", .{number});
    }
    expect(attached == present, "{d} records are in use for {d} attachments", .{ attached, present });
    for (&attachment.header.sleeper_sets) |*sleepers| expect(sleepers[0].load() == 0, "a wait key has a sleeper left", .{});
}

fn expectEmpty(attachment: *Attachment) void {
    expectLedgersSettled(attachment);
    _ = allocation.trim(attachment, true);
    for ([_]*Heap{ &attachment.data, &attachment.system }, [_][]const u8{ "data", "system" }) |heap, name| {
        var walk: Heap.BlockWalk = .init(heap, 0);
        if (walk.next()) |item| scheduler.fail("{s} block {d} leaked: {any}, {any}", .{ name, item.place.handle, item.control, item.place.kind() });
        for (heap.pages[0..heap.frontier()], 0..) |*page, index| {
            expect(page.word.load().state == .free, "{s} page {d} leaked: {any}", .{ name, index, page.word.load() });
        }
        for ([_][*]u8{ heap.data, heap.sparse }) |region| {
            const range: memory.Range = .of(memory.offsetOf(region), heap.layout.page_count * geometry.page_size);
            expect(range.backed() == 0, "{d} bytes of the empty {s} heap stay committed", .{ range.backed(), name });
        }
    }
}

/// Not through `ledgers.total`, which hides a negative sum.
fn expectLedgersSettled(attachment: *Attachment) void {
    for (&attachment.header.pool_owners, 0..) |*owner, pool| {
        if (owner.load() == 0) continue;
        inline for (.{ "counts", "bytes" }) |field| {
            var sum: u64 = 0;
            for (attachment.recordsUsed()) |*record| {
                if (record.ledgers[pool].pool.load() == owner.load()) sum +%= @field(record.ledgers[pool], field).load();
            }
            expect(sum == 0, "the ledgers of pool {d} have " ++ field ++ " of {d} with none in use", .{ pool, @as(i64, @bitCast(sum)) });
        }
    }
}
