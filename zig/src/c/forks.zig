//! Keeps the child of a fork out of its parent's attachments.
//!
//! The child inherits each one's open file, by a descriptor and by the mapping, and with it the locks
//! that say that the parent is alive. So it opens the file anew, and to it those attachments are closed.

const std = @import("std");
const Session = @import("../abi/Session.zig");
const Attachment = @import("../Attachment.zig");
const os = @import("../os/os.zig");

/// No id has this bit.
const inherited_bit = 1 << 31;

/// The sessions that C has opened. The id of one that has closed stays until its place is needed.
var ids: [os.host.attachment_count_max]std.atomic.Value(u32) = @splat(.init(0));
var is_installed: std.atomic.Value(bool) = .init(false);

pub fn watch(id: u32) void {
    if (!is_installed.swap(true, .seq_cst)) _ = std.c.pthread_atfork(null, null, inChild);
    for (&ids) |*place| {
        const seen = place.load(.seq_cst);
        const is_vacant = seen & inherited_bit == 0 and Session.refusal(seen) == error.Closed;
        if (is_vacant and place.cmpxchgStrong(seen, id, .seq_cst, .seq_cst) == null) return;
    }
}

/// Such a session is never calm, so only slow paths need to ask.
pub fn isInherited(id: u32) bool {
    for (&ids) |*place| {
        const seen = place.load(.seq_cst);
        if (seen == 0) break;
        if (seen == id | inherited_bit) return true;
    }
    return false;
}

/// Takes no lock: another thread may have had it.
fn inChild() callconv(.c) void {
    for (&ids) |*place| {
        const id = place.load(.seq_cst);
        if (id == 0) break;
        if (id & inherited_bit != 0 or Session.refusal(id) == error.Closed) continue;
        place.store(id | inherited_bit, .seq_cst);
        const attachment = &(Session.enter(id) catch continue).attachment;
        reopen(attachment);
        attachment.mapping.disturb();
    }
}

/// Inherited addresses go on showing the segment. One that has lost its name stays as it is.
fn reopen(self: *Attachment) void {
    const file = os.File.open(&self.path, .read_write) catch return;
    if (!self.file.hasName(&self.path) or !self.mapping.restore(file)) return file.close();
    self.file.close();
    self.file = file;
    self.mapping.file = file;
}
