//! With no memory left at all, one process deletes a key of a map while another replaces its value on condition. The key
//! is too far back in its bucket to be struck out. Neither may be refused, and the delete must not be undone.

const std = @import("std");
const shmpool = @import("shmpool");
const allocation = shmpool.core.allocation;
const Cache = shmpool.cache.Cache;
const directory = shmpool.names.directory;
const maps = shmpool.cache.maps;
const objects = shmpool.names.objects;
const Spares = shmpool.core.Spares;
const writes = shmpool.cache.writes;
const Actor = @import("../Actor.zig");
const files = @import("../files.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");

pub const scenario: Scenario = .{
    .name = "map_cramped",
    .setup = setup,
    .scripts = &.{ replace, delete, hoard },
    .check = check,
    .preemptions = &.{1},
    .seed_count = 60,
};

const name: directory.Key = .{ .space = .map, .name = "cramped" };
const hoarder = 2;
const key_count = 12;
/// Few slots of these sizes fit in a span, which keeps the sweeps of a refusal short.
const key_size = 1500;
const value: [1500]u8 = @splat(7);

var cache: Cache = undefined;
var key_bytes: [key_size]u8 = undefined;
var version: u64 = undefined;
var is_deleted: bool = undefined;

fn key() Cache.Key {
    return cache.key(&key_bytes, .bytes);
}

fn cacheOf(actor: *Actor) !Cache {
    return .at(actor.attachment, cache.handle);
}

fn setup(actors: []Actor) !void {
    is_deleted = false;
    for (actors) |*actor| {
        const opened = try objects.open(actor.attachment, name, Cache.Options{ .bytes_max = 64 << 10, .use = .keeping_map });
        cache = try .at(actor.attachment, opened.object.handle);
        try Spares.keep(actor.attachment, Spares.overwrite_count);
    }
    const attachment = actors[hoarder].attachment;
    key_bytes = @splat(0);
    var candidate: u32 = 0;
    for (0..key_count) |_| {
        while (true) {
            candidate += 1;
            key_bytes[0..4].* = @bitCast(candidate);
            if (cache.indexOf(key().hash) == 0) break;
        }
        _ = try writes.set(cache, attachment, key(), .{ .bytes = &value }, 0, .always);
    }
    version = (try cache.find(attachment, key())).?.version();
    // As after an earlier refusal, so that the write is short enough to be preempted at every step.
    actors[0].attachment.spares.shortcuts_left = 1;
    files.capacity = files.used();
    while (allocation.allocate(attachment, 16, .held)) |_| {} else |err| if (err != error.FilesystemFull) return err;
    while (allocation.allocateSystem(attachment, 96, allocation.alignment_default)) |_| {} else |err| if (err != error.FilesystemFull) return err;
}

fn delete(actor: *Actor) !void {
    is_deleted = try (try cacheOf(actor)).delete(actor.attachment, key());
    scheduler.expect(is_deleted, "a key that nobody else deletes was not there", .{});
}

fn replace(actor: *Actor) !void {
    _ = try maps.replace(try cacheOf(actor), actor.attachment, key(), version, &value, 0);
}

fn hoard(_: *Actor) !void {}

fn check(auditor: *Actor) !void {
    const own = try cacheOf(auditor);
    const is_there = try own.find(auditor.attachment, key()) != null;
    scheduler.expect(!is_deleted or !is_there, "a delete and a conditional write both succeeded, and the write came last", .{});
    scheduler.expect(try maps.size(own, auditor.attachment) == @as(u64, key_count - 1) + @intFromBool(is_there), "another key was lost", .{});
    for (0..scenario.scripts.len) |process| {
        if (scheduler.stateOf(@intCast(process)) != .dead) scheduler.kill(@intCast(process));
    }
    auditor.recover();
    _ = try objects.remove(auditor.attachment, name);
}
