//! A segment for one test, under a name of its own.

const std = @import("std");
const shmpool = @import("shmpool");
const Attachment = shmpool.core.Attachment;
const Error = shmpool.base.errors.Error;
const pool_record = shmpool.format.pool_record;
const Heap = shmpool.heap.Heap;
const lifecycle = shmpool.core.lifecycle;
const os = shmpool.os.os;
const segment_file = shmpool.core.segment_file;
const verify = shmpool.inspection.verify;

const Segment = @This();

name: [24]u8,
size: u64,

pub fn init(size: u64) Segment {
    return .{ .name = ("zigtest-" ++ std.fmt.hex(os.random())).*, .size = size };
}

/// Those who are attached keep the segment. A test calls this as early as it can, so that a panic
/// leaves no file behind either.
pub fn unlink(self: *const Segment) void {
    _ = segment_file.unlink(&self.name) catch {};
}

pub fn attach(self: *const Segment) Error!*Attachment {
    const attachment = try self.open();
    errdefer abandon(attachment);
    try lifecycle.attach(attachment);
    return attachment;
}

/// Follow with `lifecycle.attach` or `abandon`.
pub fn open(self: *const Segment) Error!*Attachment {
    const attachment = try os.createZeroed(Attachment);
    errdefer os.destroy(attachment);
    var findings: segment_file.Findings = undefined;
    try lifecycle.open(attachment, &self.name, .{ .size = self.size }, &findings);
    return attachment;
}

pub fn abandon(attachment: *Attachment) void {
    lifecycle.abandon(attachment);
    os.destroy(attachment);
}

pub fn detach(attachment: *Attachment) void {
    lifecycle.detach(attachment, .{ .leases = .give_back }, 0);
    os.destroy(attachment);
}

/// Does what the kernel does for a process that dies.
pub fn kill(attachment: *Attachment) void {
    for (attachment.pools) |pool| os.destroy(pool orelse continue);
    attachment.mapping.deinit(0);
    attachment.file.close();
    os.destroy(attachment);
}

pub fn poolSettings(sizes: []const u64, buffers_max: u64, idle_bytes_max: u64) pool_record.Settings {
    var settings = std.mem.zeroInit(pool_record.Settings, .{
        .bytes_max = pool_record.unlimited,
        .buffers_max = buffers_max,
        .idle_bytes_max = idle_bytes_max,
        .class_count = sizes.len,
    });
    @memcpy(settings.sizes[0..sizes.len], sizes);
    return settings;
}

pub fn payload(place: Heap.Place) Error![]u8 {
    return place.heap.data[try place.offset()..][0..place.size()];
}

pub fn expectSound(attachment: *Attachment) !void {
    var text: [1024]u8 = undefined;
    var problems: verify.Problems = .{ .text = &text };
    verify.check(attachment, &problems);
    try std.testing.expectEqualStrings("", text[0..problems.length]);
}

pub fn expectEmpty(attachment: *Attachment) !void {
    try expectSound(attachment);
    for ([_]*Heap{ &attachment.data, &attachment.system }) |heap| {
        var walk: Heap.BlockWalk = .init(heap, 0);
        try std.testing.expectEqual(null, if (walk.next()) |item| item.control else null);
    }
}
