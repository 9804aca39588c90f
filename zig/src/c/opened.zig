//! The numbers that C has for what it has opened. Each is the handle of the opener's link, with a tag in the top byte,
//! so a number of one kind is refused where another kind is wanted.

const std = @import("std");
const Attachment = @import("../core/Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const Heap = @import("../heap/Heap.zig");
const Kind = @import("../format/slot.zig").Kind;
const reference = @import("../core/reference.zig");
const references = @import("references.zig");

const Place = Heap.Place;

pub const Tag = enum(u8) { channel, topic, subscription, pool, cache, service, server, call, request, _ };

const tag_shift = 56;

comptime {
    std.debug.assert(Heap.system_bit < 1 << tag_shift);
}

pub inline fn numberOf(link: Place, tag: Tag) u64 {
    return link.handle | @as(u64, @intFromEnum(tag)) << tag_shift;
}

pub inline fn tagOf(number: u64) Tag {
    return @enumFromInt(number >> tag_shift);
}

/// The link behind a number, or null if the number has another tag or has been closed.
pub inline fn linkOf(self: *Attachment, number: u64, tag: Tag) ?Place {
    if (tagOf(number) != tag) return null;
    const link = references.held(self, number % (1 << tag_shift)) orelse return null;
    return if (link.isSystem() and link.kind() == .link) link else null;
}

pub const Found = struct { link: Place, object: Place };

/// The structure behind a number.
pub inline fn find(self: *Attachment, number: u64, tag: Tag, kind: Kind) Error!Found {
    const link = linkOf(self, number, tag) orelse return error.Closed;
    const object = self.locateLive(try reference.targetOf(link)) orelse return error.Corrupt;
    return if (object.isSystem() and object.kind() == kind) .{ .link = link, .object = object } else error.Closed;
}
