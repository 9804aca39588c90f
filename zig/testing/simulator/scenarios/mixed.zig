//! Four processes do everything, in an order drawn from the seed, in a segment that runs full.

const std = @import("std");
const shmpool = @import("shmpool");
const allocation = shmpool.core.allocation;
const Channel = shmpool.channel.Channel;
const Topic = shmpool.channel.Topic;
const os = shmpool.os.os;
const Actor = @import("../Actor.zig");
const files = @import("../files.zig");
const arrays = @import("../model/arrays.zig");
const blocks = @import("../model/blocks.zig");
const bundles = @import("../model/bundles.zig");
const caches = @import("../model/caches.zig");
const channels = @import("../model/channels.zig");
const history = @import("../model/history.zig");
const items = @import("../model/items.zig");
const locks = @import("../model/locks.zig");
const names = @import("../model/names.zig");
const pools = @import("../model/pools.zig");
const topics = @import("../model/topics.zig");
const Scenario = @import("../Scenario.zig");

pub const scenario: Scenario = .{ .name = "mixed", .size = 512 << 10, .setup = setup, .scripts = &.{ work, work, work, work }, .preemptions = &.{}, .seed_count = 1500 };

const operation_count = 60;
const sizes = [_]u64{ 0, 700, 2048, 5000, 16 << 10, 40 << 10, 150 << 10 };
const published = [_][]const u8{ "first", "second" };

var channel_options: Channel.Options = undefined;
var pool_options: pools.Options = undefined;
var topic_options: Topic.Options = undefined;
/// Whether half of the operations are on locks, items, the array, the cache, the topic and bundles.
var is_broad: bool = undefined;
var has_neighbour: bool = undefined;

fn setup(actors: []Actor) !void {
    var generator: std.Random.DefaultPrng = .init(os.random());
    const random = generator.random();
    channel_options = .{ .capacity = random.intRangeAtMost(u32, 1, 3), .redeliver = random.boolean() };
    pool_options = .{ .sizes = &.{ 5000, 40 << 10 } };
    if (random.boolean()) pool_options.buffers_max = 3;
    if (random.boolean()) pool_options.bytes_max = 160 << 10;
    if (random.boolean()) pool_options.idle_bytes_max = 64 << 10;
    topic_options = topics.optionsAtRandom(random);
    is_broad = random.boolean();
    if (is_broad) try locks.setup(&actors[0]);
    if (random.boolean()) for (actors) |*actor| try open(actor);
    if (random.uintLessThan(u8, 4) == 0) files.capacity = files.used() + (400 << 10);
    has_neighbour = random.uintLessThan(u8, 3) == 0;
    if (random.boolean()) files.lock_byte_max = actors.len;
}

fn open(actor: *Actor) !void {
    if (!actor.is_attached) try actor.attach();
    if (actor.channel == null) try channels.open(actor, channel_options);
    if (actor.pool == null) try pools.open(actor, pool_options);
}

fn work(actor: *Actor) !void {
    var generator: std.Random.DefaultPrng = .init(os.random());
    for (0..operation_count) |_| operate(actor, generator.random()) catch |err| switch (err) {
        error.WouldBlock, error.SegmentFull, error.FilesystemFull, error.Ended, error.Removed, error.TooManyAttachments, error.Poisoned => {},
        else => return err,
    };
}

fn operate(actor: *Actor, random: std.Random) !void {
    try open(actor);
    if (is_broad and random.boolean()) return operateOnStructure(actor, random);
    const size = sizes[random.uintLessThan(usize, sizes.len)];
    const name = published[random.uintLessThan(usize, published.len)];
    const known = if (blocks.all.count == 0) null else &blocks.all.items()[blocks.all.count - 1 - random.uintLessThan(usize, @min(8, blocks.all.count))];
    const held = blocks.firstOf(actor);
    switch (random.uintLessThan(u8, 100)) {
        0...9 => _ = try blocks.allocate(actor, size),
        10...17 => _ = try pools.tryAcquire(actor, size),
        18...19 => _ = try pools.acquire(actor, size),
        20...41 => try blocks.release(actor, held orelse return),
        42...47 => _ = try blocks.retain(actor, known orelse return),
        48...57 => try channels.trySend(actor, try blocks.allocate(actor, 2048)),
        58...59 => try channels.send(actor, try pools.tryAcquire(actor, size)),
        60...69 => _ = try channels.tryReceive(actor),
        70...71 => _ = try channels.receive(actor),
        72...75 => _ = try names.publish(actor, name, (held orelse return).block, random.boolean()),
        76...78 => _ = try names.lookup(actor, name),
        79...81 => _ = try names.unpublish(actor, name),
        82...84 => try names.park(actor, (held orelse return).block, if (random.boolean()) null else 1_000_000),
        85...89 => _ = try names.adopt(actor, known orelse return),
        90...93 => actor.recover(),
        94...95 => {
            _ = allocation.trim(actor.attachment, true);
            // Another file takes what was given back, or lets go of it.
            if (has_neighbour) files.capacity = if (random.boolean()) files.used() else std.math.maxInt(u64);
        },
        96 => try allocation.reserve(actor.attachment, size),
        97 => actor.expectSound(),
        98 => actor.detach(),
        else => {
            try pools.close(actor);
            try pools.remove(actor);
        },
    }
}

fn operateOnStructure(actor: *Actor, random: std.Random) !void {
    switch (random.uintLessThan(u8, 12)) {
        0...1 => {
            const request = locks.firstOf(actor) orelse try locks.enqueue(actor, .atRandom(random));
            if (request.granted_at == history.never and random.uintLessThan(u8, 4) != 0) try locks.attempt(actor, request) else try locks.release(actor, request);
        },
        2...3 => try operateOnItems(actor, random),
        4 => {
            if (actor.opened.array == null) try arrays.open(actor);
            if (random.boolean()) try arrays.push(actor) else try arrays.readAll(actor);
        },
        5...7 => {
            if (actor.opened.cache == null) try caches.open(actor, .{ .bytes_max = 6144, .may_evict = true, .is_cramped = true });
            try caches.operateAtRandom(actor, random, &.{ 0, 2048, 4096 });
        },
        8...10 => {
            if (actor.opened.topic == null) try topics.open(actor, topic_options);
            if (random.boolean()) return topics.tryPublish(actor, try blocks.allocate(actor, 2048));
            if (topics.subscriberOf(actor) == null) return topics.subscribe(actor, random.uintAtMost(u64, 3));
            if (random.uintLessThan(u8, 8) == 0) try topics.unsubscribe(actor) else _ = try topics.tryReceive(actor);
        },
        else => {
            if (actor.opened.bundles == null) try bundles.open(actor, channel_options.redeliver);
            if (random.boolean()) return bundles.receive(actor, random.uintAtMost(usize, bundles.part_count));
            try bundles.send(actor, .{ (blocks.firstOf(actor) orelse return).block, (try blocks.allocate(actor, 700)).block });
        },
    }
}

fn operateOnItems(actor: *Actor, random: std.Random) !void {
    if (actor.opened.items == null) try items.open(actor, 3);
    const known = items.all.items();
    if (known.len == 0 or random.uintLessThan(u8, 3) == 0) {
        _ = try items.insert(actor, if (random.uintLessThan(u8, 4) == 0) .caller else .pool);
        return;
    }
    const item = &known[known.len - 1 - random.uintLessThan(usize, @min(3, known.len))];
    switch (random.uintLessThan(u8, 5)) {
        0...1 => try items.free(actor, item, .free),
        2 => try items.free(actor, item, .take),
        3 => try items.borrow(actor, item),
        else => try items.scan(actor),
    }
}
