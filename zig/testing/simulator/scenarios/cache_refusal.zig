//! One process writes to a cache in a segment or a filesystem that is nearly full of other things. A
//! write that is refused evicts nothing, and would be refused by the empty cache too.

const std = @import("std");
const shmpool = @import("shmpool");
const allocation = shmpool.core.allocation;
const Cache = shmpool.cache.Cache;
const ledgers = shmpool.cache.ledgers;
const writes = shmpool.cache.writes;
const directory = shmpool.names.directory;
const objects = shmpool.names.objects;
const os = shmpool.os.os;
const reference = shmpool.core.reference;
const Actor = @import("../Actor.zig");
const files = @import("../files.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");

pub const scenario: Scenario = .{ .name = "cache_refusal", .size = 512 << 10, .scripts = &.{work}, .check = removeCache, .has_faults = false, .preemptions = &.{}, .seed_count = 150 };

const name: directory.Key = .{ .space = .cache, .name = "crowded" };
const filler: [512 << 10]u8 = @splat(7);

/// Each order of magnitude is as likely as any other.
fn sizeUpTo(random: std.Random, limit: u64) u64 {
    return random.uintAtMost(u64, limit >> random.uintLessThan(u6, 10));
}

fn work(actor: *Actor) !void {
    var generator: std.Random.DefaultPrng = .init(os.random());
    const random = generator.random();
    const attachment = actor.attachment;
    const opened = try objects.open(attachment, name, Cache.Options{ .bytes_max = 512 << 10 });
    const cache: Cache = try .at(attachment, opened.object.handle);
    switch (random.uintLessThan(u8, 3)) {
        0 => files.capacity = files.used() + random.uintAtMost(u64, 500 << 10),
        1 => attachment.data.budget = files.used() + random.uintAtMost(u64, 500 << 10),
        else => {},
    }
    var held: std.ArrayList(u64) = .empty;
    var key_bytes: [40 << 10]u8 = @splat(0);
    for (0..60) |_| {
        key_bytes[0] = random.uintLessThan(u8, 24);
        const key = cache.key(key_bytes[0..if (key_bytes[0] < 3) key_bytes.len >> @intCast(2 * key_bytes[0]) else 1], .bytes);
        switch (random.uintLessThan(u8, 12)) {
            0 => try held.append(os.allocator, allocation.allocate(attachment, sizeUpTo(random, 60 << 10), .held) catch continue),
            1 => try held.append(os.allocator, (cache.borrow(attachment, key) catch continue).handle),
            else => try write(actor, cache, key, filler[0..sizeUpTo(random, 460 << 10)], random.uintLessThan(u8, 4) == 0),
        }
    }
    for (held.items) |handle| try reference.releaseSlowly(attachment, handle, .of(attachment));
    files.capacity = std.math.maxInt(u64);
    try reference.release(attachment, opened.link, .of(attachment));
}

fn removeCache(auditor: *Actor) !void {
    _ = try objects.remove(auditor.attachment, name);
}

fn write(actor: *Actor, cache: Cache, key: Cache.Key, value: []const u8, tries_empty: bool) !void {
    const attachment = actor.attachment;
    const entries = ledgers.total(cache, attachment).entries;
    if (writes.set(cache, attachment, key, .{ .bytes = value }, 0, .always)) |_| return else |err| if (!allocation.isShortage(err)) return err;
    const left = ledgers.total(cache, attachment).entries;
    scheduler.expect(left == entries, "a refused write of {d} bytes left {d} of {d} entries", .{ value.len, left, entries });
    if (!tries_empty or try cache.find(attachment, key) != null) return;
    // A page or two that stale hints had committed comes back too, which no plan knows of.
    const capacity = files.capacity;
    defer files.capacity = capacity;
    for ([_]u64{ 0, 8 << 10 }) |margin| {
        files.capacity = capacity - margin;
        try cache.clear(attachment);
        // Pages that lie committed may serve where fresh ones would be refused, which is luck.
        _ = allocation.trim(attachment, true);
        _ = writes.set(cache, attachment, key, .{ .bytes = value }, 0, .always) catch return;
    }
    scheduler.fail("evicting would have made room for {d} bytes", .{value.len});
}
