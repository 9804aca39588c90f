//! Every operation on locks, items, arrays, caches, maps, topics, bundles, queues and services, for the test of damage.

const std = @import("std");
const shmpool = @import("shmpool");
const Array = shmpool.array.Array;
const Attachment = shmpool.core.Attachment;
const Cache = shmpool.cache.Cache;
const ledgers = shmpool.cache.ledgers;
const maps = shmpool.cache.maps;
const writes = shmpool.cache.writes;
const Call = shmpool.calls.Call;
const calling = shmpool.calls.calling;
const Service = shmpool.calls.Service;
const serving = shmpool.calls.serving;
const bundles = shmpool.channel.bundles;
const Channel = shmpool.channel.Channel;
const messages = shmpool.channel.messages;
const Queue = shmpool.channel.Queue;
const Topic = shmpool.channel.Topic;
const Heap = shmpool.heap.Heap;
const locks = shmpool.locks.locks;
const named_locks = shmpool.locks.named;
const directory = shmpool.names.directory;
const objects = shmpool.names.objects;
const items = shmpool.pool.items;
const registry = shmpool.pool.registry;
const reference = shmpool.core.reference;
const Spares = shmpool.core.Spares;

const Structures = @This();

const name = "structure";
const dead_letter_name = name ++ ".dead";
const spaces = [_]directory.Space{ .array, .cache, .topic, .channel, .map, .queue, .service, .slot_pool };
const value: [700]u8 = @splat('7');

attachment: *Attachment,
random: std.Random,
/// For each space but the last.
opened: [spaces.len - 1]?objects.Opened = @splat(null),
pool: ?registry.Opened = null,
requests: [4]u64 = @splat(0),
subscription: u64 = 0,
leases: [3]u64 = @splat(0),
keepers: [3]u64 = @splat(0),
/// The requests of the calls that this attachment is running.
running: [3]u64 = @splat(0),

pub const Action = enum { lock, store, push, write, publish, subscribe, send, write_map, send_job, take_job, call, serve, unlock, free, resize, read, receive, take_parts, read_map, end_job, end_call, remove };

/// The actions before this one only add to a segment.
pub const building_count = @intFromEnum(Action.unlock);

pub fn open(self: *Structures) !void {
    const makers = .{
        Array.Options{ .element_size = value.len, .description = "layout" },
        Cache.Options{ .bytes_max = 4096 },
        Topic.Options{ .capacity = 3, .history = 1, .drops = false },
        Channel.Options{ .capacity = 3, .redeliver = self.random.boolean() },
        Cache.Options{ .bytes_max = 4096, .use = if (self.random.boolean()) .keeping_map else .evicting_map },
        Queue.Options{ .name = name, .capacity = 3, .attempts = if (self.random.boolean()) 2 else Queue.unlimited, .dead_letter = dead_letter_name },
        Service.Options{ .capacity = 3 },
    };
    inline for (makers, 0..) |maker, index| {
        if (self.opened[index]) |old| reference.release(self.attachment, old.link, .of(self.attachment)) catch {};
        self.opened[index] = null;
        self.opened[index] = try objects.open(self.attachment, .{ .space = spaces[index], .name = name }, maker);
        std.mem.doNotOptimizeAway(objects.descriptionOf(self.opened[index].?.object));
    }
    try Spares.keep(self.attachment, Spares.overwrite_count);
    if (self.pool) |old| registry.close(self.attachment, old) catch {};
    self.pool = null;
    self.pool = try registry.open(self.attachment, .{ .space = .slot_pool, .name = name }, .{ .settings = &items.settingsFor(value.len, 40) });
}

pub fn handleOf(self: *const Structures, comptime space: directory.Space) u64 {
    return (self.opened[comptime std.mem.indexOfScalar(directory.Space, &spaces, space).?] orelse return 0).object.handle;
}

fn release(self: *Structures, handle: u64) !void {
    try reference.release(self.attachment, self.attachment.locate(handle) orelse return, .of(self.attachment));
}

/// `block` is the handle of some block that the attachment was given.
pub fn act(self: *Structures, action: Action, block: u64) !void {
    switch (action) {
        .lock, .unlock => try self.actOnLocks(action, block),
        .store, .free => try self.actOnItems(action),
        .push, .resize => try self.actOnArray(action),
        .write, .read => try self.actOnCache(action, block),
        .publish, .subscribe, .receive => try self.actOnTopic(action, block),
        .send, .take_parts => try self.actOnBundles(action, block),
        .write_map, .read_map => try self.actOnMap(action),
        .send_job, .take_job, .end_job => try self.actOnQueue(action, block),
        .call, .end_call => try self.actAsCaller(action),
        .serve => try self.actAsServer(),
        .remove => {
            _ = try objects.remove(self.attachment, .{ .space = spaces[self.random.uintLessThan(usize, spaces.len)], .name = name });
            try self.open();
        },
    }
}

fn actOnLocks(self: *Structures, action: Action, block: u64) !void {
    const request = &self.requests[self.random.uintLessThan(usize, self.requests.len)];
    if (action == .unlock) return self.release(request.*);
    const start = self.random.uintLessThan(u64, 40);
    // The cache is a subject that all attachments have in common.
    const subject = if (self.random.boolean()) block else self.handleOf(.cache);
    const mode: locks.Mode = @enumFromInt(self.random.uintAtMost(u32, 2));
    const is_named = self.random.uintLessThan(u8, 4) == 0;
    const claim: locks.Claim = if (is_named) try named_locks.claimOf(self.attachment, name, mode) else .{ .subject = subject, .start = start, .end = start + 5, .mode = mode };
    const place = try locks.enqueue(self.attachment, claim);
    request.* = place.handle;
    _ = try locks.attempt(self.attachment, place, self.random.boolean());
    _ = try locks.isOpenToJoin(self.attachment, place);
}

fn actOnItems(self: *Structures, action: Action) !void {
    const pool = (self.pool orelse return).pool;
    if (action == .store) return std.mem.doNotOptimizeAway(try items.store(self.attachment, pool, &value, 1));
    _ = items.census(self.attachment, pool, value.len);
    if (self.random.uintLessThan(u8, 8) == 0) try items.grow(self.attachment, pool, value.len, 1);
    var walk: Heap.BlockWalk = .init(&self.attachment.data, 0);
    while (try items.next(self.attachment, pool, &walk)) |found| switch (self.random.uintLessThan(u8, 4)) {
        0 => try items.free(self.attachment, pool, found.place.handle),
        1 => try self.release((try items.take(self.attachment, pool, found.place.handle)).place.handle),
        else => {},
    };
}

fn actOnArray(self: *Structures, action: Action) !void {
    const array: Array = try .at(self.attachment, self.handleOf(.array));
    // The exports refuse an array whose elements are not the caller's.
    if (array.element_size != value.len) return;
    if (action == .push) return std.mem.doNotOptimizeAway(try array.push(self.attachment, &value));
    _ = array.capacity();
    try array.setLength(self.attachment, self.random.uintLessThan(u64, 30));
    try array.set(self.attachment, self.random.uintLessThan(u64, 10), &value);
    _ = try array.offsetOf(self.attachment, self.random.uintLessThan(u64, 30));
}

fn actOnCache(self: *Structures, action: Action, block: u64) !void {
    const attachment = self.attachment;
    const cache: Cache = try .at(attachment, self.handleOf(.cache));
    const key = cache.key(value[0..self.random.uintLessThan(usize, 12)], .bytes);
    const bytes = value[0..if (self.random.boolean()) 2 else value.len];
    var buffer: [value.len]u8 = undefined;
    if (action == .write) return switch (self.random.uintLessThan(u8, 4)) {
        0 => _ = try writes.increment(cache, attachment, key, 1, std.math.maxInt(u64)),
        1 => _ = try writes.set(cache, attachment, key, .{ .block = .{ .handle = block & ~Heap.system_bit, .start = 0, .length = 5 } }, 1, .always),
        2 => _ = try writes.set(cache, attachment, key, .{ .bytes = bytes }, 0, .{ .equal = bytes }),
        else => _ = try writes.set(cache, attachment, key, .{ .bytes = bytes }, 0, .always),
    };
    _ = ledgers.steadyTotal(cache, attachment);
    switch (self.random.uintLessThan(u8, 9)) {
        0...1 => _ = try cache.read(attachment, key, &buffer),
        2...3 => try self.release((try cache.borrow(attachment, key)).handle),
        4...5 => _ = try cache.delete(attachment, key),
        6...7 => for (0..cache.heads.len) |index| std.mem.doNotOptimizeAway(try cache.listKeys(attachment, @intCast(index), buffer[0..20])),
        else => try cache.clear(attachment),
    }
}

fn actOnMap(self: *Structures, action: Action) !void {
    const attachment = self.attachment;
    const map: Cache = try .at(attachment, self.handleOf(.map));
    const key = map.key(value[0..self.random.uintLessThan(usize, 12)], .text);
    const bytes = value[0..if (self.random.boolean()) 2 else value.len];
    const times = [_]u64{ 0, 2, std.math.maxInt(u64) };
    const deadline = times[self.random.uintLessThan(usize, times.len)];
    const stale_for = times[self.random.uintLessThan(usize, times.len)];
    var buffer: [value.len]u8 = undefined;
    if (action == .write_map) return switch (self.random.uintLessThan(u8, 6)) {
        0 => _ = try writes.touch(map, attachment, key, deadline),
        1 => {
            const found = try maps.read(map, attachment, key, .{}, &buffer);
            _ = try maps.replace(map, attachment, key, if (found) |entry| entry.version else null, bytes, deadline);
        },
        2 => {
            const reservation = try maps.reserve(map, attachment, key) orelse return;
            if (self.random.boolean()) try maps.fill(map, attachment, key, reservation, bytes, deadline, stale_for);
        },
        3 => try maps.announce(map, attachment, key, bytes),
        else => {
            // The segment is never full here, so nothing else would lead through the spares.
            attachment.spares.shortcuts_left = self.random.uintAtMost(u8, 1);
            _ = try writes.set(map, attachment, key, .{ .bytes = bytes }, deadline, .always);
        },
    };
    switch (self.random.uintLessThan(u8, 8)) {
        0...1 => _ = (try maps.read(map, attachment, key, .{ .stale_for = stale_for }, &buffer) orelse return).watch.isCurrent(map),
        2 => _ = try map.delete(attachment, key),
        3 => _ = try maps.size(map, attachment),
        4 => try maps.cancel(map, attachment, key, try maps.reservationOf(map, attachment, key), stale_for),
        5 => _ = try maps.readOutcome(map, attachment, key, null, &buffer),
        6 => try maps.forgetOutcome(map, attachment, key),
        else => try map.clear(attachment),
    }
}

fn actOnQueue(self: *Structures, action: Action, block: u64) !void {
    const attachment = self.attachment;
    const dead_letters = if (self.random.uintLessThan(u8, 4) == 0) try Queue.open(attachment, .{ .name = dead_letter_name }, true) else null;
    defer if (dead_letters) |opened| self.release(opened.link.handle) catch {};
    const queue: Queue = try .at(attachment, if (dead_letters) |opened| opened.object.handle else self.handleOf(.queue));
    if (action == .send_job) {
        const part_count = self.random.uintAtMost(u64, 1);
        const message = try messages.create(attachment, &value, part_count);
        errdefer self.release(message.handle) catch {};
        if (part_count != 0) try messages.add(attachment, message, 1, block, .{});
        return queue.send(attachment, message);
    }
    const held = &self.leases[self.random.uintLessThan(usize, self.leases.len)];
    if (action == .take_job) {
        const lease = try queue.receive(attachment);
        held.* = lease.handle;
        std.mem.doNotOptimizeAway(std.hash.Wyhash.hash(0, (try messages.open(attachment, lease)).body));
        return if (self.random.boolean()) queue.fail(attachment, lease, .retry);
    }
    switch (self.random.uintLessThan(u8, 8)) {
        0...1 => try self.release(held.*),
        2...4 => try queue.fail(attachment, attachment.locateLive(held.*) orelse return, self.random.enumValue(Queue.Failure)),
        5...6 => _ = try queue.length(attachment),
        else => if (self.random.boolean()) try queue.channel.end(attachment) else {
            _ = try objects.remove(attachment, .{ .space = .queue, .name = dead_letter_name });
        },
    }
}

/// A body that lies in the call's own block, or one that is too long for that.
fn someBody(self: *Structures) Call.Body {
    const long: *const [Call.inline_input_max + 1]u8 = &@splat('7');
    return .{ .bytes = long[0..if (self.random.boolean()) 2 else long.len] };
}

fn readBody(self: *Structures, body: Call.Body) !void {
    const bytes = if (body == .bytes) body.bytes else (try messages.open(self.attachment, body.message)).body;
    std.mem.doNotOptimizeAway(std.hash.Wyhash.hash(0, bytes));
}

fn actAsCaller(self: *Structures, action: Action) !void {
    const attachment = self.attachment;
    const service: Service = try .at(attachment, self.handleOf(.service));
    const held = &self.keepers[self.random.uintLessThan(usize, self.keepers.len)];
    var options: calling.Options = .{ .attempts = 2, .is_stream = self.random.boolean(), .notice = 1 };
    if (attachment.locateLive(held.*)) |keeper| {
        if (action == .end_call) return calling.close(service, attachment, keeper, .cancelled);
        switch (try calling.poll(service, attachment, keeper)) {
            .unsent, .late => {
                const request = try calling.submit(service, attachment, keeper, if (self.random.uintLessThan(u8, 4) == 0) 0 else null);
                return std.mem.doNotOptimizeAway(calling.progress(attachment, request));
            },
            .item => |body| {
                try self.readBody(body);
                return calling.consume(service, attachment, keeper);
            },
            .answer => |found| {
                try self.readBody(found.body);
                if (found.is_spare) options.spare = keeper else try calling.close(service, attachment, keeper, .none);
            },
        }
    }
    const keeper = try calling.create(attachment, name, self.someBody(), options);
    held.* = keeper.handle;
    _ = try calling.submit(service, attachment, keeper, null);
}

fn actAsServer(self: *Structures) !void {
    const attachment = self.attachment;
    const service: Service = try .at(attachment, self.handleOf(.service));
    const held = &self.running[self.random.uintLessThan(usize, self.running.len)];
    var numbers: [Service.notice_count]u16 = undefined;
    _ = service.collect(attachment, &numbers);
    const request = attachment.locateLive(held.*) orelse {
        const started = try serving.take(service, attachment, 2);
        held.* = started.request.handle;
        return self.readBody(started.input);
    };
    _ = try serving.withdrawal(attachment, request);
    switch (self.random.uintLessThan(u8, 4)) {
        0 => try serving.yield(service, attachment, request, self.someBody()),
        // To the caller this is a server's death.
        1 => try self.release(held.*),
        else => try serving.answer(service, attachment, request, .value, self.someBody()),
    }
}

fn actOnTopic(self: *Structures, action: Action, block: u64) !void {
    const attachment = self.attachment;
    const topic: Topic = try .at(attachment, self.handleOf(.topic));
    var missed: u64 = 0;
    _ = topic.subscriberCount(attachment);
    switch (action) {
        .publish => try topic.publish(attachment, .{ .reference = attachment.locate(block) orelse return, .block = block, .range = .{}, .keep = true }, self.random.boolean()),
        .subscribe => {
            self.release(self.subscription) catch {};
            self.subscription = (try topic.subscribe(attachment, 1)).handle;
        },
        else => try self.release((try topic.receive(attachment, attachment.locateLive(self.subscription) orelse return, &missed)).handle),
    }
}

fn actOnBundles(self: *Structures, action: Action, block: u64) !void {
    const attachment = self.attachment;
    const channel: Channel = try .at(attachment, self.handleOf(.channel));
    const held = if (action == .send) try bundles.create(attachment, 3) else try channel.receive(attachment);
    defer self.release(held.handle) catch {};
    if (action == .take_parts) return self.release((try bundles.part(attachment, held, self.random.uintLessThan(u64, 4))).handle);
    for (0..3) |index| try bundles.put(attachment, held, index, block, .{});
    try channel.send(attachment, .{ .reference = held, .block = held.handle, .range = .{}, .keep = false });
}
