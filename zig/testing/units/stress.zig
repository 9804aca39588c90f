//! Real threads on real memory, which the simulator's one-at-a-time steps cannot stand in for.

const std = @import("std");
const shmpool = @import("shmpool");
const allocation = shmpool.core.allocation;
const Array = shmpool.array.Array;
const Attachment = shmpool.core.Attachment;
const Cache = shmpool.cache.Cache;
const writes = shmpool.cache.writes;
const bundles = shmpool.channel.bundles;
const Channel = shmpool.channel.Channel;
const Topic = shmpool.channel.Topic;
const Place = shmpool.heap.Heap.Place;
const locks = shmpool.locks.locks;
const directory = shmpool.names.directory;
const objects = shmpool.names.objects;
const items = shmpool.pool.items;
const registry = shmpool.pool.registry;
const reference = shmpool.core.reference;
const Segment = @import("Segment.zig");

const thread_count = 4;
const round_count = 40_000;
const channel_key: directory.Key = .{ .space = .channel, .name = "channel" };
const name_key: directory.Key = .{ .space = .published, .name = "latest" };

const Worker = struct {
    attachment: *Attachment,
    number: u8,
    sent: u64 = 0,
    received: u64 = 0,
    /// For each sender, one more than the last of its messages seen here.
    next_from: [thread_count]u64 = @splat(0),
    result: anyerror!void = {},

    fn run(self: *Worker) void {
        self.result = self.work();
    }

    fn work(self: *Worker) !void {
        const attachment = self.attachment;
        var generator: std.Random.DefaultPrng = .init(self.number);
        const random = generator.random();
        const channel = try openChannel(attachment);
        const pool = (try registry.open(attachment, .{ .space = .pool, .name = "pool" }, .{ .settings = &Segment.poolSettings(&.{ 256, 40_000 }, 6, 100_000) })).pool;
        for (0..round_count) |_| {
            const size = 8 * random.intRangeAtMost(u64, 1, if (random.uintLessThan(u8, 16) == 0) 4000 else 32);
            const handle = if (pool.acquire(attachment, size, 0)) |buffer| buffer.place.handle else |err| found: {
                if (err != error.WouldBlock) return err;
                break :found try allocation.allocate(attachment, size, .held);
            };
            try self.send(channel, attachment.locate(handle).?, random.uintLessThan(u8, 8) == 0);
            if (random.uintLessThan(u8, 8) != 0) _ = try self.receive(channel);
            if (try directory.retain(attachment, name_key)) |link| _ = try self.consume(link);
            if (random.uintLessThan(u16, 2000) == 0) _ = allocation.trim(attachment, true);
        }
    }

    fn send(self: *Worker, channel: Channel, place: Place, publish: bool) !void {
        @memset(try words(place), self.sent * thread_count + self.number);
        if (publish) try directory.insert(self.attachment, name_key, place.handle, .{ .if_present = .replace });
        channel.send(self.attachment, .{ .reference = place, .block = place.handle, .range = .{}, .keep = false }) catch |err| {
            return if (err == error.WouldBlock) reference.release(self.attachment, place, .of(self.attachment)) else err;
        };
        self.sent += 1;
    }

    fn receive(self: *Worker, channel: Channel) !bool {
        const word = try self.consume(channel.receive(self.attachment) catch |err| return if (err == error.WouldBlock) false else err);
        try std.testing.expect(word / thread_count >= self.next_from[word % thread_count]);
        self.next_from[word % thread_count] = word / thread_count + 1;
        self.received += 1;
        return true;
    }

    /// Returns the word that the block is filled with.
    fn consume(self: *Worker, held: Place) !u64 {
        const found = try words((try reference.open(self.attachment, held)).block);
        const word = found[0];
        try std.testing.expect(std.mem.allEqual(u64, found, word));
        try reference.release(self.attachment, held, .of(self.attachment));
        return word;
    }
};

fn words(place: Place) ![]u64 {
    return @ptrCast(@alignCast(try Segment.payload(place)));
}

fn openChannel(attachment: *Attachment) !Channel {
    const opened = try objects.open(attachment, channel_key, Channel.Options{ .capacity = 7, .redeliver = false });
    return .at(attachment, opened.object.handle);
}

test "threads that share a pool, a channel and a name lose, mix up and leak nothing" {
    const segment: Segment = .init(64 << 20);
    const last = try segment.attach();
    defer Segment.detach(last);
    var workers: [thread_count]Worker = undefined;
    {
        defer segment.unlink();
        for (&workers, 0..) |*worker, number| worker.* = .{ .attachment = try segment.attach(), .number = @intCast(number) };
    }
    var threads: [thread_count]std.Thread = undefined;
    for (&threads, &workers) |*thread, *worker| thread.* = try .spawn(.{}, Worker.run, .{worker});
    for (threads) |thread| thread.join();
    for (workers) |worker| try worker.result;
    const channel = try openChannel(workers[0].attachment);
    while (try workers[0].receive(channel)) {}
    var balance: u64 = 0;
    for (workers) |worker| {
        balance +%= worker.sent -% worker.received;
        Segment.detach(worker.attachment);
    }
    try std.testing.expectEqual(0, balance);
    _ = try directory.remove(last, name_key);
    _ = try objects.remove(last, channel_key);
    _ = try objects.remove(last, .{ .space = .pool, .name = "pool" });
    try Segment.expectEmpty(last);
}

/// A thread that uses every structure in each round.
const StructureWorker = struct {
    worker: Worker,
    common: *Common,
    random: std.Random = undefined,

    const tour_count = 10_000;
    const name = "toured";

    const Common = struct {
        /// Written plainly, under the lock.
        locked_count: u64 = 0,
        token: std.atomic.Value(u64) = .init(0),
        stored: std.atomic.Value(u64) = .init(0),
        taken: std.atomic.Value(u64) = .init(0),
    };

    fn run(self: *StructureWorker) void {
        self.worker.result = self.work();
    }

    fn open(attachment: *Attachment, space: directory.Space, key: []const u8, maker: anytype) !u64 {
        return (try objects.open(attachment, .{ .space = space, .name = key }, maker)).object.handle;
    }

    fn openArray(attachment: *Attachment) !Array {
        return .at(attachment, try open(attachment, .array, name, Array.Options{ .element_size = 8, .description = "" }));
    }

    fn openCache(attachment: *Attachment, key: []const u8) !Cache {
        return .at(attachment, try open(attachment, .cache, key, Cache.Options{ .bytes_max = 16 << 10 }));
    }

    fn work(self: *StructureWorker) !void {
        const attachment = self.worker.attachment;
        var generator: std.Random.DefaultPrng = .init(self.worker.number);
        self.random = generator.random();
        const array = try openArray(attachment);
        const cache = try openCache(attachment, name);
        const counters = try openCache(attachment, "counters");
        const topic: Topic = try .at(attachment, try open(attachment, .topic, name, Topic.Options{ .capacity = 5, .history = 2, .drops = true }));
        const subscription = try topic.subscribe(attachment, 0);
        const channel = try openChannel(attachment);
        const pool = (try registry.open(attachment, .{ .space = .slot_pool, .name = name }, .{ .settings = &items.settingsFor(64, null) })).pool;
        for (0..tour_count) |round| {
            const word = round * thread_count + self.worker.number;
            _ = try array.push(attachment, std.mem.asBytes(&word));
            _ = try writes.increment(counters, attachment, counters.key(name, .bytes), 1, 0);
            if (round % 16 == 0) try self.countUnderLock();
            try self.useCache(cache, word);
            try self.useItems(pool, word);
            try self.broadcast(topic, subscription, channel, word);
        }
    }

    fn countUnderLock(self: *StructureWorker) !void {
        const attachment = self.worker.attachment;
        const request = try locks.enqueue(attachment, .{ .subject = 1, .mode = .load });
        while (true) : (std.Thread.yield() catch {}) {
            if (locks.attempt(attachment, request, false)) |_| break else |err| if (err != error.WouldBlock) return err;
        }
        self.common.locked_count += 1;
        try reference.release(attachment, request, .of(attachment));
    }

    /// A value is one word repeated, whose low byte is its key.
    fn useCache(self: *StructureWorker, cache: Cache, word: u64) !void {
        const attachment = self.worker.attachment;
        const which = self.random.uintLessThan(u8, 24);
        const key = cache.key((&which)[0..1], .bytes);
        var value: [256]u64 = @splat(word << 8 | which);
        switch (self.random.uintLessThan(u8, 8)) {
            0 => _ = try cache.delete(attachment, key),
            1...3 => _ = try writes.set(cache, attachment, key, .{ .bytes = std.mem.sliceAsBytes(value[self.random.int(u8)..]) }, 0, .always),
            else => {
                const length = cache.read(attachment, key, std.mem.asBytes(&value)) catch |err| return if (err != error.NotFound) err;
                try std.testing.expect(value[0] & 0xff == which and std.mem.allEqual(u64, value[0 .. length / 8], value[0]));
            },
        }
    }

    /// All threads go for the latest token, and then each for its own.
    fn useItems(self: *StructureWorker, pool: anytype, word: u64) !void {
        const attachment = self.worker.attachment;
        const own = try items.store(attachment, pool, std.mem.asBytes(&@as([8]u64, @splat(word))), 0);
        _ = self.common.stored.fetchAdd(1, .monotonic);
        for ([_]u64{ self.common.token.swap(own, .acq_rel), own }) |token| {
            const found = items.take(attachment, pool, token) catch |err| if (err == error.StaleHandle or err == error.NotAToken) continue else return err;
            _ = self.common.taken.fetchAdd(1, .monotonic);
            _ = try self.worker.consume(found.place);
        }
    }

    /// One block goes into a bundle, twice, and to the topic.
    fn broadcast(self: *StructureWorker, topic: Topic, subscription: Place, channel: Channel, word: u64) !void {
        const attachment = self.worker.attachment;
        const block = attachment.locate(try allocation.allocate(attachment, 64, .held)).?;
        @memset(try words(block), word);
        const bundle = try bundles.create(attachment, 2);
        for (0..2) |index| try bundles.put(attachment, bundle, index, block.handle, .{});
        // Each thread receives as many as it sends, so the ring is never full, or empty for a receiver.
        try channel.send(attachment, .{ .reference = bundle, .block = bundle.handle, .range = .{}, .keep = false });
        try topic.publish(attachment, .{ .reference = block, .block = block.handle, .range = .{}, .keep = false }, true);
        const received = try channel.receive(attachment);
        _ = try self.worker.consume(try bundles.part(attachment, received, word % 2));
        try reference.release(attachment, received, .of(attachment));
        var missed: u64 = 0;
        while (topic.receive(attachment, subscription, &missed)) |link| {
            const found = try self.worker.consume(link);
            try std.testing.expect(found / thread_count >= self.worker.next_from[found % thread_count]);
            self.worker.next_from[found % thread_count] = found / thread_count + 1;
        } else |err| if (err != error.WouldBlock) return err;
    }

    fn expectTotals(attachment: *Attachment, common: *const Common) !void {
        const total = thread_count * tour_count;
        try std.testing.expectEqual(total / 16, common.locked_count);
        try std.testing.expectEqual(common.stored.raw, common.taken.raw);
        const counters = try openCache(attachment, "counters");
        try std.testing.expectEqual(total, try writes.increment(counters, attachment, counters.key(name, .bytes), 0, 0));
        const array = try openArray(attachment);
        try std.testing.expectEqual(total, array.length());
        var counts: [thread_count]u64 = @splat(0);
        for (0..total) |index| {
            const word = std.mem.bytesToValue(u64, attachment.data.data[try array.offsetOf(attachment, index)..][0..8]);
            try std.testing.expectEqual(counts[word % thread_count], word / thread_count);
            counts[word % thread_count] += 1;
        }
    }
};

test "threads that share locks, items, an array, caches, a topic and bundles lose, tear and leak nothing" {
    const segment: Segment = .init(64 << 20);
    const last = try segment.attach();
    defer Segment.detach(last);
    var common: StructureWorker.Common = .{};
    var members: [thread_count]StructureWorker = undefined;
    {
        defer segment.unlink();
        for (&members, 0..) |*member, number| member.* = .{ .worker = .{ .attachment = try segment.attach(), .number = @intCast(number) }, .common = &common };
    }
    var threads: [thread_count]std.Thread = undefined;
    for (&threads, &members) |*thread, *member| thread.* = try .spawn(.{}, StructureWorker.run, .{member});
    for (threads) |thread| thread.join();
    for (members) |member| try member.worker.result;
    try Segment.expectSound(last);
    try StructureWorker.expectTotals(members[0].worker.attachment, &common);
    for (members) |member| Segment.detach(member.worker.attachment);
    for ([_]directory.Space{ .array, .cache, .topic, .slot_pool }) |space| _ = try objects.remove(last, .{ .space = space, .name = StructureWorker.name });
    _ = try objects.remove(last, .{ .space = .cache, .name = "counters" });
    _ = try objects.remove(last, channel_key);
    try Segment.expectEmpty(last);
}
