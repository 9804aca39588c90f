//! Repeats a pass over many shared words until it has seen a consistent state.
//!
//! A single pass can see a combination of values that never existed at one instant. But if two passes in a row note the
//! same values, and no word ever returns to an earlier value, all of them held in the time between the passes.

const std = @import("std");
const os = @import("../os/os.zig");

const Rounds = @This();

/// Peers may never pause, so after this many passes the last one is accepted.
const count_max = 32;

count: u32 = 0,
digest: u64 = 0,
previous: u64 = 0,

pub fn note(self: *Rounds, value: u64) void {
    self.digest = (std.math.rotl(u64, self.digest, 23) ^ value) *% 0x9e3779b97f4a7c15 +% 1;
}

/// Call this before each pass. It returns false once the last pass can be trusted.
pub fn needsAnother(self: *Rounds) bool {
    if (self.count == count_max or (self.count > 1 and self.digest == self.previous)) return false;
    if (self.count == 1 and os.isPlanted(.pass_not_repeated)) return false;
    self.previous = self.digest;
    self.digest = 0;
    self.count += 1;
    return true;
}
