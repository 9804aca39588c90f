//! The list of exports: every public function of these files, under its file's prefix.

const std = @import("std");

pub const segments = @import("segments.zig");
pub const pools = @import("pools.zig");

const groups = .{
    .{ "shm_", segments },
    .{ "shm_", @import("blocks.zig") },
    .{ "shm_pool_", pools },
    .{ "shm_channel_", @import("channels.zig") },
    .{ "shm_wait_", @import("waits.zig") },
};

pub const Export = struct { name: []const u8, file: type, declaration: []const u8 };

pub const all: []const Export = list: {
    var list: []const Export = &.{};
    for (groups) |group| {
        for (std.meta.declarations(group[1])) |declaration| {
            if (@typeInfo(@TypeOf(@field(group[1], declaration.name))) != .@"fn") continue;
            list = list ++ [_]Export{.{ .name = group[0] ++ declaration.name, .file = group[1], .declaration = declaration.name }};
        }
    }
    break :list list;
};
