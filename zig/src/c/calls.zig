//! The steps that all calls from C share: finding the session, and turning errors into statuses.
//!
//! The pointer that C has for a segment is really its session's id. The library's exit hook may run before a program's
//! own destructors, and a call from one of those must get `closed` instead of touching freed memory.

const std = @import("std");
const Session = @import("../abi/Session.zig");
const Attachment = @import("../core/Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const header = @import("../format/header.zig");
const api = @import("api.zig");
const statuses = @import("statuses.zig");

pub fn segmentOf(id: u32) *api.Segment {
    return @ptrFromInt(id);
}

/// A null pointer gives 0, which is no session's id.
pub inline fn idOf(segment: ?*api.Segment) u32 {
    return @truncate(@intFromPtr(segment));
}

/// Runs `function(attachment, arguments...)`.
pub inline fn run(segment: ?*api.Segment, comptime function: anytype, arguments: anytype) api.Status {
    const attachment = &(Session.enter(idOf(segment)) catch |err| return failure(null, err)).attachment;
    @call(.auto, function, .{attachment} ++ arguments) catch |err| return failure(attachment, err);
    return .ok;
}

noinline fn failure(attachment: ?*Attachment, err: Error) api.Status {
    // If the file has been cut short, report that, because the call's own error came from reading garbage.
    if (attachment) |open| open.attend() catch |damage| return statuses.of(damage);
    return statuses.of(err);
}

pub fn nameOf(text: ?[*:0]const u8) Error![]const u8 {
    const name = std.mem.span(text orelse return error.BadArgument);
    const is_valid = name.len != 0 and name.len <= header.name_length_max and std.unicode.utf8ValidateSlice(name);
    return if (is_valid) name else error.BadArgument;
}
