//! Seeded damage to a segment's metadata, followed by every operation. Any result will do, but no
//! panic, no fault and no hang.

const std = @import("std");
const shmpool = @import("shmpool");
const allocation = shmpool.core.allocation;
const Attachment = shmpool.core.Attachment;
const block = shmpool.core.block;
const Channel = shmpool.channel.Channel;
const geometry = shmpool.format.geometry;
const header = shmpool.format.header;
const Heap = shmpool.heap.Heap;
const inspect = shmpool.inspection.inspect;
const Operation = shmpool.core.journal.Operation;
const lifecycle = shmpool.core.lifecycle;
const directory = shmpool.names.directory;
const objects = shmpool.names.objects;
const parking = shmpool.names.parking;
const eviction = shmpool.pool.eviction;
const registry = shmpool.pool.registry;
const usage = shmpool.pool.usage;
const recovery = shmpool.core.recovery;
const reference = shmpool.core.reference;
const verify = shmpool.inspection.verify;
const wake = shmpool.waking.wake;
const Segment = @import("Segment.zig");
const Structures = @import("Structures.zig");

/// Committing the large one takes most of the time, so it is rare.
const sizes = [_]u64{ 10, 600, 5000, 20_000 } ** 8 ++ .{(1 << 20) + 1};
const names = [_][]const u8{ "first", "second" };
const pool_settings = [_]@TypeOf(Segment.poolSettings(&.{}, 0, 0)){
    Segment.poolSettings(&.{ 1000, 40_000 }, 20, 50_000),
    Segment.poolSettings(&.{5000}, std.math.maxInt(u64), std.math.maxInt(u64)),
};

/// An attachment with all that it has been given, used as the bindings would use it.
const User = struct {
    attachment: *Attachment,
    random: std.Random,
    structures: Structures,
    channels: [names.len]?u64 = @splat(null),
    pools: [names.len]?registry.Opened = @splat(null),
    handles: [32]u64 = @splat(0),

    const Action = enum { allocate, acquire, retain, send, receive, publish, lookup, park, open, release, adopt, unpublish, change, pool_admin, channel_admin, remove, memory, look, recover };

    /// The actions before this one only add to a segment.
    const building_count = @intFromEnum(Action.release);

    fn keep(self: *User, handle: u64) void {
        self.handles[self.random.uintLessThan(usize, self.handles.len)] = handle;
    }

    /// Half of the time on the structures. If `is_building`, only what adds to the segment.
    fn actAtRandom(self: *User, is_building: bool) !void {
        if (self.random.boolean()) return self.act(self.draw(Action, if (is_building) building_count else null));
        const action = self.draw(Structures.Action, if (is_building) Structures.building_count else null);
        try self.structures.act(action, self.handles[self.random.uintLessThan(usize, self.handles.len)]);
    }

    fn draw(self: *User, comptime Enum: type, count: ?usize) Enum {
        return @enumFromInt(self.random.uintLessThan(usize, count orelse std.enums.values(Enum).len));
    }

    fn keepLink(self: *User, place: Heap.Place) !void {
        self.keep(place.handle);
        touch((try reference.open(self.attachment, place)).block) catch {};
    }

    fn open(self: *User, which: usize) !void {
        const options: Channel.Options = .{ .capacity = 3, .redeliver = which == 0 };
        const opened = try objects.open(self.attachment, .{ .space = .channel, .name = names[which] }, options);
        self.channels[which] = opened.object.handle;
        if (self.pools[which]) |pool| {
            self.pools[which] = null;
            try registry.close(self.attachment, pool);
        }
        self.pools[which] = try registry.open(self.attachment, .{ .space = .pool, .name = names[which] }, .{ .settings = &pool_settings[which] });
    }

    fn act(self: *User, action: Action) !void {
        const attachment = self.attachment;
        const which = self.random.uintLessThan(usize, names.len);
        const size = sizes[self.random.uintLessThan(usize, sizes.len)];
        const key: directory.Key = .{ .space = .published, .name = names[which] };
        switch (action) {
            .allocate => {
                // This leaves a slot in the magazine, where the next trim or refusal finds it.
                shmpool.heap.magazine.open(&attachment.data);
                try reference.releaseBlock(attachment, try allocation.allocate(attachment, 48, .raw), .{ .role = .raw });
                self.keep(try allocation.allocate(attachment, size, .held));
            },
            .acquire => self.keep((try (self.pools[which] orelse return).pool.acquire(attachment, size, 1)).place.handle),
            .receive => try self.keepLink(try (try Channel.at(attachment, self.channels[which] orelse return)).receive(attachment)),
            .lookup => try self.keepLink(try directory.retain(attachment, key) orelse return),
            .open => try self.open(which),
            .unpublish => _ = try directory.remove(attachment, key),
            .pool_admin => try self.administer((self.pools[which] orelse return).pool),
            .channel_admin => {
                const channel: Channel = try .at(attachment, self.channels[which] orelse return);
                if (self.random.uintLessThan(u8, 4) == 0) try channel.end(attachment) else _ = try channel.length(attachment);
            },
            .remove => _ = try objects.remove(attachment, .{ .space = if (self.random.boolean()) .pool else .channel, .name = names[which] }),
            .memory => if (self.random.boolean()) try allocation.reserve(attachment, size) else std.mem.doNotOptimizeAway(allocation.trim(attachment, true)),
            .look => look(attachment),
            .recover => _ = recovery.run(attachment),
            else => try self.actOnBlock(action, which, key),
        }
    }

    fn actOnBlock(self: *User, action: Action, which: usize, key: directory.Key) !void {
        const attachment = self.attachment;
        const held = attachment.locate(self.handles[self.random.uintLessThan(usize, self.handles.len)]) orelse return;
        if (action == .release) return reference.release(attachment, held, .of(attachment));
        const target = (try reference.open(attachment, held)).block;
        switch (action) {
            .retain => try self.keepLink(try reference.link(attachment, target.handle, .{}, @sizeOf(reference.Link))),
            .send => {
                const channel: Channel = try .at(attachment, self.channels[which] orelse return);
                try channel.send(attachment, .{ .reference = held, .block = target.handle, .range = .{}, .keep = self.random.boolean() });
            },
            .publish => try directory.insert(attachment, key, target.handle, .{ .if_present = .replace }),
            .park => _ = try parking.park(attachment, target.handle, .{}, if (which == 0) null else 1),
            .adopt => try self.keepLink(try parking.adopt(attachment, target.handle)),
            .change => {
                _ = block.transition(attachment, target, null, 49);
                try block.truncate(target, 5);
            },
            else => unreachable,
        }
    }

    fn administer(self: *User, pool: anytype) !void {
        const attachment = self.attachment;
        pool.setDraining(attachment, true);
        pool.setDraining(attachment, false);
        _ = usage.census(attachment, pool.number);
        _ = eviction.trim(attachment, pool.number, if (self.random.boolean()) null else eviction.markTime(attachment, pool.number));
        std.mem.doNotOptimizeAway(usage.kindName(pool.record, try usage.kindNumber(attachment, pool.record, "kind")));
    }
};

/// Whatever range the library reports must be inside the mapping.
fn touch(place: Heap.Place) !void {
    const start = try place.offset();
    if (start + place.capacity() > place.heap.layout.page_count * geometry.page_size) @panic("a block reaches outside the data area");
}

fn look(attachment: *Attachment) void {
    var text: [256]u8 = undefined;
    var problems: verify.Problems = .{ .text = &text };
    verify.check(attachment, &problems);
    _ = inspect.stats(attachment);
    var walk: Heap.BlockWalk = .init(&attachment.system, 0);
    while (inspect.nextLink(&walk)) |link| _ = directory.Entry.key(link.place) catch {};
    _ = wake.sleep(attachment, wake.arm(attachment) +% 2, 0);
}

/// The words of metadata that are in use, in groups, so that the few words of a header are hit as
/// often as the many slots.
const Targets = struct {
    groups: [8]std.ArrayList(*u64) = @splat(.empty),

    fn add(self: *Targets, allocator: std.mem.Allocator, group: usize, bytes: []u8, zeros: bool) !void {
        for (@as([]u64, @ptrCast(@alignCast(bytes)))) |*word| {
            if (zeros or word.* != 0) try self.groups[group].append(allocator, word);
        }
    }

    fn of(allocator: std.mem.Allocator, attachment: *Attachment) !Targets {
        var self: Targets = .{};
        const head = std.mem.asBytes(attachment.header);
        try self.add(allocator, 0, head[@sizeOf(header.Identity)..][0..40], true);
        try self.add(allocator, 0, head[@sizeOf(header.Identity)..], false);
        try self.add(allocator, 0, std.mem.asBytes(&attachment.header.sleeper_sets[0]), true);
        for (attachment.recordsUsed()) |*record| try self.add(allocator, 1, std.mem.asBytes(record), false);
        for (attachment.pool_records[0 .. names.len + 1]) |*record| try self.add(allocator, 2, std.mem.asBytes(record)[0..96], true);
        for ([_]*Heap{ &attachment.data, &attachment.system }) |heap| {
            try self.add(allocator, 3, std.mem.sliceAsBytes(heap.pages[0..heap.frontier()]), false);
            try self.add(allocator, 2, std.mem.sliceAsBytes(heap.summaries[0..4]), true);
            var spans: Heap.SpanWalk = .{ .heap = heap };
            while (spans.next()) |span| {
                try self.add(allocator, 4, std.mem.asBytes(&heap.pages[span.page].word), true);
                try self.add(allocator, 5, std.mem.asBytes(span.slot(heap, 0)), true);
            }
            var walk: Heap.BlockWalk = .init(heap, 0);
            while (walk.next()) |item| {
                try self.add(allocator, 5, @as([*]u8, @ptrCast(item.place.slot))[0..if (item.place.word.wide) 32 else 16], true);
                if (!item.place.isSystem()) continue;
                const is_small = item.place.capacity() < 100;
                try self.add(allocator, if (is_small) 6 else 7, heap.data[try item.place.offset()..][0..item.place.capacity()], is_small);
            }
        }
        return self;
    }

    fn strike(self: *const Targets, random: std.Random) void {
        const group = self.groups[random.uintLessThan(usize, self.groups.len)].items;
        const word = group[random.uintLessThan(usize, group.len)];
        word.* = switch (random.uintLessThan(u8, 8)) {
            0 => 0,
            1 => std.math.maxInt(u64),
            2 => random.int(u64),
            3 => word.* +% random.uintAtMost(u64, 4) -% 2,
            // A value that is right somewhere else passes the most checks.
            4, 5 => group[random.uintLessThan(usize, group.len)].*,
            else => word.* ^ @as(u64, 1) << random.int(u6),
        };
    }
};

fn run(allocator: std.mem.Allocator, random: std.Random) !void {
    const segment: Segment = .init(8 << 20);
    var users: [2]User = undefined;
    for (&users) |*user| {
        const attachment = try segment.attach();
        user.* = .{ .attachment = attachment, .random = random, .structures = .{ .attachment = attachment, .random = random } };
    }
    const newcomer = try segment.open();
    segment.unlink();
    for (&users) |*user| {
        for (0..names.len) |which| try user.open(which);
        try user.structures.open();
        for (0..200) |_| user.actAtRandom(true) catch {};
    }
    const survivor = &users[0];
    const victim = users[1].attachment;
    const subject = users[1].handles[0];
    const object = if (random.boolean()) users[1].channels[random.uintLessThan(usize, names.len)].? else users[1].handles[1] * random.uintAtMost(u64, 1);
    const operation: Operation = @enumFromInt(random.uintAtMost(u7, std.enums.values(Operation).len));
    _ = victim.record.journal.begin(operation, subject, if (operation == .swap) (if (random.boolean()) users[1].structures.handleOf(.cache) else users[1].structures.handleOf(.map)) else object, .{random.uintAtMost(u64, 4)});
    Segment.kill(victim);

    const targets: Targets = try .of(allocator, survivor.attachment);
    for (0..@as(usize, 1) << random.uintAtMost(u6, 6)) |_| targets.strike(random);
    for (0..300) |_| survivor.actAtRandom(false) catch {};
    if (lifecycle.attach(newcomer)) Segment.detach(newcomer) else |_| Segment.abandon(newcomer);
    Segment.detach(survivor.attachment);
}

var seed: u64 = 0;

fn reportSeed(signal: std.posix.SIG) callconv(.c) void {
    std.debug.print("damage seed {d} {s}\n", .{ seed, if (signal == .ALRM) "hangs" else "panics" });
    if (signal == .ALRM) std.debug.dumpCurrentStackTrace(.{});
    std.c._exit(1);
}

/// Has the seed reported after a panic, or once it has run for this long. Windows has no signals for that.
fn watchSeed(seconds: c_uint) void {
    if (shmpool.os.platform.is_windows) return;
    const action: std.posix.Sigaction = .{ .handler = .{ .handler = reportSeed }, .mask = std.posix.sigemptyset(), .flags = 0 };
    for ([_]std.posix.SIG{ .ALRM, .ABRT }) |signal| std.posix.sigaction(signal, &action, null);
    _ = std.c.alarm(seconds);
}

test "no operation on a damaged segment panics or hangs" {
    defer watchSeed(0);
    const count = if (std.c.getenv("SHMPOOL_DAMAGE_SEEDS")) |text| try std.fmt.parseInt(u64, std.mem.span(text), 10) else 1500;
    var arena: std.heap.ArenaAllocator = .init(std.testing.allocator);
    defer arena.deinit();
    while (seed < count) : (seed += 1) {
        _ = arena.reset(.retain_capacity);
        watchSeed(20);
        var generator: std.Random.DefaultPrng = .init(seed);
        try run(arena.allocator(), generator.random());
    }
}
