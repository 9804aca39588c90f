//! The bodies of the soak's jobs and calls: a payload, and sometimes a block with the same id beside it.

const library = @import("library.zig");
const logbook = @import("logbook.zig");
const payload = @import("payload.zig");
const Peer = @import("Peer.zig");

const must = library.must;

/// Larger than a call has inline.
pub const Room = [2048]u8;

/// As the exports for services take it: a negative `size` is a message with a part.
pub const Body = struct { bytes: [*]const u8, size: f64 };

pub fn make(peer: *Peer, id: u64, room: *Room) Body {
    const size: usize = if (peer.oneIn(8)) room.len else 32;
    payload.fill(room[0..size], id);
    if (!peer.oneIn(4)) return .{ .bytes = room, .size = @floatFromInt(size) };
    const block = peer.allocate(id);
    defer block.release();
    const range = [_]f64{ @floatFromInt(block.handle), 0, -1 };
    _ = must("message_create", .{ @as([*]const u8, room), size, @as([*]const f64, &range), 1 });
    return .{ .bytes = room, .size = library.reply.reference };
}

/// Returns the id of a message, or of the message behind a lease.
pub fn readMessage(peer: *Peer, message: f64) u64 {
    var room: Room = undefined;
    const size = must("message_read", .{ message, @as([*]u8, &room), room.len });
    const has_part = library.reply.blocks != 0;
    const id = payload.check(room[0..@intCast(size)], "a message's body");
    if (!has_part) return id;
    const part = peer.given(must("channel_part", .{ message, 1 }), "a message's part");
    logbook.expect(part.id == id, .torn, "message {d} has the part of {d}", .{ id, part.id });
    part.release();
    return id;
}
