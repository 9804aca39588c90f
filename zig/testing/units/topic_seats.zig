//! The order in which a topic searches the seats of its subscribers.

const std = @import("std");
const Topic = @import("shmpool").channel.Topic;

test "a search meets every seat once, and soon meets one that has yet to read" {
    for (0..Topic.subscriber_count_max + 1) |count| {
        var met: std.StaticBitSet(Topic.subscriber_count_max) = .initEmpty();
        var order: Topic.Scatter = .init(count);
        // Summed over the searches of subscribers that read from the first seat to the last.
        var looks: u64 = 0;
        var highest: u64 = 0;
        while (order.next()) |index| {
            try std.testing.expect(index < count and !met.isSet(index));
            met.set(index);
            looks += count - highest;
            highest = @max(highest, index);
        }
        try std.testing.expectEqual(count, met.count());
        try std.testing.expect(looks <= 32 * count);
    }
}
