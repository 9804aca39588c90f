//! Opens and closes segments for C. Its sessions are in the same table as JavaScript's, and the same hooks end them.

const std = @import("std");
const double = @import("../abi/convention.zig").double;
const internal = @import("../abi/segments.zig");
const Session = @import("../abi/Session.zig");
const Error = @import("../base/errors.zig").Error;
const geometry = @import("../format/geometry.zig");
const os = @import("../os/os.zig");
const api = @import("api.zig");
const descriptor = @import("descriptor.zig");
const entry = @import("entry.zig");
const Gate = @import("Gate.zig");

const flags_known = api.open_existing | api.open_new | api.open_keep | api.open_any_owner | api.open_one_thread;
const left_out = -1;
const any_owner = -2;
const others_write = 0o002;

/// As `open`, in a directory of the caller's choice.
pub fn openIn(directory: ?[*:0]const u8, text: ?[*:0]const u8, size: u64, mode: u32, flags: u32) Error!u32 {
    const path = std.mem.span(directory orelse return open(text, size, mode, flags));
    if (path.len == 0) return error.BadArgument;
    try os.Path.chooseDirectory(path);
    defer os.Path.chooseDirectory("") catch {};
    return open(text, size, mode, flags);
}

/// Returns the session's id.
pub fn open(text: ?[*:0]const u8, size: u64, mode: u32, flags: u32) Error!u32 {
    const name = try entry.nameOf(text);
    if (flags | flags_known != flags_known or size > geometry.segment_size_max) return error.BadArgument;
    const create: u32 = switch (flags & (api.open_existing | api.open_new)) {
        api.open_existing => 0,
        0 => 1,
        api.open_new => 2,
        else => return error.BadArgument,
    };
    const id: u32 = @intFromFloat(try internal.open(
        name.ptr,
        @intCast(name.len),
        create,
        if (size == 0) left_out else double(size),
        if (flags & api.open_keep == 0) left_out else 1,
        if (mode == 0) left_out else double(mode),
        if (flags & api.open_any_owner != 0 or mode & others_write != 0) any_owner else left_out,
        0,
    ));
    errdefer _ = Session.close(id, .{ .leases = .release });
    const session = try Session.enter(id);
    // If an exit hook closes the segment, other threads may still use addresses in it and must not fault, so all of it
    // counts as viewed.
    session.view_end = std.math.maxInt(u64);
    Gate.open(session, flags & api.open_one_thread == 0);
    session.prepare_close = prepareClose;
    session.watchForks();
    return id;
}

/// Returns false if the session is not this thread's to close.
fn prepareClose(id: u32) bool {
    if (!Gate.shut(id)) return false;
    const session = Session.enterAsGuest(id) orelse return false;
    defer session.leaveAsGuest();
    descriptor.close(&session.attachment);
    return true;
}

pub fn close(id: u32) void {
    if (!prepareClose(id)) return;
    if (Session.enter(id)) |session| session.view_end = 0 else |_| {}
    _ = Session.close(id, .{ .leases = .release });
}
