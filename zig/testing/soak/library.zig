//! The built library, called through the exports that JavaScript uses, so that the soak kills the shipped code.

const std = @import("std");
const shmpool = @import("shmpool");
const convention = shmpool.abi.convention;
const exports = shmpool.abi.exports;
const Session = shmpool.abi.Session;
const Error = shmpool.base.errors.Error;
const Leases = shmpool.core.recovery.Leases;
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
    session = @intCast(must("open", .{ name.ptr, name.len, 1, size, 1, -1, -1, 0 }));
    const data: [*]u8 = @ptrFromInt(@as(usize, @intFromFloat(reply.address)));
    _ = must("lend_scratch", .{@as([*]u8, @ptrCast(&scratch))});
    return data;
}

pub fn close() void {
    const result = if (isFirstRelease()) callAs("close", &.{u32}, i32, .{session}) else call("close", .{ session, @intFromEnum(Leases.release) });
    _ = result catch |err| logbook.fail(.corrupt, "shm_close gave {t}", .{err});
}

/// Opens a named structure, and creates it if it is missing.
pub fn openStructure(comptime function: []const u8, name: []const u8, options: anytype) i64 {
    if (!isFirstRelease()) return must(function, .{ name.ptr, name.len, 1 } ++ options);
    const current_form = @field(exports.all[comptime indexOf(function)].file, "open");
    const types = comptime parameterTypes(current_form);
    return callAs(function, types[0..3] ++ types[4..], convention.CResult(current_form), .{ session, name.ptr, name.len } ++ options) catch |err| {
        logbook.fail(.corrupt, "shm_{s} gave {t}", .{ function, err });
    };
}

/// The first release's exports for opening a structure have no `create` parameter, and its `shm_close` has no `leases`.
pub fn isFirstRelease() bool {
    return !has("next_name");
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
    const takes_session = types.len > 0 and @typeInfo(@TypeOf(function)).@"fn".params[0].type == *Session;
    return callAs(name, &types, convention.CResult(function), if (takes_session) .{session} ++ arguments else arguments);
}

/// Calls `shm_NAME` as a function with these parameters and this result.
fn callAs(comptime name: []const u8, comptime types: []const type, comptime Result: type, arguments: anytype) Error!i64 {
    if (arguments.len != types.len) @compileError("wrong arguments for " ++ name);
    const index = comptime indexOf(name);
    const Function = @Fn(types, &@splat(.{}), Result, .{ .@"callconv" = .c });
    var converted: std.meta.ArgsTuple(Function) = undefined;
    inline for (arguments, 0..) |argument, at| {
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
