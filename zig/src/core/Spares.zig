//! A few system blocks that an attachment keeps in reserve, so that it can change a cache or a map when no memory is left.
//!
//! Entries and buckets never change, so even a delete or an overwrite needs a new block before it frees the old one.
//! Such a change borrows spares, and then repeats itself in the memory that it has freed, which frees the spares again.
//! They are ordinary held blocks: no peer can take them, and every release frees them with their attachment.

const allocation = @import("allocation.zig");
const Attachment = @import("Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const Place = @import("../heap/Heap.zig").Place;
const reference = @import("reference.zig");

const Spares = @This();

pub const size = 4096;
/// A removal needs a bucket. An overwrite needs a value, an entry and a bucket.
pub const removal_count = 1;
pub const overwrite_count = 3;

/// All zeros is an attachment that keeps none.
handles: [overwrite_count]u64,
count: u8,
wanted: u8,
/// How many caches and maps the attachment has open.
user_count: u32,
/// While this is set, system blocks come from the spares.
is_lent: bool,
/// How many more overwrites go straight to the spares, because a refusal costs a sweep of the whole heap.
shortcuts_left: u8,

/// For a cache or a map that has been opened. Until the last one is closed, the attachment keeps at least this many.
pub fn keep(attachment: *Attachment, count: u8) Error!void {
    attachment.spares.user_count += 1;
    attachment.spares.wanted = @max(attachment.spares.wanted, count);
    try refill(attachment);
}

/// For a cache or a map that has been closed.
pub fn leave(attachment: *Attachment) void {
    attachment.spares.user_count -|= 1;
    if (attachment.spares.user_count == 0) release(attachment);
}

pub inline fn refill(attachment: *Attachment) Error!void {
    const self = &attachment.spares;
    while (self.count < self.wanted) : (self.count += 1) {
        self.handles[self.count] = (try allocation.allocateSystem(attachment, size, allocation.alignment_default)).handle;
    }
}

/// A blank block that the attachment holds, if the spares are lent and one is large enough.
pub fn take(attachment: *Attachment, needed: u64) ?Place {
    const self = &attachment.spares;
    if (!self.is_lent or attachment.recovering or self.count == 0 or needed > size) return null;
    self.count -= 1;
    return attachment.locateLive(self.handles[self.count]);
}

/// Frees the spares and keeps no more.
pub fn release(attachment: *Attachment) void {
    const self = &attachment.spares;
    for (self.handles[0..self.count]) |handle| reference.releaseSlowly(attachment, handle, .of(attachment)) catch {};
    self.count = 0;
    self.wanted = 0;
}
