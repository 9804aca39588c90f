//! What long use does to a segment: generations that wrap, and ledgers that attachments leave behind.

const std = @import("std");
const shmpool = @import("shmpool");
const allocation = shmpool.core.allocation;
const Attachment = shmpool.core.Attachment;
const Cache = shmpool.cache.Cache;
const cache_ledgers = shmpool.cache.ledgers;
const writes = shmpool.cache.writes;
const geometry = shmpool.format.geometry;
const pool_record = shmpool.format.pool_record;
const directory = shmpool.names.directory;
const objects = shmpool.names.objects;
const registry = shmpool.pool.registry;
const reference = shmpool.core.reference;
const Segment = @import("Segment.zig");

const expect = std.testing.expect;
const expectEqual = std.testing.expectEqual;

fn openPool(attachment: *Attachment, buffers_max: u64) !registry.Opened {
    const settings = Segment.poolSettings(&.{4096}, buffers_max, pool_record.unlimited);
    return registry.open(attachment, .{ .space = .pool, .name = "pool" }, .{ .settings = &settings });
}

test "a handle stays stale while its memory is reused for longer than its generations last" {
    const Source = union(enum) { heap: u64, pool, raw };
    for ([_]Source{ .{ .heap = 64 }, .{ .heap = 64 << 10 }, .{ .heap = (1 << 20) + 1 }, .pool, .raw }) |source| {
        const segment: Segment = .init(geometry.segment_size_max);
        const attachment = try segment.attach();
        defer Segment.detach(attachment);
        segment.unlink();
        try expect(attachment.data.generation_seed <= attachment.data.layout.generation_mask / 2);
        // Every fresh slot starts at this generation, which is otherwise random. The nearer it is to the last, the
        // sooner each slot rests and the more of them are used, so the bound on memory below needs a known start.
        attachment.data.generation_seed = attachment.data.layout.generation_mask / 4;
        const pool = (try openPool(attachment, pool_record.unlimited)).pool;
        // A large block's page goes on by two generations for each use.
        const cycle = attachment.data.layout.generation_mask / @as(u32, if (source == .heap and source.heap > 1 << 20) 2 else 1);
        var first: [4]u64 = @splat(0);
        for (0..cycle + cycle / 8) |count| {
            const handle = switch (source) {
                .heap => |size| try allocation.allocate(attachment, size, .held),
                .pool => (try pool.acquire(attachment, 100, 0)).place.handle,
                .raw => try allocation.allocate(attachment, 64, .raw),
            };
            try expect(std.mem.findScalar(u64, &first, handle) == null);
            if (count < first.len) first[count] = handle;
            try reference.releaseBlock(attachment, handle, if (source == .raw) .{ .role = .raw } else .of(attachment));
        }
        try expect(attachment.committed() < 4 << 20);
        try Segment.expectSound(attachment);
    }
}

test "a resting slot serves a segment that has nothing else" {
    const segment: Segment = .init(geometry.page_size);
    const attachment = try segment.attach();
    defer Segment.detach(attachment);
    segment.unlink();
    const heap = &attachment.data;
    const place = heap.locate(try allocation.allocate(attachment, geometry.page_size, .held)).?;
    const worn: u27 = @intCast(heap.layout.generation_mask - 1);
    place.slot.control.store(heap.own(.held, worn));
    try reference.releaseBlock(attachment, heap.withGeneration(place.handle, worn), .of(attachment));
    for (0..3) |_| try reference.releaseBlock(attachment, try allocation.allocate(attachment, geometry.page_size, .held), .of(attachment));
    try Segment.expectEmpty(attachment);
}

test "sums read only the ledgers of those who are attached, and count what the others left" {
    const segment: Segment = .init(64 << 20);
    const attachment = try segment.attach();
    defer Segment.detach(attachment);
    defer segment.unlink();
    var guests: [200]*Attachment = undefined;
    const pool = (try openPool(attachment, guests.len + 1)).pool;
    const name: directory.Key = .{ .space = .cache, .name = "cache" };
    const options: Cache.Options = .{ .bytes_max = 1 << 20 };
    const cache: Cache = try .at(attachment, (try objects.open(attachment, name, options)).object.handle);
    for (&guests, 0..) |*guest, index| {
        guest.* = try segment.attach();
        const buffer = try (try openPool(guest.*, guests.len + 1)).pool.acquire(guest.*, 100, 0);
        _ = try reference.link(attachment, buffer.place.handle, .{}, @sizeOf(reference.Link));
        const own: Cache = try .at(guest.*, (try objects.open(guest.*, name, options)).object.handle);
        _ = try writes.set(own, guest.*, own.key(std.mem.asBytes(&index), .bytes), .{ .bytes = "value" }, 0, .always);
    }
    for (guests) |guest| Segment.detach(guest);
    _ = try pool.acquire(attachment, 100, 0);
    try std.testing.expectError(error.WouldBlock, pool.acquire(attachment, 100, 0));
    try expectEqual(1, pool.roster.count);
    try expectEqual(guests.len, cache_ledgers.total(cache, attachment).entries);
    var listed: u32 = 0;
    for (&attachment.cache_rosters) |*roster| listed += roster.count;
    try expectEqual(1, listed);
}
