//! A map whose writer died before it had put its entry's deadline in the tree, and was recovered by the first release.

const std = @import("std");
const shmpool = @import("shmpool");
const Attachment = shmpool.core.Attachment;
const Cache = shmpool.cache.Cache;
const writes = shmpool.cache.writes;
const Segment = @import("Segment.zig");

/// Two entries with this value do not fit in the map.
const value: [2500]u8 = @splat(7);

/// A map with one entry, which has expired and which the tree does not lead to.
fn mapWithUnnotedEntry(segment: Segment, survivor: *Attachment) !Cache {
    const victim = try segment.attach();
    segment.unlink();
    const opened = try shmpool.names.objects.open(survivor, .{ .space = .map, .name = "map" }, Cache.Options{ .bytes_max = 4096, .use = .keeping_map });
    const map: Cache = try .at(survivor, opened.object.handle);
    try std.testing.expect(try writes.set(map, survivor, map.key("old", .text), .{ .bytes = &value }, std.math.maxInt(u64), .always));
    (try map.find(survivor, map.key("old", .text))).?.entry.deadline.store(2);
    Segment.kill(victim);
    try std.testing.expectEqual(1, shmpool.core.recovery.run(survivor).attachments);
    return map;
}

test "a map's size leaves out an expired entry that recovery did not note" {
    const segment: Segment = .init(8 << 20);
    const attachment = try segment.attach();
    defer Segment.detach(attachment);
    try std.testing.expectEqual(0, try shmpool.cache.maps.size(try mapWithUnnotedEntry(segment, attachment), attachment));
}

test "a full map takes back the room of an expired entry that recovery did not note" {
    const segment: Segment = .init(8 << 20);
    const attachment = try segment.attach();
    defer Segment.detach(attachment);
    const map = try mapWithUnnotedEntry(segment, attachment);
    try std.testing.expect(try writes.set(map, attachment, map.key("new", .text), .{ .bytes = &value }, 0, .always));
}
