//! The list of exports: every public function of these files, under its file's prefix.
//!
//! A file may also declare `tables`, with the enums, structs of doubles and integers that the generator copies to
//! `lib/ffi/symbols.ts`.

const std = @import("std");

pub const groups = .{
    .{ "shm_", @import("segments.zig") },
    .{ "shm_", @import("blocks.zig") },
    .{ "shm_pool_", @import("pools.zig") },
    .{ "shm_channel_", @import("channels.zig") },
    .{ "shm_queue_", @import("queues.zig") },
    .{ "shm_message_", @import("messages.zig") },
    .{ "shm_service_", @import("services.zig") },
    .{ "shm_lock_", @import("locks.zig") },
    .{ "shm_item_", @import("items.zig") },
    .{ "shm_array_", @import("arrays.zig") },
    .{ "shm_cache_", @import("caches.zig") },
    .{ "shm_map_", @import("maps.zig") },
    .{ "shm_topic_", @import("topics.zig") },
    .{ "shm_tool_", @import("tools.zig") },
    .{ "shm_store_", @import("stores.zig") },
    .{ "shm_run_", @import("runs.zig") },
    .{ "shm_worker_", @import("workers.zig") },
    .{ "shm_wait_", @import("waits.zig") },
};

pub const Export = struct { name: []const u8, file: type, declaration: []const u8 };

pub const all: []const Export = list: {
    @setEvalBranchQuota(100_000);
    var list: []const Export = &.{};
    for (groups) |group| {
        for (std.meta.declarations(group[1])) |declaration| {
            if (@typeInfo(@TypeOf(@field(group[1], declaration.name))) != .@"fn") continue;
            list = list ++ [_]Export{.{ .name = group[0] ++ declaration.name, .file = group[1], .declaration = declaration.name }};
        }
    }
    break :list list;
};
