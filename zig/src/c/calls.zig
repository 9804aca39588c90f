//! What all calls from C do alike.
//!
//! A segment's pointer is its session's id in disguise. The library's exit hook may run before a
//! program's own destructors, and a call from one of those must find `closed` and not freed memory.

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

/// For null 0, which no session has.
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
    // What a call read from a file that has been cut short explains nothing.
    if (attachment) |open| open.attend() catch |damage| return statuses.of(damage);
    return statuses.of(err);
}

pub fn nameOf(text: ?[*:0]const u8) Error![]const u8 {
    const name = std.mem.span(text orelse return error.BadArgument);
    const is_valid = name.len != 0 and name.len <= header.name_length_max and std.unicode.utf8ValidateSlice(name);
    return if (is_valid) name else error.BadArgument;
}
