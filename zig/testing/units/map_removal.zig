//! A map that is removed while others are in the middle of using it.

const std = @import("std");
const shmpool = @import("shmpool");
const Cache = shmpool.cache.Cache;
const Segment = @import("Segment.zig");

test "a read that a removal overtook gets nothing to watch" {
    const segment: Segment = .init(8 << 20);
    const attachment = try segment.attach();
    defer Segment.detach(attachment);
    segment.unlink();
    const name: shmpool.names.directory.Key = .{ .space = .map, .name = "map" };
    const opened = try shmpool.names.objects.open(attachment, name, Cache.Options{ .bytes_max = 4096, .use = .keeping_map });
    const map: Cache = try .at(attachment, opened.object.handle);
    const key = map.key("key", .text);
    // The writer and the reader have both found the map present, and were stopped there until now.
    try std.testing.expect(try shmpool.names.objects.remove(attachment, name));
    try std.testing.expect(try shmpool.cache.writes.set(map, attachment, key, .{ .bytes = "late" }, 0, .always));
    var buffer: [8]u8 = undefined;
    try std.testing.expectError(error.Removed, shmpool.cache.maps.read(map, attachment, key, .{}, &buffer));
}
