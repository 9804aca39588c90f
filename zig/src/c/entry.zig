//! The steps that all calls from C share: passing the gate, and turning errors into statuses.
//!
//! The pointer that C has for a segment is really its session's id. The library's exit hook may run before a program's
//! own destructors, and a call from one of those must get `closed` instead of touching freed memory.

const std = @import("std");
const Attachment = @import("../core/Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const geometry = @import("../format/geometry.zig");
const header = @import("../format/header.zig");
const api = @import("api.zig");
const Gate = @import("Gate.zig");
const statuses = @import("statuses.zig");

/// The value stays small, because some bindings keep a pointer in a double or in 47 bits.
pub fn segmentOf(id: u32) *api.Segment {
    return @ptrFromInt(id);
}

/// A null pointer gives 0, which is no session's id.
pub inline fn idOf(segment: ?*api.Segment) u32 {
    return @truncate(@intFromPtr(segment));
}

/// Runs `function(attachment, arguments...)`. It returns nothing, or a status of its own.
pub inline fn run(segment: ?*api.Segment, comptime function: anytype, arguments: anytype) api.Status {
    const id = idOf(segment);
    const is_favoured = Gate.enterQuickly(id);
    if (!is_favoured) Gate.enterSlowly(id) catch |err| return if (err == error.WrongThread) .wrong_thread else statuses.of(@errorCast(err));
    defer if (is_favoured) Gate.leaveQuickly(id) else Gate.leaveSlowly(id);
    const attachment = Gate.attachmentOf(id);
    const result = @call(.auto, function, .{attachment} ++ arguments) catch |err| return failure(attachment, err);
    return if (@TypeOf(result) == void) .ok else result;
}

/// Runs a fast path, which must never wait, and returns false to decline. So does this, unless the caller is the favoured thread.
pub inline fn runQuickly(segment: ?*api.Segment, comptime function: anytype, arguments: anytype) bool {
    return isFavoured(segment) and @call(.always_inline, function, .{Gate.attachmentOf(idOf(segment))} ++ arguments);
}

pub inline fn isFavoured(segment: ?*api.Segment) bool {
    return Gate.isFavoured(idOf(segment));
}

noinline fn failure(attachment: *Attachment, err: Error) api.Status {
    // If the file has been cut short, report that, because the call's own error came from reading garbage.
    attachment.attend() catch |damage| return statuses.of(damage);
    return statuses.of(err);
}

pub fn nameOf(text: ?[*:0]const u8) Error![]const u8 {
    const name = std.mem.span(text orelse return error.BadArgument);
    const is_valid = name.len != 0 and name.len <= header.name_length_max and std.unicode.utf8ValidateSlice(name);
    return if (is_valid) name else error.BadArgument;
}

/// The pointer may be null if there are no bytes.
pub fn bytesOf(data: ?*const anyopaque, size: usize) Error![]const u8 {
    if (size > geometry.block_size_max) return error.BadArgument;
    return if (size == 0) "" else @as([*]const u8, @ptrCast(data orelse return error.BadArgument))[0..size];
}
