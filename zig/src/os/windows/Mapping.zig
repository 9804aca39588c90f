//! A segment's file in this process's address space.
//!
//! JavaScript may keep a view for ever, so addresses that a view reached are never used again: private zeros take the
//! file's place. A view of a file cannot be patched page by page here, so after a fault the whole mapping is zeros for
//! good, and the attachment reports the damage.

const std = @import("std");
const Error = @import("../../base/errors.zig").Error;
const failure = @import("failure.zig");
const File = @import("File.zig");
const Region = @import("Region.zig");

const Mapping = @This();

base: [*]u8,
length: usize,
region: Region,
/// Set by the fault guard.
patched: std.atomic.Value(bool),
/// A word of the owner's that `disturb` clears, so that the owner's fast paths need not read `patched`.
ready_id: ?*std.atomic.Value(u32),
file: File,

/// `self` must not move afterwards.
pub fn init(self: *Mapping, file: File, length: usize, alignment: usize) Error!void {
    self.* = .{ .base = undefined, .length = length, .region = undefined, .patched = .init(false), .ready_id = null, .file = file };
    self.region.init(length, alignment, noteFailure) catch return failure.forSegment();
    errdefer self.region.deinit(0);
    self.base = @ptrFromInt(self.region.start);
    self.region.arrange(&.{self.viewUpTo(length)}, file.handle) catch return failure.forSegment();
}

/// Only an observer has a file that is open for reading alone.
fn viewUpTo(self: *const Mapping, end: usize) Region.Part {
    return .{ .kind = if (self.file.handle.mode == .read_only) .readable else .writable, .end = end };
}

fn noteFailure(region: *Region) void {
    const self: *Mapping = @fieldParentPtr("region", region);
    self.patched.store(true, .seq_cst);
    self.disturb();
}

/// Puts private zeros in place of a part of the file, and of the gap from there to the next multiple of 64 KiB. Only
/// one part can be covered.
pub fn cover(self: *Mapping, offset: usize, length: usize) void {
    if (self.isPatched()) return;
    const zeros: Region.Part = .{ .kind = .zeros, .end = std.mem.alignForward(usize, offset + length, Region.granularity) };
    self.region.arrange(&.{ self.viewUpTo(offset), zeros, self.viewUpTo(self.length) }, self.file.handle) catch noteFailure(&self.region);
}

/// Unmaps the file. The first `kept` bytes stay readable and writable, as private zeros, for the life of the process.
pub fn deinit(self: *Mapping, kept: usize) void {
    self.region.deinit(kept);
}

pub fn disturb(self: *Mapping) void {
    if (self.ready_id) |word| word.store(0, .seq_cst);
}

pub inline fn isPatched(self: *const Mapping) bool {
    return self.patched.load(.seq_cst);
}

pub fn patchCount(self: *const Mapping) u32 {
    return @intFromBool(self.isPatched());
}

/// Always false after a fault, because an operation may have gone on in the zeros.
pub fn restore(self: *Mapping) bool {
    return !self.isPatched();
}
