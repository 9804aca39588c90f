//! Hashing and comparing the keys of a cache.

const std = @import("std");
const keys = @import("shmpool").cache.keys;

test "keys of every length hash as in the standard library, and differ by any one byte" {
    var generator: std.Random.DefaultPrng = .init(std.testing.random_seed);
    var secret: [2]u64 = undefined;
    var bytes: [300]u8 = undefined;
    generator.fill(std.mem.asBytes(&secret));
    generator.fill(&bytes);
    for (0..bytes.len) |length| {
        const key = bytes[0..length];
        try std.testing.expectEqual(std.hash.SipHash64(1, 3).toInt(key, std.mem.asBytes(&secret)), keys.hash(secret, key));
        var other = bytes;
        try std.testing.expect(keys.areEqual(key, other[0..length]) and !keys.areEqual(key, other[0 .. length + 1]));
        for (other[0..length]) |*byte| {
            byte.* ^= 0x80;
            try std.testing.expect(!keys.areEqual(key, other[0..length]));
            byte.* ^= 0x80;
        }
    }
}
