//! Exports for the command line, which inspect and maintain segments that the caller has not opened.

const std = @import("std");
const Attachment = @import("../core/Attachment.zig");
const Cache = @import("../cache/Cache.zig");
const Error = @import("../base/errors.zig").Error;
const lifecycle = @import("../core/lifecycle.zig");
const limits = @import("../os/limits.zig");
const os = @import("../os/os.zig");
const recovery = @import("../core/recovery.zig");
const segment_file = @import("../core/segment_file.zig");
const segment_path = @import("../core/segment_path.zig");
const surveyor = @import("../inspection/survey.zig");
const caches = @import("../inspection/survey/caches.zig");
const Holders = @import("../inspection/survey/Holders.zig");
const checker = @import("../inspection/verify.zig");
const convention = @import("convention.zig");

const double = convention.double;

/// Calls `function(segment, arguments...)` on a segment that is mapped for reading only. Sets `version`.
fn look(name: []const u8, comptime function: anytype, arguments: anytype) Error!f64 {
    const segment = try os.createZeroed(Attachment);
    defer os.destroy(segment);
    var found = std.mem.zeroes(segment_file.Findings);
    defer convention.reply.set(.{ .version = found.identity.version });
    try lifecycle.observe(segment, name, &found);
    defer lifecycle.abandon(segment);
    const length = @call(.auto, function, .{segment} ++ arguments);
    return if (segment.mapping.isPatched()) error.Corrupt else double(try length);
}

fn writeSurvey(segment: *Attachment, buffer: []u8) Error!usize {
    var out: std.Io.Writer = .fixed(buffer);
    return lengthAfter(surveyor.write(segment, &out), &out);
}

fn lengthAfter(result: (Error || std.Io.Writer.Error)!void, out: *const std.Io.Writer) Error!usize {
    result catch |err| return switch (err) {
        error.WriteFailed => error.WouldBlock,
        else => |other| other,
    };
    return out.end;
}

fn writeKeys(segment: *Attachment, cache_name: []const u8, buffer: []u8) Error!usize {
    const named: caches.Named = try .find(segment, cache_name);
    var holders: Holders = try .find(segment);
    defer holders.deinit();
    var out: std.Io.Writer = .fixed(buffer);
    return named.confirm(lengthAfter(caches.writeEntries(segment, named.cache, &holders, .all, &out), &out));
}

fn copyValue(segment: *Attachment, cache_name: []const u8, key: []const u8, form: Cache.Key.Form, buffer: []u8) Error!usize {
    const named: caches.Named = try .find(segment, cache_name);
    const value = try named.confirm(caches.readValue(segment, named.cache, named.cache.key(key, form), buffer)) orelse return 0;
    convention.reply.set(.{ .size = value.size, .value = if (value.ttl) |left| double(left) else -1 });
    return 1;
}

fn writeProblems(segment: *Attachment, buffer: []u8) Error!usize {
    var problems: checker.Problems = .{ .text = buffer };
    checker.check(segment, &problems);
    return problems.length;
}

/// Writes what `inspection/survey.zig` reports, and returns its length. `WouldBlock` means that the buffer is too
/// small.
pub fn survey(name: [*]const u8, name_length: u32, text: [*]u8, capacity: u32) Error!f64 {
    return look(name[0..name_length], writeSurvey, .{text[0..capacity]});
}

/// As `survey`, with a line for each entry of a cache. `Removed` if there is no such cache.
pub fn cache_keys(name: [*]const u8, name_length: u32, cache: [*]const u8, cache_length: u32, text: [*]u8, capacity: u32) Error!f64 {
    return look(name[0..name_length], writeKeys, .{ cache[0..cache_length], text[0..capacity] });
}

/// Reads one value of a cache. `query` holds the cache's name and then a key of the given shape. Returns 0 if the key
/// is not there. Otherwise it sets `size`, sets `value` to the time left or -1, and copies the value if it fits.
pub fn cache_value(name: [*]const u8, name_length: u32, query: [*]const u8, cache_length: u32, packed_shape: u32, target: [*]u8, capacity: f64) Error!f64 {
    const shape: Cache.Key.Shape = @bitCast(packed_shape);
    const key = query[cache_length..][0..shape.length];
    return look(name[0..name_length], copyValue, .{ query[0..cache_length], key, shape.form, target[0..try convention.integer(capacity)] });
}

/// As `shm_verify`.
pub fn verify(name: [*]const u8, name_length: u32, text: [*]u8, capacity: u32) Error!f64 {
    return look(name[0..name_length], writeProblems, .{text[0..capacity]});
}

/// Recovers from dead attachments, and sets `attachments` and `blocks` to what that took back. It does not remove a
/// segment that nobody had open.
pub fn recover(name: [*]const u8, name_length: u32) Error!void {
    const segment = try os.createZeroed(Attachment);
    defer os.destroy(segment);
    var found = std.mem.zeroes(segment_file.Findings);
    defer convention.reply.set(.{ .version = found.identity.version, .owner = found.status.owner });
    try lifecycle.open(segment, name[0..name_length], .{ .create = .never, .trust = .anybody }, &found);
    const was_unattended = segment_file.countAttachments(segment.file) == 0;
    var dead: u64 = 0;
    for (segment.recordsUsed(), 1..) |*record, number| dead += @intFromBool(record.attached.load() != 0 and !recovery.isAlive(segment, number));
    lifecycle.attach(segment) catch |err| {
        lifecycle.abandon(segment);
        return err;
    };
    convention.reply.set(.{ .attachments = dead, .blocks = segment.freed_count });
    if (was_unattended) segment.identity.keep = 1;
    lifecycle.detach(segment, .{ .leases = .release }, 0);
}

/// Removes a segment that nobody has open, or fails with `Borrowed` if someone has. With `spare_kept`, it leaves a
/// segment that has `keep` and returns 0.
pub fn remove_unused(name: [*]const u8, name_length: u32, spare_kept: u32) Error!f64 {
    return double(try segment_file.unlinkUnused(name[0..name_length], spare_kept != 0));
}

/// Writes the path of a segment's file, and returns its length.
pub fn path(name: [*]const u8, name_length: u32, text: [*]u8, capacity: u32) Error!f64 {
    const found = try segment_path.of(name[0..name_length]);
    const bytes = std.mem.sliceTo(&found.bytes, 0);
    if (bytes.len > capacity) return error.BadArgument;
    @memcpy(text[0..bytes.len], bytes);
    return double(bytes.len);
}

/// The process's resource limits. A negative value means no limit.
pub const Limits = extern struct { descriptors: f64, address_space: f64, file_size: f64, locked_memory: f64 };

pub const tables = .{ .Limits = Limits };

pub fn read_limits(found: *Limits) void {
    found.* = .{ .descriptors = -1, .address_space = -1, .file_size = -1, .locked_memory = -1 };
    if (!limits.are_set) return;
    inline for (std.meta.fields(Limits), .{ .NOFILE, limits.address_space, .FSIZE, .MEMLOCK }) |field, resource| {
        if (limits.softLimit(resource)) |limit| @field(found, field.name) = double(limit);
    }
}
