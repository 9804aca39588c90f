//! The built library, called through the exports that JavaScript uses, so that the soak kills the shipped code.

const std = @import("std");
const shmpool = @import("shmpool");
const convention = shmpool.abi.convention;
const exports = shmpool.abi.exports;
const Session = shmpool.abi.Session;
const Error = shmpool.base.errors.Error;
const logbook = @import("logbook.zig");

/// The address of each export, or null where an earlier release lacks it.
pub const Build = [exports.all.len]?*anyopaque;

/// Which export a process is in, counted from 1.
pub const Call = u16;

var build: *const Build = undefined;
var session: u32 = 0;
var current: *volatile Call = undefined;
var scratch: Session.Scratch = undefined;

/// Where the latest call left its further results.
pub var reply: *const convention.Reply = undefined;

pub fn load(path: [:0]const u8) !Build {
    const handle = std.c.dlopen(path, .{ .NOW = true }) orelse return error.LibraryDoesNotLoad;
    var found: Build = undefined;
    inline for (exports.all, &found) |item, *address| address.* = std.c.dlsym(handle, "internal_" ++ item.name ++ "");
    return found;
}

/// Call once in each process. `marker` is where it notes the export that it is in.
pub fn use(chosen: *const Build, marker: *volatile Call) void {
    build = chosen;
    current = marker;
    reply = @ptrFromInt(@as(usize, @intCast(must("reply", .{}))));
}

/// Attaches, and returns the data area.
pub fn open(name: []const u8, size: u64) [*]u8 {
    session = @intCast(must("open", .{ name.ptr, name.len, 1, size, 1, -1, -1 }));
    const data: [*]u8 = @ptrFromInt(@as(usize, @intFromFloat(reply.address)));
    _ = must("lend_scratch", .{@as([*]u8, @ptrCast(&scratch))});
    return data;
}

pub fn close() void {
    _ = must("close", .{session});
}

pub fn sleep(epoch: i64, milliseconds: f64) i64 {
    return must("wait_sleep", .{ session, epoch, milliseconds });
}

/// Puts a cache's key where the next call looks for it, and returns its shape.
pub fn key(bytes: []const u8) u32 {
    @memcpy(scratch.key[0..bytes.len], bytes);
    return @intCast(bytes.len);
}

pub fn scratchValue() []u8 {
    return &scratch.value;
}

pub fn indexOf(comptime name: []const u8) usize {
    @setEvalBranchQuota(100_000);
    inline for (exports.all, 0..) |item, index| if (comptime std.mem.eql(u8, item.name, "shm_" ++ name)) return index;
    @compileError("no export is named " ++ name);
}

pub fn nameOf(which: Call) []const u8 {
    inline for (exports.all, 1..) |item, number| if (which == number) return item.name;
    return "its own code";
}

pub fn has(comptime name: []const u8) bool {
    return build[comptime indexOf(name)] != null;
}

/// Calls `shm_NAME`, with the session first if it takes one.
pub fn call(comptime name: []const u8, arguments: anytype) Error!i64 {
    const index = comptime indexOf(name);
    const function = @field(exports.all[index].file, exports.all[index].declaration);
    const types = comptime parameterTypes(function);
    const Function = @Fn(&types, &@splat(.{}), convention.CResult(function), .{ .@"callconv" = .c });
    const first = types.len - arguments.len;
    if (first != @intFromBool(types.len > 0 and @typeInfo(@TypeOf(function)).@"fn".params[0].type == *Session)) @compileError("wrong arguments for " ++ name);
    var converted: std.meta.ArgsTuple(Function) = undefined;
    if (first == 1) converted[0] = session;
    inline for (arguments, first..) |argument, at| {
        converted[at] = if (@typeInfo(types[at]) == .pointer) argument else std.math.lossyCast(types[at], argument);
    }
    const entry: *const Function = @ptrCast(@alignCast(build[index].?));
    current.* = index + 1;
    const result = @call(.auto, entry, converted);
    current.* = 0;
    const value = std.math.lossyCast(i64, result);
    return if (value >= 0) value else errorOf(value);
}

/// As `call`, where any error is a finding.
pub fn must(comptime name: []const u8, arguments: anytype) i64 {
    return unless(name, arguments, error{}).?;
}

/// As `must`, but null for an error of the set `Expected`.
pub fn unless(comptime name: []const u8, arguments: anytype, comptime Expected: type) ?i64 {
    return call(name, arguments) catch |err| {
        inline for (@typeInfo(Expected).error_set.?) |expected| if (err == @field(Error, expected.name)) return null;
        logbook.fail(.corrupt, "shm_{s} gave {t}", .{ name, err });
    };
}

fn parameterTypes(comptime function: anytype) [convention.parameterCount(function)]type {
    var types: [convention.parameterCount(function)]type = undefined;
    for (&types, 0..) |*Type, index| Type.* = convention.CParameter(function, index);
    return types;
}

fn errorOf(status: i64) Error {
    return switch (std.enums.fromInt(convention.Status, status) orelse return error.Corrupt) {
        inline else => |known| @field(Error, @tagName(known)),
    };
}
