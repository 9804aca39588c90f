//! Locks on numbered bytes of one open file, which others can ask about without getting in anybody's way.
//!
//! Windows drops a handle's locks when it is closed or its process dies. But they also block reading and writing, so
//! all of them lie far beyond the end of the file. And the only way to ask about a lock is to try one that conflicts,
//! which would make a holder of whoever asks, for as long as it is stopped. So a byte's lock has two parts:
//!
//! - The claim is one byte, shared or exclusive. It decides who gets the lock, and nobody asks about it.
//! - The sign is a shared lock on a wide range. To ask, a probe locks one byte of that range exclusively, a different
//!   one each time. A holder that meets a probe locks the range around it.

const std = @import("std");
const os = @import("../os.zig");
const failure = @import("failure.zig");
const process = @import("process.zig");
const win32 = @import("win32.zig");

const Locks = @This();

/// Bytes from here on are only ever shared, so they need no claim, and a question about them covers all from this one
/// up to some other. Their signs run from their own place to the end, so that one probe answers it.
pub const ordered_first = 1 << 62;
const ordered_shift = 16;
const ordered_end = std.math.maxInt(i64);

/// Where the claims and the signs of other bytes start.
const claims = 1 << 60;
const signs = 1 << 61;
/// An exclusive lock's sign has this length, and a shared one's twice that.
const sign_length = 1 << 36;

/// How many refusals a sign puts up with. Getting around one probe takes 62 at most.
const refusal_count_max = 4096;

const Range = struct { start: u64, end: u64 };

/// A range that Windows has locked for a byte. Unlocking must name the very same range.
const Piece = struct { byte: u64, kind: os.Lock, is_claim: bool, range: Range };

handle: win32.HANDLE,
/// A watcher asks about locks while the file's own thread takes them.
mutex: process.Mutex = .{},
pieces: std.ArrayList(Piece) = .empty,
/// It starts at a random value, and counts the probes.
probe_number: u64,

pub fn init(handle: win32.HANDLE) Locks {
    return .{ .handle = handle, .probe_number = process.random() };
}

/// Unlocks everything, because Windows may take its time over the locks of a handle that is closed.
pub fn deinit(self: *Locks) void {
    while (self.pieces.items.len > 0) self.drop(self.pieces.items.len - 1);
    self.pieces.deinit(os.allocator);
}

/// The bytes in use lie less than 65,536 above 0 or a power of two.
fn indexOf(byte: u64) u64 {
    std.debug.assert(@popCount(byte >> 16) <= 1);
    return @as(u64, @ctz(byte >> 16) % 64 + @intFromBool(byte >> 16 != 0)) << 16 | (byte & 0xffff);
}

fn signOf(byte: u64, kind: os.Lock) Range {
    if (byte >= ordered_first) {
        // Bytes beyond the last place share it. A probe there finds too many of them, which is the safe side.
        const place: u64 = @min(byte - ordered_first, (ordered_first >> ordered_shift) - 2);
        return .{ .start = ordered_first + (place << ordered_shift), .end = ordered_end };
    }
    const start = signs + indexOf(byte) * 2 * sign_length;
    return .{ .start = start, .end = start + @as(u64, if (kind == .shared) 2 else 1) * sign_length };
}

fn lockRange(self: *Locks, range: Range, kind: os.Lock) failure.Error!bool {
    const LOCKFILE_FAIL_IMMEDIATELY, const LOCKFILE_EXCLUSIVE_LOCK = .{ 1, 2 };
    const flags = LOCKFILE_FAIL_IMMEDIATELY | @as(u32, if (kind == .exclusive) LOCKFILE_EXCLUSIVE_LOCK else 0);
    const length = range.end - range.start;
    var place: win32.OVERLAPPED = .{ .Offset = range.start };
    if (win32.LockFileEx(self.handle, flags, 0, @truncate(length), @intCast(length >> 32), &place) != 0) return true;
    return if (win32.GetLastError() == @intFromEnum(failure.Code.LOCK_VIOLATION)) false else failure.fromSystem();
}

fn unlockRange(self: *Locks, range: Range) void {
    const length = range.end - range.start;
    var place: win32.OVERLAPPED = .{ .Offset = range.start };
    const result = win32.UnlockFileEx(self.handle, 0, @truncate(length), @intCast(length >> 32), &place);
    std.debug.assert(result != 0 or !@import("builtin").is_test);
}

fn add(self: *Locks, piece: Piece) failure.Error!bool {
    self.pieces.ensureUnusedCapacity(os.allocator, 1) catch return failure.because(.OUTOFMEMORY);
    if (!try self.lockRange(piece.range, if (piece.is_claim) piece.kind else .shared)) return false;
    self.pieces.appendAssumeCapacity(piece);
    return true;
}

fn drop(self: *Locks, index: usize) void {
    self.unlockRange(self.pieces.orderedRemove(index).range);
}

/// Locks all of a range but the bytes that are being probed.
fn cover(self: *Locks, byte: u64, kind: os.Lock, range: Range, refusal_count: *u32) failure.Error!void {
    if (range.start == range.end or try self.add(.{ .byte = byte, .kind = kind, .is_claim = false, .range = range })) return;
    refusal_count.* += 1;
    if (refusal_count.* > refusal_count_max) return failure.because(.LOCK_VIOLATION);
    if (range.end - range.start == 1) return;
    const middle = range.start + (range.end - range.start) / 2;
    try self.cover(byte, kind, .{ .start = range.start, .end = middle }, refusal_count);
    try self.cover(byte, kind, .{ .start = middle, .end = range.end }, refusal_count);
}

fn heldAs(self: *const Locks, byte: u64) ?os.Lock {
    for (self.pieces.items) |piece| if (piece.byte == byte) return piece.kind;
    return null;
}

/// False if someone else holds a lock that conflicts. Windows cannot convert a lock, so one of the other kind is given
/// up first, and taken again after a refusal if that is still possible.
pub fn tryLock(self: *Locks, byte: u64, kind: os.Lock) failure.Error!bool {
    self.mutex.lock();
    defer self.mutex.unlock();
    const before = self.heldAs(byte) orelse return self.take(byte, kind);
    if (before == kind) return true;
    self.release(byte);
    if (try self.take(byte, kind)) return true;
    _ = try self.take(byte, before);
    return false;
}

fn take(self: *Locks, byte: u64, kind: os.Lock) failure.Error!bool {
    if (byte < ordered_first) {
        const claim = claims + indexOf(byte);
        if (!try self.add(.{ .byte = byte, .kind = kind, .is_claim = true, .range = .{ .start = claim, .end = claim + 1 } })) return false;
    } else std.debug.assert(kind == .shared);
    var refusal_count: u32 = 0;
    self.cover(byte, kind, signOf(byte, kind), &refusal_count) catch |err| {
        self.release(byte);
        return if (failure.last == .LOCK_VIOLATION) false else err;
    };
    return true;
}

pub fn unlock(self: *Locks, byte: u64) void {
    self.mutex.lock();
    defer self.mutex.unlock();
    self.release(byte);
}

/// It goes backwards, so that the claim is the last to go.
fn release(self: *Locks, byte: u64) void {
    var index = self.pieces.items.len;
    while (index > 0) : (index -= 1) if (self.pieces.items[index - 1].byte == byte) self.drop(index - 1);
}

/// Whether someone else has a shared lock on the byte. It is true if the system cannot tell.
pub fn isShared(self: *Locks, byte: u64) bool {
    return self.probe(signOf(byte, .exclusive).end, sign_length) catch true;
}

/// Whether someone else locks any of `count` bytes. It is true if the system cannot tell, so that nobody is wrongly
/// taken for dead.
pub fn isLocked(self: *Locks, first: u64, count: u64) bool {
    if (first < ordered_first) {
        for (first..first + count) |byte| if (self.probe(signOf(byte, .exclusive).start, sign_length) catch true) return true;
        return false;
    }
    std.debug.assert(first == ordered_first);
    return self.probe(signOf(first + count - 1, .shared).start, 1 << ordered_shift) catch true;
}

fn probe(self: *Locks, start: u64, length: u64) failure.Error!bool {
    self.mutex.lock();
    defer self.mutex.unlock();
    self.probe_number +%= 1;
    const at = start + self.probe_number % length;
    try self.uncover(at);
    if (!try self.lockRange(.{ .start = at, .end = at + 1 }, .exclusive)) return true;
    self.unlockRange(.{ .start = at, .end = at + 1 });
    return false;
}

/// Leaves a byte out of this handle's own signs, which would refuse its probe too. The rest of each is never unlocked.
fn uncover(self: *Locks, at: u64) failure.Error!void {
    var index = self.pieces.items.len;
    while (index > 0) : (index -= 1) {
        const piece = self.pieces.items[index - 1];
        if (at < piece.range.start or at >= piece.range.end) continue;
        var refusal_count: u32 = 0;
        try self.cover(piece.byte, piece.kind, .{ .start = piece.range.start, .end = at }, &refusal_count);
        try self.cover(piece.byte, piece.kind, .{ .start = at + 1, .end = piece.range.end }, &refusal_count);
        self.drop(index - 1);
    }
}
