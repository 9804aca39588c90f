//! One pool of items. It never holds more than its capacity and never shows a half-made item. A token
//! lasts until it is freed, which happens once, and not while it is borrowed.

const shmpool = @import("shmpool");
const Error = shmpool.base.errors.Error;
const Heap = shmpool.heap.Heap;
const directory = shmpool.names.directory;
const objects = shmpool.names.objects;
const items = shmpool.pool.items;
const registry = shmpool.pool.registry;
const Actor = @import("../Actor.zig");
const scheduler = @import("../scheduler.zig");
const blocks = @import("blocks.zig");
const history = @import("history.zig");

const expect = scheduler.expect;
const never = history.never;
const key: directory.Key = .{ .space = .slot_pool, .name = "items" };
const size = 8 << 10;

pub const Item = struct {
    block: *blocks.Block,
    layout: u32,
    owner: items.Owner,
    completion: history.Interval,
    /// Frees that are under way, have succeeded, or whose process died in them.
    frees: u32 = 0,
    freed_at: u32 = never,

    fn isStored(self: *const Item) bool {
        return self.owner == .pool and self.completion.ended != never and self.frees == 0 and !is_removed;
    }
};

pub var all: history.List(Item, 256) = .{};
var is_used = false;
var is_removed = false;

pub fn reset() void {
    all.count = 0;
    is_used = false;
    is_removed = false;
}

pub fn open(actor: *Actor, capacity: ?u64) Error!void {
    is_used = true;
    actor.opened.items = try registry.open(actor.attachment, key, .{ .settings = &items.settingsFor(size, capacity) });
}

pub fn close(actor: *Actor) Error!void {
    const opened = actor.opened.items orelse return;
    actor.opened.items = null;
    try registry.close(actor.attachment, opened);
}

pub fn insert(actor: *Actor, owner: items.Owner) Error!*Item {
    scheduler.log("inserts an item for the {t}", .{owner});
    const pool = actor.opened.items.?.pool;
    const place = (try pool.acquire(actor.attachment, size, 0)).place;
    scheduler.use(.model, .write);
    const held = try blocks.admit(actor, place.handle, size);
    const item = all.add(.{ .block = held.block, .layout = @intCast(all.count + 1), .owner = owner, .completion = .{ .began = history.next() } });
    var count: u64 = 0;
    for (all.items()) |*other| count += @intFromBool(other.isStored() or blocks.isHeld(other.block));
    expect(count <= pool.settings.buffers_max, "the pool has {d} items", .{count});
    if (owner == .pool) held.holder = null;
    try items.complete(actor.attachment, pool, place, item.layout, owner);
    item.completion.ended = history.event();
    return item;
}

/// With `take`, the actor gets the item.
pub fn free(actor: *Actor, item: *Item, how: enum { free, take }) Error!void {
    scheduler.log("{t}s item {d}", .{ how, item.block.handle });
    const pool = actor.opened.items.?.pool;
    const was_stored = item.isStored();
    const borrower = for (blocks.references.items()) |*held| {
        if (held.block == item.block and held.isHeld()) break held;
    } else null;
    item.frees += 1;
    const taken = switch (how) {
        .free => if (items.free(actor.attachment, pool, item.block.handle)) null else |err| return refuse(item, was_stored, err),
        .take => items.take(actor.attachment, pool, item.block.handle) catch |err| return refuse(item, was_stored, err),
    };
    expect(item.owner == .pool and item.freed_at == never, "item {d} was freed without a token", .{item.block.handle});
    expect(borrower == null or !borrower.?.isHeld(), "item {d} was freed while it was borrowed", .{item.block.handle});
    item.freed_at = history.event();
    if (taken) |found| _ = try blocks.accept(actor, found.place);
}

fn refuse(item: *Item, was_stored: bool, err: Error) Error!void {
    scheduler.log("is refused: {t}", .{err});
    item.frees -= 1;
    switch (err) {
        error.StaleHandle, error.NotAToken => expect(!was_stored or !item.isStored(), "the token {d} is lost", .{item.block.handle}),
        error.Removed => expect(is_removed, "the pool was removed by itself", .{}),
        error.Borrowed, error.Queued => {},
        else => return err,
    }
}

pub fn borrow(actor: *Actor, item: *Item) Error!void {
    const was_stored = item.isStored();
    if (try blocks.retain(actor, item.block) == null) expect(!was_stored or !item.isStored(), "the token {d} is lost", .{item.block.handle});
}

pub fn scan(actor: *Actor) Error!void {
    scheduler.log("scans the items", .{});
    const time: history.Interval = .{ .began = history.next() };
    var is_met: [all.storage.len]bool = @splat(false);
    var walk: Heap.BlockWalk = .init(&actor.attachment.data, 0);
    while (try items.next(actor.attachment, actor.opened.items.?.pool, &walk)) |found| {
        const index = for (all.items(), 0..) |*item, index| {
            if (item.block.handle == found.place.handle and item.layout == found.layout) break index;
        } else scheduler.fail("item {d} is shown half made", .{found.place.handle});
        expect(!is_met[index], "item {d} was met twice", .{found.place.handle});
        is_met[index] = true;
    }
    for (all.items(), 0..) |*item, index| {
        expect(is_met[index] or !item.isStored() or !item.completion.precedes(time), "item {d} was not met", .{item.block.handle});
    }
}

pub fn grow(actor: *Actor) Error!void {
    try items.grow(actor.attachment, actor.opened.items.?.pool, size, 1);
}

pub fn remove(actor: *Actor) Error!void {
    scheduler.log("removes the pool of items", .{});
    is_removed = true;
    _ = try objects.remove(actor.attachment, key);
}

/// The removal must free the tokens that are left.
pub fn audit(auditor: *Actor) Error!void {
    if (!is_used) return;
    if (!is_removed) {
        try open(auditor, null);
        try scan(auditor);
        try close(auditor);
    }
    try remove(auditor);
}
