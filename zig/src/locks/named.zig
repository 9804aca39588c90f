//! Locks by name.
//!
//! A name takes no memory while it is not locked. It is hashed to a position in one of 256 anchors, and locking the
//! name is locking that position. An anchor is an empty system block that the directory keeps for good. It is there
//! because every release frees the poison of a subject that is not a live block.

const std = @import("std");
const Error = @import("../base/errors.zig").Error;
const Attachment = @import("../core/Attachment.zig");
const reference = @import("../core/reference.zig");
const directory = @import("../names/directory.zig");
const objects = @import("../names/objects.zig");
const os = @import("../os/os.zig");
const locks = @import("locks.zig");

/// What to request in order to lock a name. The mode `load` has names of its own, and leaves no poison.
pub fn claimOf(self: *Attachment, name: []const u8, mode: locks.Mode) Error!locks.Claim {
    // The hash is keyed, so that a client who chooses names cannot make two of them one lock.
    const secret = [2]u64{ self.identity.seed, ~self.identity.seed };
    const hash = std.hash.SipHash64(1, 3).toInt(name, std.mem.asBytes(&secret));
    if (mode == .load) return .{ .subject = hash, .mode = mode };
    const position = hash >> 12;
    return .{ .subject = try anchor(self, @truncate(hash)), .start = position, .end = position + 1, .mode = mode };
}

/// The handle of an anchor, which is made if it is not there.
fn anchor(self: *Attachment, number: u8) Error!u64 {
    const key: directory.Key = .{ .space = .lock_anchor, .name = &.{number} };
    while (true) {
        if (try directory.find(self, key)) |entry| return reference.targetOf(entry);
        // Recovery reads the start of any system block in the directory as an `Object`.
        const made = try objects.create(self, extern struct { object: objects.Object }, "");
        defer reference.release(self, made, .of(self)) catch {};
        directory.insert(self, key, made.handle, .{ .if_present = .refuse }) catch |err| {
            if (err != error.AlreadyExists) return err;
            if (os.isPlanted(.own_anchor_used)) return made.handle;
        };
    }
}
