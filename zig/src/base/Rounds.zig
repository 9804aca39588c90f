//! Deciding from many words that are read one after another.
//!
//! One pass over them can meet what was never so at one instant. If two passes in a row note the same values,
//! and no word ever returns to an earlier value, all of them held for the time between the passes.

const std = @import("std");
const os = @import("../os/os.zig");

const Rounds = @This();

/// Peers may never pause, so in the end the last pass has to do.
const count_max = 32;

count: u32 = 0,
digest: u64 = 0,
previous: u64 = 0,

pub fn note(self: *Rounds, value: u64) void {
    self.digest = (std.math.rotl(u64, self.digest, 23) ^ value) *% 0x9e3779b97f4a7c15 +% 1;
}

/// Call before each pass. False once the last one can be trusted.
pub fn needsAnother(self: *Rounds) bool {
    if (self.count == count_max or (self.count > 1 and self.digest == self.previous)) return false;
    if (self.count == 1 and os.isPlanted(.pass_not_repeated)) return false;
    self.previous = self.digest;
    self.digest = 0;
    self.count += 1;
    return true;
}
