//! What the simulated stores hold: a map, some strings and raw blocks, and the number of the last transaction.

const std = @import("std");
const shmpool = @import("shmpool");
const Error = shmpool.store.errors.Error;
const format = shmpool.store.format;
const heap = shmpool.store.heap;
const Image = shmpool.store.Image;
const maps = shmpool.store.map;
const Packer = shmpool.store.Packer;

const String = extern struct { block: u32, length: u32 };
const Root = extern struct { transaction: u64, joint: u64, map: maps.Map, blocks: [2]u32, strings: [4]String };

/// The layout of `Root`.
pub const parts = [_]Packer.Part{
    .{ .kind = .fields, .size = @sizeOf(Root), .offset = 0, .inner = 1, .count = 4 },
    .{ .kind = .plain, .size = 16, .offset = 0, .inner = 0, .count = 0 },
    .{ .kind = .map, .size = @sizeOf(maps.Map), .offset = @offsetOf(Root, "map"), .inner = 3, .count = 0 },
    .{ .kind = .plain, .size = 8, .offset = @offsetOf(Root, "blocks"), .inner = 0, .count = 0 },
    .{ .kind = .array, .size = 4 * @sizeOf(String), .offset = @offsetOf(Root, "strings"), .inner = 5, .count = 4 },
    .{ .kind = .string, .size = @sizeOf(String), .offset = 0, .inner = 0, .count = 0 },
};

/// All zeros for a store without a root.
pub const State = struct {
    digest: u64 = 0,
    /// The last transaction that changed all the stores.
    joint: u64 = 0,
};

/// The digest leaves out where typed blocks lie, which compaction changes.
pub fn observe(image: *Image) Error!State {
    if (image.head().root == 0) return .{};
    const root = (try image.get(Root, image.head().root)).*;
    var digest = format.hash(root.transaction, std.mem.asBytes(&root.blocks));
    for (root.strings) |string| {
        try image.check(string.block, string.length);
        digest = format.hash(digest, image.base[string.block..][0..string.length]);
    }
    for (root.blocks) |block| {
        if (block == 0) continue;
        const size = try heap.payloadSize(image, block, .raw);
        try image.check(block, size);
        digest = format.hash(digest, image.base[block..][0..size]);
    }
    try maps.audit(image, image.head().root + @offsetOf(Root, "map"), 8);
    var entry = root.map.first;
    while (entry != 0) : (entry = (try image.get(maps.Entry, entry)).next) {
        digest = format.hash(digest, try image.get([9]u8, entry + @sizeOf(maps.Entry)));
    }
    return .{ .digest = digest, .joint = root.joint };
}

/// Makes a few changes at random, now and then a large one.
pub fn change(image: *Image, random: std.Random, joint: ?u64) Error!void {
    if (image.head().root == 0) {
        const block = try heap.allocateZeroed(image, @sizeOf(Root), .typed);
        (try image.editHead()).root = block;
    }
    const root = try image.edit(Root, image.head().root);
    root.transaction = random.int(u64);
    if (joint) |number| root.joint = number;
    for (0..random.uintLessThan(usize, 4)) |_| {
        try switch (random.uintLessThan(u8, 6)) {
            0, 1 => changeMap(image, random),
            2 => changeBlock(image, random, &root.blocks[random.uintLessThan(usize, root.blocks.len)]),
            else => changeString(image, random, &root.strings[random.uintLessThan(usize, root.strings.len)]),
        };
    }
}

/// Changes a few bytes that lie far apart, and so many pages for little log. Call it after `change`.
pub fn scatter(image: *Image, random: std.Random) Error!void {
    const size = 6 * format.page_size;
    const block = &(try image.edit(Root, image.head().root)).blocks[0];
    if (block.* == 0 or try heap.payloadSize(image, block.*, .raw) != size) {
        if (block.* != 0) try heap.free(image, block.*, .raw);
        block.* = try heap.allocateZeroed(image, size, .raw);
    }
    for (0..2) |_| (try image.edit(u8, block.* + random.uintLessThan(u32, size))).* = random.int(u8);
}

fn randomSize(random: std.Random) u32 {
    return random.uintLessThan(u32, if (random.uintLessThan(u8, 5) == 0) 24_000 else 900);
}

fn changeString(image: *Image, random: std.Random, string: *align(1) String) Error!void {
    const old = string.block;
    const length = if (old != 0 and random.boolean()) 0 else randomSize(random);
    string.* = .{ .block = if (length == 0) 0 else try heap.allocateZeroed(image, length, .typed), .length = length };
    random.bytes(image.base[string.block..][0..length]);
    if (old != 0) try heap.free(image, old, .typed);
}

fn changeMap(image: *Image, random: std.Random) Error!void {
    const map = image.head().root + @offsetOf(Root, "map");
    const key = [1]u8{random.uintLessThan(u8, 24)};
    const found = try maps.find(image, map, &key, 8);
    if (found != 0) {
        try maps.unlink(image, map, found);
        return heap.free(image, found, .typed);
    }
    const entry = try maps.create(image, &key, 8);
    (try image.edit(u64, entry + @sizeOf(maps.Entry))).* = random.int(u64);
    try maps.link(image, map, entry);
}

fn changeBlock(image: *Image, random: std.Random, block: *align(1) u32) Error!void {
    if (block.* != 0 and random.uintLessThan(u8, 3) == 0) {
        try heap.free(image, block.*, .raw);
        block.* = 0;
        return;
    }
    const size = randomSize(random);
    const kept = if (block.* == 0) 0 else @min(size, try heap.payloadSize(image, block.*, .raw));
    block.* = try if (block.* == 0) heap.allocate(image, size, .raw) else heap.reallocate(image, block.*, size, kept, .raw);
    try heap.clear(image, block.* + kept, size - kept);
    if (random.uintLessThan(u8, 4) != 0) random.bytes(image.base[block.* + kept .. block.* + size]);
}
