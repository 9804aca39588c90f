//! Hashes and compares a cache's keys. The standard library's functions are not inlined and copy a key's last bytes,
//! which for a short key takes longer than the work itself.

const std = @import("std");

inline fn read(comptime Int: type, bytes: []const u8, at: usize) u64 {
    return std.mem.readInt(Int, bytes[at..][0..@sizeOf(Int)], .little);
}

/// The bytes after the last whole word, read with loads that overlap.
inline fn tail(bytes: []const u8) u64 {
    const count: u6 = @intCast(bytes.len % 8);
    if (bytes.len >= 8) return read(u64, bytes, bytes.len - 8) >> 1 >> 63 - 8 * count;
    if (count >= 4) return read(u32, bytes, 0) | read(u32, bytes, count - 4) << 8 * (count - 4);
    if (count == 0) return 0;
    return read(u8, bytes, 0) | read(u8, bytes, count / 2) << 8 * (count / 2) | read(u8, bytes, count - 1) << 8 * (count - 1);
}

pub inline fn areEqual(a: []const u8, b: []const u8) bool {
    if (a.len != b.len) return false;
    if (a.len < 8) return tail(a) == tail(b);
    var at: usize = 0;
    while (at + 8 < a.len) : (at += 8) if (read(u64, a, at) != read(u64, b, at)) return false;
    return read(u64, a, a.len - 8) == read(u64, b, a.len - 8);
}

/// This is SipHash-1-3, because the faster hashes have collisions that hold for every seed.
pub inline fn hash(secret: [2]u64, bytes: []const u8) u64 {
    var state = [4]u64{ secret[0] ^ 0x736f6d6570736575, secret[1] ^ 0x646f72616e646f6d, secret[0] ^ 0x6c7967656e657261, secret[1] ^ 0x7465646279746573 };
    for (0..bytes.len / 8) |index| absorb(&state, read(u64, bytes, 8 * index));
    absorb(&state, tail(bytes) | @as(u64, bytes.len) << 56);
    state[2] ^= 0xff;
    inline for (0..3) |_| round(&state);
    return state[0] ^ state[1] ^ state[2] ^ state[3];
}

inline fn absorb(state: *[4]u64, word: u64) void {
    state[3] ^= word;
    round(state);
    state[0] ^= word;
}

inline fn round(state: *[4]u64) void {
    mix(&state[0], &state[1], 13);
    mix(&state[2], &state[3], 16);
    state[0] = std.math.rotl(u64, state[0], 32);
    mix(&state[2], &state[1], 17);
    mix(&state[0], &state[3], 21);
    state[2] = std.math.rotl(u64, state[2], 32);
}

inline fn mix(sum: *u64, other: *u64, comptime rotation: u6) void {
    sum.* +%= other.*;
    other.* = std.math.rotl(u64, other.*, rotation) ^ sum.*;
}
