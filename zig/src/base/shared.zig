//! The only way to touch a word that another process may touch too.
//!
//! Loads and read-modify-writes are sequentially consistent and stores release, so an algorithm
//! reads in program order, with one exception: a `store` may become visible after a later load.
//! Where that matters the code uses `storeFenced`. See docs/internals/memory-ordering.md.

const std = @import("std");
const builtin = @import("builtin");
const os = @import("../os/os.zig");

pub fn Shared(comptime T: type) type {
    const Int = std.meta.Int(.unsigned, @bitSizeOf(T));
    return extern struct {
        raw: Int,

        const Self = @This();

        pub inline fn load(self: *const Self) T {
            return @bitCast(@atomicLoad(Int, os.reach(&self.raw, .load), .seq_cst));
        }

        pub inline fn store(self: *Self, value: T) void {
            @atomicStore(Int, os.reach(&self.raw, .store), @bitCast(value), .release);
        }

        pub inline fn storeFenced(self: *Self, value: T) void {
            if (os.isPlanted(.store_not_fenced)) return self.store(value);
            @atomicStore(Int, os.reach(&self.raw, .fenced), @bitCast(value), .seq_cst);
        }

        /// Compare and swap. Returns true if it swapped.
        pub inline fn cas(self: *Self, expected: T, next: T) bool {
            if (!swap(Int, os.reach(&self.raw, .fenced), @bitCast(expected), @bitCast(next))) {
                @branchHint(.unlikely);
                return false;
            }
            return true;
        }

        /// Returns the previous value.
        pub inline fn modify(self: *Self, comptime op: std.builtin.AtomicRmwOp, operand: T) T {
            return @atomicRmw(Int, os.reach(&self.raw, .fenced), op, operand, .seq_cst);
        }
    };
}

/// On x86 this reads the result from the zero flag, because the builtin's optional result costs a store and a test.
inline fn swap(comptime Int: type, word: *Int, expected: Int, next: Int) bool {
    if (builtin.cpu.arch != .x86_64 or builtin.zig_backend != .stage2_llvm or Int != u64) {
        return @cmpxchgStrong(Int, word, expected, next, .seq_cst, .seq_cst) == null;
    }
    var found: u64 = undefined;
    return asm volatile ("lock cmpxchg %[next], (%[word])"
        : [swapped] "={@ccz}" (-> u8),
          [found] "={rax}" (found),
        : [word] "r" (word),
          [next] "r" (next),
          [expected] "{rax}" (expected),
        : .{ .memory = true }) != 0;
}

/// Compare and swap on a 16-byte struct of two shared words, each given as a two-element tuple.
pub inline fn casPair(pair: anytype, expected: anytype, next: anytype) bool {
    comptime std.debug.assert(@sizeOf(@TypeOf(pair.*)) == 16 and @alignOf(@TypeOf(pair.*)) == 16);
    const both = os.reach(@as(*u128, @ptrCast(pair)), .fenced);
    return @cmpxchgStrong(u128, both, join(expected), join(next), .seq_cst, .seq_cst) == null;
}

inline fn join(words: anytype) u128 {
    comptime std.debug.assert(builtin.cpu.arch.endian() == .little);
    return @as(u128, @as(u64, @bitCast(words[1]))) << 64 | @as(u64, @bitCast(words[0]));
}

/// Writes plain bytes of the segment. The source may overlap them.
pub inline fn copy(target: []u8, source: []const u8) void {
    @memmove(os.reachBytes(target, .write), source);
}

pub inline fn zero(target: []u8) void {
    @memset(os.reachBytes(target, .write), 0);
}

/// Plain bytes that a peer may be rewriting or giving back. Read them at once, and validate afterwards.
pub inline fn racy(bytes: []const u8) []const u8 {
    return os.reachBytes(bytes, .read);
}

/// Keeps plain reads (the bytes of a name) ahead of the load that validates them.
pub inline fn fenceReads() void {
    const instruction = if (builtin.cpu.arch == .aarch64) "dmb ishld" else "";
    asm volatile (instruction ::: .{ .memory = true });
}
