//! Seeded operations on one attachment, against a model that knows every reference.

const std = @import("std");
const shmpool = @import("shmpool");
const allocation = shmpool.core.allocation;
const Attachment = shmpool.core.Attachment;
const block = shmpool.core.block;
const Channel = shmpool.channel.Channel;
const Place = shmpool.heap.Heap.Place;
const inspect = shmpool.inspection.inspect;
const directory = shmpool.names.directory;
const objects = shmpool.names.objects;
const parking = shmpool.names.parking;
const registry = shmpool.pool.registry;
const reference = shmpool.core.reference;
const Segment = @import("Segment.zig");

const allocator = std.testing.allocator;
const expect = std.testing.expect;
const expectEqual = std.testing.expectEqual;

const ring_capacity = 5;
const buffers_max = 12;
/// More than the directory has buckets, so that some share one.
const name_count = 2000;
const channel_key: directory.Key = .{ .space = .channel, .name = "channel" };

const Block = struct { size: u64, fill: u8, pooled: bool, references: u32 = 1 };
const Held = struct { place: Place, block: u64 };

const Model = struct {
    attachment: *Attachment,
    random: std.Random,
    channel: Channel,
    pool: registry.Opened,
    blocks: std.AutoHashMapUnmanaged(u64, Block) = .empty,
    held: std.ArrayList(Held) = .empty,
    queue: std.ArrayList(u64) = .empty,
    parked: std.ArrayList(u64) = .empty,
    names: [name_count]u64 = @splat(0),
    buffer_count: u32 = 0,

    fn someSize(self: *Model) u64 {
        const bits = self.random.uintAtMost(u6, if (self.random.uintLessThan(u8, 16) == 0) 21 else 13);
        return self.random.uintAtMost(u64, @as(u64, 1) << bits);
    }

    fn admit(self: *Model, handle: u64, size: u64, pooled: bool) !void {
        const place = self.attachment.locateLive(handle).?;
        const fill = self.random.int(u8);
        try expectEqual(size, place.size());
        @memset(try Segment.payload(place), fill);
        try self.blocks.putNoClobber(allocator, handle, .{ .size = size, .fill = fill, .pooled = pooled });
        try self.held.append(allocator, .{ .place = place, .block = handle });
    }

    fn accept(self: *Model, place: Place, handle: u64) !void {
        try expectEqual(handle, (try reference.open(self.attachment, place)).block.handle);
        try self.held.append(allocator, .{ .place = place, .block = handle });
    }

    fn expectIntact(self: *Model, handle: u64) !void {
        const bytes = try Segment.payload(self.attachment.locateLive(handle) orelse return error.BlockLost);
        try expectEqual(self.blocks.get(handle).?.size, bytes.len);
        try expect(std.mem.allEqual(u8, bytes, self.blocks.get(handle).?.fill));
    }

    fn count(self: *Model, handle: u64) void {
        self.blocks.getPtr(handle).?.references += 1;
    }

    /// Call once the library has dropped the reference.
    fn discount(self: *Model, handle: u64) !void {
        const known = self.blocks.getPtr(handle).?;
        known.references -= 1;
        try expectEqual(known.references > 0, self.attachment.locateLive(handle) != null);
        if (known.references > 0) return;
        self.buffer_count -= @intFromBool(known.pooled);
        _ = self.blocks.remove(handle);
    }

    fn release(self: *Model, index: usize) !void {
        const held = self.held.swapRemove(index);
        try self.expectIntact(held.block);
        try reference.release(self.attachment, held.place, .of(self.attachment));
        try std.testing.expectError(error.StaleHandle, reference.release(self.attachment, held.place, .of(self.attachment)));
        try self.discount(held.block);
    }

    fn unpublish(self: *Model, index: usize) !void {
        try expectEqual(self.names[index] != 0, try directory.remove(self.attachment, key(index)));
        if (self.names[index] != 0) try self.discount(self.names[index]);
        self.names[index] = 0;
    }

    fn adopt(self: *Model) !void {
        const handle = self.parked.pop() orelse return;
        try self.accept(try parking.adopt(self.attachment, handle), handle);
    }

    fn receive(self: *Model) !void {
        const result = self.channel.receive(self.attachment);
        if (self.queue.items.len == 0) return std.testing.expectError(error.WouldBlock, result);
        try self.accept(try result, self.queue.orderedRemove(0));
    }

    fn operate(self: *Model) !void {
        const attachment = self.attachment;
        const size = self.someSize();
        const name = self.random.uintLessThan(usize, name_count);
        switch (self.random.uintLessThan(u8, 100)) {
            0...13 => try self.admit(try allocation.allocate(attachment, size, .held), size, false),
            14...16 => {
                const alignment = @as(u64, 1) << self.random.uintAtMost(u6, 21);
                const handle = try allocation.allocateAligned(attachment, size, alignment, .held);
                try expectEqual(0, @intFromPtr((try Segment.payload(attachment.locate(handle).?)).ptr) % alignment);
                try self.admit(handle, size, false);
            },
            17...21 => {
                const result = self.pool.pool.acquire(attachment, size, 0);
                if (self.buffer_count == buffers_max) return std.testing.expectError(error.WouldBlock, result);
                try self.admit((try result).place.handle, size, true);
                self.buffer_count += 1;
            },
            22...26 => try self.receive(),
            27...30 => try self.adopt(),
            31...35 => {
                const link = try directory.retain(attachment, key(name));
                try expectEqual(self.names[name] != 0, link != null);
                try self.accept(link orelse return, self.names[name]);
                self.count(self.names[name]);
            },
            36...47 => try self.unpublish(name),
            48 => if (self.random.uintLessThan(u8, 8) == 0) {
                _ = allocation.trim(attachment, true);
                try expectEqual(self.blocks.count(), inspect.stats(attachment).blocks);
                try Segment.expectSound(attachment);
            },
            else => if (self.held.items.len > 0) try self.operateOn(self.random.uintLessThan(usize, self.held.items.len), name),
        }
    }

    fn operateOn(self: *Model, index: usize, name: usize) !void {
        const attachment = self.attachment;
        const held = self.held.items[index];
        switch (self.random.uintLessThan(u8, 20)) {
            0...1 => {
                try self.accept(try reference.link(attachment, held.block, .{}, @sizeOf(reference.Link)), held.block);
                self.count(held.block);
            },
            2...3 => {
                const result = self.channel.send(attachment, .{ .reference = held.place, .block = held.block, .range = .{}, .keep = false });
                if (self.queue.items.len == ring_capacity) return std.testing.expectError(error.WouldBlock, result);
                try result;
                try self.queue.append(allocator, self.held.swapRemove(index).block);
                try expectEqual(self.queue.items.len, try self.channel.length(attachment));
            },
            4 => {
                _ = try parking.park(attachment, held.block, .{}, null);
                try self.parked.append(allocator, held.block);
                self.count(held.block);
            },
            5...8 => {
                try directory.insert(attachment, key(name), held.block, .{ .if_present = .replace });
                self.count(held.block);
                if (self.names[name] != 0) try self.discount(self.names[name]);
                self.names[name] = held.block;
            },
            9 => {
                const known = self.blocks.getPtr(held.block).?;
                known.size = self.random.uintAtMost(u64, known.size);
                try block.truncate(attachment.locate(held.block).?, known.size);
            },
            else => try self.release(index),
        }
    }

    fn empty(self: *Model) !void {
        for (0..name_count) |name| try self.unpublish(name);
        while (self.parked.items.len > 0) try self.adopt();
        while (self.queue.items.len > 0) try self.receive();
        while (self.held.items.len > 0) try self.release(0);
    }
};

var name_texts: [name_count][4]u8 = undefined;

fn key(index: usize) directory.Key {
    return .{ .space = .published, .name = &name_texts[index] };
}

fn run(seed: u64) !void {
    errdefer std.debug.print("seed {d}\n", .{seed});
    const segment: Segment = .init(4 << 30);
    const attachment = try segment.attach();
    segment.unlink();
    defer Segment.detach(attachment);
    var generator: std.Random.DefaultPrng = .init(seed);
    const opened = try objects.open(attachment, channel_key, Channel.Options{ .capacity = ring_capacity, .redeliver = seed % 2 == 0 });
    var model: Model = .{
        .attachment = attachment,
        .random = generator.random(),
        .channel = try .at(attachment, opened.object.handle),
        .pool = try registry.open(attachment, .{ .space = .pool, .name = "pool" }, .{ .settings = &Segment.poolSettings(&.{ 100, 4096, 100_000 }, buffers_max, 200_000) }),
    };
    defer inline for (.{ &model.blocks, &model.held, &model.queue, &model.parked }) |collection| collection.deinit(allocator);
    for (0..30_000) |_| try model.operate();
    try model.empty();
    try reference.release(attachment, opened.link, .of(attachment));
    try registry.close(attachment, model.pool);
    try expect(try objects.remove(attachment, channel_key));
    try expect(try objects.remove(attachment, .{ .space = .pool, .name = "pool" }));
    try Segment.expectEmpty(attachment);
    _ = allocation.trim(attachment, true);
    try expect(!attachment.file.hasData(attachment.geometry.data.data, attachment.geometry.data.pages));
}

test "seeded operations agree with the model and leave nothing behind" {
    for (&name_texts, 0..) |*text, index| text.* = std.fmt.hex(@as(u16, @intCast(index)));
    for (0..6) |seed| try run(seed);
}
