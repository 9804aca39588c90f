//! The soak's work on blocks, buffers, locked ranges and a cache that evicts. Their contents must never be torn, and
//! what a dead process held must come back.

const magazine = @import("shmpool").heap.magazine;
const library = @import("library.zig");
const logbook = @import("logbook.zig");
const payload = @import("payload.zig");
const Peer = @import("Peer.zig");
const registers = @import("registers.zig");

const expect = logbook.expect;
const must = library.must;
const unless = library.unless;

pub fn allocate(peer: *Peer) void {
    const block = peer.allocate(peer.anyId());
    logbook.book.round.latest_block = @intCast(block.handle);
    peer.keep(block);
}

pub fn allocateRaw(peer: *Peer) void {
    if (peer.oneIn(4)) churnRaw(peer);
    const size = peer.anySize();
    const handle = must("raw_alloc", .{size});
    const bytes = peer.bytesAt(must("offset", .{handle}), size);
    const id = peer.anyId();
    payload.fill(bytes, id);
    expect(payload.check(bytes, "a raw block") == id, .torn, "raw block {d} was given to another", .{handle});
    _ = must("raw_free", .{handle});
}

/// Frees often enough to open the attachment's magazine, and then goes on with slots from it.
fn churnRaw(peer: *Peer) void {
    const size = 16 * peer.random.intRangeAtMost(u64, 1, 8);
    for (0..magazine.frees_per_review + 200) |_| {
        const handle = must("raw_alloc", .{size});
        const bytes = peer.bytesAt(must("offset", .{handle}), 16);
        const id = peer.anyId();
        payload.fill(bytes, id);
        expect(payload.check(bytes, "a raw block") == id, .torn, "raw block {d} was given to another", .{handle});
        _ = must("raw_free", .{handle});
    }
}

pub fn retain(peer: *Peer) void {
    const handle = unless("retain", .{logbook.book.round.latest_block}, error{StaleHandle}) orelse return;
    peer.keep(peer.given(handle, "a retained block"));
}

pub fn acquire(peer: *Peer, structure: Peer.Structure) void {
    const size: u64 = if (peer.oneIn(16)) 40 << 10 else if (peer.oneIn(4)) 20 << 10 else 64;
    const handle = unless("pool_acquire", .{ peer.at(structure), size, 0 }, error{ WouldBlock, Removed }) orelse return;
    const buffer = peer.filled(handle, size, peer.anyId());
    // Whoever retains it may be the one to return it.
    logbook.book.round.latest_block = @intCast(handle);
    if (library.has("pool_detach") and peer.oneIn(8)) _ = must("pool_detach", .{ peer.at(structure), handle });
    if (peer.oneIn(4)) peer.keep(buffer) else buffer.release();
}

/// A value's id ends in its key, so another key's value shows.
pub fn useSmallCache(peer: *Peer) void {
    const cache = peer.at(.small_cache);
    const key = [_]u8{peer.random.uintLessThan(u8, 32)};
    const id = switch (peer.random.uintLessThan(u8, 16)) {
        0...6 => return write(peer, cache, key[0]),
        7...8 => {
            _ = if (peer.oneIn(32)) must("cache_clear", .{cache}) else must("cache_delete", .{ cache, library.key(&key) });
            return;
        },
        9...10 => borrowed: {
            const block = peer.given(unless("cache_borrow", .{ cache, library.key(&key) }, error{NotFound}) orelse return, "a borrowed value");
            peer.keep(block);
            break :borrowed block.id;
        },
        else => registers.read(cache, &key),
    };
    expect(id == 0 or id % 256 == key[0], .torn, "key {d} has the value of key {d}", .{ key[0], id % 256 });
}

fn write(peer: *Peer, cache: f64, key: u8) void {
    var value: [1024]u8 = undefined;
    const length: usize = if (peer.oneIn(2)) value.len else 32;
    payload.fill(value[0..length], @as(u64, peer.random.int(u24)) + 1 << 8 | key);
    const ttl: f64 = if (peer.oneIn(4)) 0.2 else -1;
    _ = unless("cache_set", .{ cache, library.key(&.{key}), @as([*]const u8, &value), length, ttl }, error{Removed});
}

/// Uses a structure that others remove, or removes it.
pub fn useBrief(peer: *Peer) void {
    const choices = [_]Peer.Structure{ .brief_channel, .brief_pool, .brief_cache };
    const structure = choices[peer.random.uintLessThan(usize, choices.len)];
    if (peer.oneIn(8)) return peer.remove(structure);
    if (peer.oneIn(4)) peer.leave(structure);
    const name = peer.at(structure);
    if (structure == .brief_pool) return acquire(peer, structure);
    if (structure == .brief_cache) return write(peer, name, peer.random.uintLessThan(u8, 32));
    const block = peer.allocate(peer.anyId());
    if (unless("channel_send_whole", .{ name, block.handle }, error{ WouldBlock, Removed }) == null) block.release();
    if (peer.oneIn(2)) peer.keep(peer.given(unless("channel_receive", .{name}, error{ WouldBlock, Removed }) orelse return, "a message"));
}

const board_name = "board";
const cell_count = 3;
const cell_size = 128;
const state_first = 49;

/// The block that is locked, and whose state is a counter.
pub fn makeBoard(peer: *Peer) void {
    const handle = must("alloc", .{ cell_count * cell_size, 16, 0 });
    const bytes = peer.bytesAt(library.reply.offset, cell_count * cell_size);
    for (0..cell_count) |cell| payload.fill(bytes[cell * cell_size ..][0..cell_size], 1);
    _ = must("transition", .{ handle, -1, state_first });
    _ = must("publish", .{ board_name, board_name.len, handle, 0, -1, 0 });
    _ = must("release", .{handle});
}

const Board = struct { handle: i64, reference: f64, bytes: []u8 };

fn findBoard(peer: *Peer) Board {
    const handle = must("lookup", .{ board_name, board_name.len });
    return .{ .handle = handle, .reference = library.reply.reference, .bytes = peer.bytesAt(library.reply.offset, cell_count * cell_size) };
}

pub fn lock(peer: *Peer) void {
    const first = peer.random.uintLessThan(usize, cell_count);
    _ = visit(peer, first, peer.random.intRangeAtMost(usize, first + 1, cell_count), peer.oneIn(2));
}

/// Cells are whole unless a lock says that their writer died. False if the lock was not granted.
fn visit(peer: *Peer, first: usize, end: usize, is_exclusive: bool) bool {
    const board = findBoard(peer);
    defer _ = must("release", .{board.reference});
    _ = must("lock_request", .{ board.handle, first * cell_size, (end - first) * cell_size, @intFromBool(is_exclusive) });
    const request = library.reply.reference;
    defer _ = must("release", .{request});
    const recovered = for (0..4) |_| {
        break unless("lock_attempt", .{ request, 1 }, error{WouldBlock}) orelse continue;
    } else return false;
    const id = peer.anyId();
    for (first..end) |cell| {
        const bytes = board.bytes[cell * cell_size ..][0..cell_size];
        if (recovered == 0) _ = payload.check(bytes, "a locked range");
        if (is_exclusive) payload.fill(bytes, id);
    }
    if (is_exclusive) for (first..end) |cell| {
        expect(payload.check(board.bytes[cell * cell_size ..][0..cell_size], "a locked range") == id, .torn, "two writers held one range", .{});
    };
    return true;
}

pub fn advanceState(peer: *Peer) void {
    const tally = &logbook.book.round.transitions;
    const board = findBoard(peer);
    const floor = tally.done;
    const state = must("state", .{board.handle});
    registers.expectCounted(tally, floor, @intCast(@max(0, state - state_first)), "a state");
    _ = logbook.add(&tally.begun, 1);
    if (must("transition", .{ board.handle, state, state + 1 }) == state) _ = logbook.add(&tally.done, 1);
    _ = must("release", .{board.reference});
}

/// With everyone else gone, every lock and the pool's whole allowance must be there, and no more.
pub fn audit(peer: *Peer) void {
    advanceState(peer);
    expect(visit(peer, 0, cell_count, true), .hung, "a range stays locked", .{});
    _ = must("unpublish", .{ board_name, board_name.len });
    peer.releaseAll();
    _ = must("cache_clear", .{peer.at(.small_cache)});
    _ = must("cache_stats", .{peer.at(.small_cache)});
    expect(library.reply.blocks == 0 and library.reply.used == 0, .leaked, "an empty cache counts {d} bytes", .{library.reply.used});
    var buffers: [Peer.buffer_count_max]i64 = undefined;
    for (&buffers) |*buffer| {
        buffer.* = unless("pool_acquire", .{ peer.at(.pool), 64, 0 }, error{WouldBlock}) orelse logbook.fail(.leaked, "a pool has lost some of its allowance", .{});
    }
    expect(unless("pool_acquire", .{ peer.at(.pool), 64, 0 }, error{WouldBlock}) == null, .doubled, "a pool gives more than its limit", .{});
    for (buffers) |buffer| _ = must("release", .{buffer});
}
