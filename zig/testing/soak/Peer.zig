//! One process of the soak: its attachment, the structures that it has opened and the blocks that it holds.

const std = @import("std");
const shmpool = @import("shmpool");
const pools = shmpool.abi.pools;
const library = @import("library.zig");
const logbook = @import("logbook.zig");
const payload = @import("payload.zig");

const Peer = @This();
const must = library.must;

pub const segment_size = 64 << 20;
pub const buffer_count_max = 4;
pub const small_cache_size = 8 << 10;
pub const element_size = 32;
pub const item_size = 64;
pub const job_attempts = 2;

seat: u8,
random: std.Random,
data: [*]u8,
/// It is killed, so it must leave alone what is checked for losses.
is_mortal: bool,
opened: std.EnumArray(Structure, ?Opened) = .initFill(null),
held: [4]?Block = @splat(null),
subscription: ?f64 = null,
job: ?struct { reference: f64, id: u64 } = null,
queue_job: ?struct { queue: f64, lease: f64, id: u64 } = null,
call: ?struct { keeper: f64, id: u64 } = null,
spare_call: ?f64 = null,
request: ?struct { reference: f64, id: u64 } = null,
/// For each route and sender, the latest message seen here.
latest: std.EnumArray(logbook.Route, [logbook.seat_count]u64) = .initFill(@splat(0)),

/// By its suffix this queue has no limit on attempts, whoever makes it.
const dead_letters_name = "queue.dead";

/// Those whose names start with `brief` are removed while others use them.
pub const Structure = enum { open, safe, redelivering, brief_channel, topic, array, pool, brief_pool, items, small_cache, large_cache, brief_cache, map, queue, dead_letters, service };

/// `name` is what the structure's exports take: a negated handle, or a pool's number.
pub const Opened = struct { name: f64, reference: f64, wait_key: f64 };

pub const Block = struct {
    handle: i64,
    reference: f64,
    bytes: []u8,
    /// What its payload had when this process got it.
    id: u64,

    pub fn release(self: Block) void {
        logbook.expect(payload.check(self.bytes, "a held block") == self.id, .torn, "block {d} was given to another while it was held", .{self.handle});
        _ = must("release", .{self.reference});
    }
};

pub fn notes(self: *const Peer) *volatile logbook.Seat {
    return &logbook.book.round.seats[self.seat];
}

pub fn oneIn(self: *Peer, count: u32) bool {
    return self.random.uintLessThan(u32, count) == 0;
}

pub fn anyId(self: *Peer) u64 {
    return @as(u64, self.random.int(u32)) + 1;
}

/// Mostly small, and now and then of several pages or larger than any size class.
pub fn anySize(self: *Peer) u64 {
    if (!self.oneIn(32)) return 16 * self.random.intRangeAtMost(u64, 1, 8);
    return if (self.oneIn(100)) 1100 << 10 else @as(u64, 512) << self.random.uintLessThan(u6, 8);
}

pub fn allocate(self: *Peer, id: u64) Block {
    const size = self.anySize();
    return self.filled(must("alloc", .{ size, 16, 0 }), size, id);
}

/// The block that an allocation has just returned.
pub fn filled(self: *Peer, handle: i64, size: u64, id: u64) Block {
    const bytes = self.bytesAt(library.reply.offset, size);
    payload.fill(bytes, id);
    return .{ .handle = handle, .reference = @floatFromInt(handle), .bytes = bytes, .id = id };
}

/// The block that a call has just given a reference to.
pub fn given(self: *Peer, handle: i64, what: []const u8) Block {
    const bytes = self.bytesAt(library.reply.offset, @intFromFloat(library.reply.size));
    return .{ .handle = handle, .reference = library.reply.reference, .bytes = bytes, .id = payload.check(bytes, what) };
}

pub fn bytesAt(self: *Peer, offset: anytype, size: u64) []u8 {
    return self.data[std.math.lossyCast(usize, offset)..][0..size];
}

/// Keeps a block for a while, so that deaths leave some behind.
pub fn keep(self: *Peer, block: Block) void {
    const place = &self.held[self.random.uintLessThan(usize, self.held.len)];
    if (place.*) |old| old.release();
    place.* = block;
}

pub fn releaseAll(self: *Peer) void {
    for (&self.held) |*place| {
        if (place.*) |block| block.release();
        place.* = null;
    }
}

/// Opens a structure on first use.
pub fn at(self: *Peer, structure: Structure) f64 {
    if (self.opened.get(structure)) |known| return known.name;
    const name = @tagName(structure);
    const number = switch (structure) {
        .open, .safe, .redelivering, .brief_channel => library.openStructure("channel_open", name, .{ if (structure == .safe) @as(u32, 64) else 5, @intFromBool(structure == .redelivering) }),
        .topic => library.openStructure("topic_open", name, .{ 64, 2, 0 }),
        .array => library.openStructure("array_open", name, .{ element_size, name.ptr, 0 }),
        .pool, .brief_pool => openPool(name),
        .items => library.openStructure("item_open", name, .{ item_size, -1, name.ptr, 0 }),
        .small_cache, .brief_cache => library.openStructure("cache_open", name, .{small_cache_size}),
        .large_cache => library.openStructure("cache_open", name, .{256 << 10}),
        .map => must("map_open", .{ name.ptr, name.len, 1, 256 << 10, 0 }),
        .queue => must("queue_open", .{ name.ptr, name.len, 1, 8, job_attempts, dead_letters_name, dead_letters_name.len }),
        .dead_letters => must("queue_open", .{ dead_letters_name, dead_letters_name.len, 1, 1024, 0, name.ptr, 0 }),
        .service => must("service_open", .{ name.ptr, name.len, 1, 3 }),
    };
    const reply = library.reply;
    const opened: Opened = .{ .name = if (isPool(structure)) @floatFromInt(number) else reply.cursor, .reference = reply.reference, .wait_key = reply.receivers_wait_key };
    self.opened.set(structure, opened);
    return opened.name;
}

fn openPool(name: []const u8) i64 {
    var settings = std.mem.zeroInit(pools.Settings, .{ .bytes_max = -1, .buffers_max = buffer_count_max, .idle_bytes_max = 64 << 10, .trim_interval = -1, .class_count = 2, .keep_oversize = 0 });
    settings.sizes[0..2].* = .{ 1024, 32 << 10 };
    return library.openStructure("pool_open", name, .{&settings});
}

fn isPool(structure: Structure) bool {
    return structure == .pool or structure == .brief_pool or structure == .items;
}

pub fn leave(self: *Peer, structure: Structure) void {
    const opened = self.opened.get(structure) orelse return;
    self.opened.set(structure, null);
    const is_cache = structure == .small_cache or structure == .brief_cache or structure == .large_cache or structure == .map;
    if (is_cache and library.has("cache_close")) {
        _ = must("cache_close", .{opened.reference});
        return;
    }
    _ = if (isPool(structure)) must("pool_close", .{ opened.name, opened.reference }) else must("release", .{opened.reference});
}

pub fn remove(self: *Peer, structure: Structure) void {
    const space: shmpool.names.directory.Space = switch (structure) {
        .open, .safe, .redelivering, .brief_channel => .channel,
        .topic => .topic,
        .array => .array,
        .pool, .brief_pool => .pool,
        .items => .slot_pool,
        .small_cache, .large_cache, .brief_cache => .cache,
        .map => .map,
        .queue, .dead_letters => .queue,
        .service => .service,
    };
    const name = if (structure == .dead_letters) dead_letters_name else @tagName(structure);
    _ = must("remove", .{ @intFromEnum(space), name.ptr, name.len });
    self.leave(structure);
}
