//! Exports for messages that carry a value. `shm_channel_part` gives their further parts, numbered from 1.

const messages = @import("../channel/messages.zig");
const Error = @import("../base/errors.zig").Error;
const reference = @import("../core/reference.zig");
const shared = @import("../base/shared.zig");
const convention = @import("convention.zig");
const Session = @import("Session.zig");

pub const tables = .{ .MESSAGE_LINK_COUNT_MAX = messages.link_count_max };

/// Makes a message of a copy of `body` and of ranges of blocks that the caller holds, and sets its `reference`. `parts`
/// has a handle, a start and a length for each.
pub fn create(session: *Session, body: [*]const u8, size: f64, parts: [*]const f64, count: u32) Error!void {
    const attachment = &session.attachment;
    const message = try messages.create(attachment, body[0..try convention.integer(size)], count);
    errdefer reference.release(attachment, message, .of(attachment)) catch {};
    for (0..count) |index| {
        const fields = parts[3 * index ..][0..3];
        try messages.add(attachment, message, 1 + index, try convention.integer(fields[0]), try convention.range(fields[1], fields[2]));
    }
    session.reply.set(.{ .reference = convention.fromReference(message.handle) });
}

/// Returns the size of a message's body, and copies the body if it fits. Sets `blocks` to the number of further parts.
pub fn read(session: *Session, held: f64, target: [*]u8, capacity: f64) Error!f64 {
    const contents = try messages.open(&session.attachment, try session.held(held));
    if (contents.body.len <= try convention.integer(capacity)) @memcpy(target[0..contents.body.len], shared.racy(contents.body));
    session.reply.set(.{ .blocks = contents.part_count });
    return convention.double(contents.body.len);
}
