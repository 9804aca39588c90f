//! Which file a segment's name leads to.
//!
//! A plain name stays readable in its path. Any other becomes its SHA-256, after a prefix that no plain name gets.
//!
//! Where paths ignore case, `Jobs` and `jobs` have one plain path. The spelling that comes first gets it, because the
//! first release looks nowhere else, and later ones are hashed. A name must never be in use at both paths. So a hashed
//! file is made only under a `Claim`, which keeps the other spelling at the plain path, and whoever has opened a plain
//! path checks afterwards that its name has no hashed file.

const std = @import("std");
const Error = @import("../base/errors.zig").Error;
const header = @import("../format/header.zig");
const os = @import("../os/os.zig");

pub const prefix = "shmpool";

/// The simulator has one file, whatever system it runs on.
pub const ignores_case = os.Path.ignores_case and !@hasDecl(@import("root"), "os_backend");

/// A `Claim` locks this otherwise unused byte exclusively, and a remover shares it.
const claim_byte = (1 << 40) + 1;
/// Either lock is held for a few system calls, unless its holder is stopped between them.
const claim_wait_ns = 5 * std.time.ns_per_s;

/// Where the segment's file is, or where it would be made now.
pub fn of(name: []const u8) Error!os.Path {
    if (name.len == 0 or name.len > header.name_length_max) return error.BadArgument;
    try os.Path.requireDirectory();
    const plain = plainPath(name) orelse return hashedPath(name);
    if (!ignores_case) return plain;
    const hashed = hashedPath(name);
    if (os.File.open(&hashed, .read_only)) |file| {
        file.close();
        return hashed;
    } else |err| if (err != error.NotFound) return hashed;
    const file = os.File.open(&plain, .read_only) catch return plain;
    defer file.close();
    return if (holdsOtherSpelling(file, name)) hashed else plain;
}

fn plainPath(name: []const u8) ?os.Path {
    for (name) |byte| if (!std.ascii.isAlphanumeric(byte) and byte != '-' and byte != '_' and byte != '.') return null;
    return .init(prefix ++ ".", name);
}

fn hashedPath(name: []const u8) os.Path {
    var digest: [32]u8 = undefined;
    std.crypto.hash.sha2.Sha256.hash(name, &digest, .{});
    return .init(prefix ++ "+", &std.fmt.bytesToHex(digest, .lower));
}

/// Whether a file is the segment of a name that differs from this one in case alone.
pub fn holdsOtherSpelling(file: os.File, name: []const u8) bool {
    if (!ignores_case) return false;
    var identity: header.Identity = undefined;
    if (!(file.read(0, std.mem.asBytes(&identity)) catch false)) return false;
    identity.check() catch return false;
    const stored = identity.name[0..identity.name_length];
    return std.ascii.eqlIgnoreCase(stored, name) and !std.mem.eql(u8, stored, name);
}

/// Whether a name leads to another path by now.
pub fn hasMoved(name: []const u8, path: *const os.Path) Error!bool {
    return ignores_case and !std.mem.eql(u8, &(try of(name)).bytes, &path.bytes);
}

/// The right to make a name's file at a path.
pub const Claim = struct {
    other_spelling: ?os.File = null,

    /// Returns null if the name no longer leads to the path.
    pub fn take(name: []const u8, path: *const os.Path) Error!?Claim {
        if (!ignores_case) return .{};
        const plain = plainPath(name) orelse return .{};
        if (std.mem.eql(u8, &plain.bytes, &path.bytes)) return .{};
        const file = os.File.open(&plain, .read_write) catch |err| return if (err == error.NotFound) null else err;
        errdefer file.close();
        try lock(file, .exclusive);
        const claim: Claim = .{ .other_spelling = file };
        if (file.hasName(&plain) and holdsOtherSpelling(file, name)) return claim;
        claim.release();
        return null;
    }

    pub fn release(self: Claim) void {
        const file = self.other_spelling orelse return;
        file.unlock(claim_byte);
        file.close();
    }
};

/// Removes the path if it still leads to this file, and returns whether it did.
pub fn remove(file: os.File, path: *const os.Path) Error!bool {
    if (ignores_case) try lock(file, .shared);
    defer if (ignores_case) file.unlock(claim_byte);
    return file.hasName(path) and try os.unlink(path);
}

fn lock(file: os.File, kind: os.Lock) Error!void {
    const deadline = os.now() + claim_wait_ns;
    while (!try file.tryLock(claim_byte, kind)) : (os.pause(100_000)) {
        if (os.now() > deadline) return error.RemovalStalled;
    }
}
