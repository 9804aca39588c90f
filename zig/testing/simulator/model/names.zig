//! Published names and parked blocks. A name gives what was last put there, or what is being put
//! there; each parked reference is adopted once.

const shmpool = @import("shmpool");
const Error = shmpool.base.errors.Error;
const directory = shmpool.names.directory;
const parking = shmpool.names.parking;
const Actor = @import("../Actor.zig");
const scheduler = @import("../scheduler.zig");
const blocks = @import("blocks.zig");
const history = @import("history.zig");

const Block = blocks.Block;
const expect = scheduler.expect;

const Change = struct { name: []const u8, block: ?*Block, time: history.Interval, happened: bool = true };

const Parked = struct {
    block: *Block,
    parks_begun: u32 = 0,
    /// Those that returned and cannot expire.
    parks_certain: u32 = 0,
    adoptions: u32 = 0,
    adoptions_unfinished: u32 = 0,
};

var changes: history.List(Change, 512) = .{};
var parked: history.List(Parked, 512) = .{};

pub fn reset() void {
    changes.count = 0;
    parked.count = 0;
}

fn key(name: []const u8) directory.Key {
    return .{ .space = .published, .name = name };
}

/// Whether a change that ended at `time` was surely replaced before `read` began.
fn isSuperseded(name: []const u8, time: history.Interval, read: history.Interval) bool {
    for (changes.items()) |*later| {
        if (later.name.ptr == name.ptr and later.happened and time.precedes(later.time) and later.time.precedes(read)) return true;
    }
    return false;
}

fn couldGive(name: []const u8, block: ?*Block, read: history.Interval) bool {
    if (block == null and !isSuperseded(name, .{ .began = 0, .ended = 0 }, read)) return true;
    for (changes.items()) |*change| {
        if (change.name.ptr == name.ptr and change.happened and change.block == block and !isSuperseded(name, change.time, read)) return true;
    }
    return false;
}

/// Names are told apart by address. False if the name is taken and `replace` is not set.
pub fn publish(actor: *Actor, name: []const u8, block: *Block, replace: bool) Error!bool {
    scheduler.log("publishes block {d} as {s}", .{ block.handle, name });
    const change = changes.add(.{ .name = name, .block = block, .time = .{ .began = history.next() } });
    directory.insert(actor.attachment, key(name), block.handle, .{ .if_present = if (replace) .replace else .refuse }) catch |err| {
        change.happened = false;
        return if (err == error.AlreadyExists and !replace) false else err;
    };
    expect(replace or couldGive(name, null, change.time), "{s} was published over another block", .{name});
    change.time.ended = history.event();
    return true;
}

pub fn unpublish(actor: *Actor, name: []const u8) Error!bool {
    scheduler.log("unpublishes {s}", .{name});
    const change = changes.add(.{ .name = name, .block = null, .time = .{ .began = history.next() } });
    change.happened = try directory.remove(actor.attachment, key(name));
    expect(change.happened or couldGive(name, null, change.time), "the name {s} is lost", .{name});
    change.time.ended = history.event();
    return change.happened;
}

pub fn lookup(actor: *Actor, name: []const u8) Error!?*blocks.Reference {
    scheduler.log("looks up {s}", .{name});
    const read: history.Interval = .{ .began = history.next() };
    const found = if (try directory.retain(actor.attachment, key(name))) |link| try blocks.accept(actor, link) else null;
    expect(couldGive(name, if (found) |held| held.block else null, read), "the name {s} is lost or out of date", .{name});
    return found;
}

fn parkedOf(block: *Block) *Parked {
    for (parked.items()) |*entry| {
        if (entry.block == block) return entry;
    }
    return parked.add(.{ .block = block });
}

/// The caller holds the block, and still does afterwards.
pub fn park(actor: *Actor, block: *Block, ttl_ns: ?u64) Error!void {
    scheduler.log("parks block {d}", .{block.handle});
    const entry = parkedOf(block);
    entry.parks_begun += 1;
    expect(try parking.park(actor.attachment, block.handle, .{}, ttl_ns) == block.handle, "a whole block was parked under another handle", .{});
    entry.parks_certain += @intFromBool(ttl_ns == null);
}

pub fn adopt(actor: *Actor, block: *Block) Error!?*blocks.Reference {
    scheduler.log("adopts block {d}", .{block.handle});
    const entry = parkedOf(block);
    const certain = entry.parks_certain;
    entry.adoptions_unfinished += 1;
    const result = parking.adopt(actor.attachment, block.handle);
    entry.adoptions_unfinished -= 1;
    const place = result catch |err| {
        if (err != error.StaleHandle) return err;
        expect(entry.adoptions + entry.adoptions_unfinished >= certain, "parked block {d} is lost", .{block.handle});
        return null;
    };
    entry.adoptions += 1;
    expect(entry.adoptions <= entry.parks_begun, "block {d} was adopted twice", .{block.handle});
    const held = try blocks.accept(actor, place);
    expect(held.block == block, "adopting block {d} gave another", .{block.handle});
    return held;
}

/// Takes everything out of the directory that the run put there.
pub fn audit(auditor: *Actor) Error!void {
    for (0..changes.count) |index| {
        const name = changes.items()[index].name;
        const is_first = for (changes.items()[0..index]) |earlier| {
            if (earlier.name.ptr == name.ptr) break false;
        } else true;
        if (!is_first) continue;
        const found = try lookup(auditor, name);
        expect(try unpublish(auditor, name) == (found != null), "lookup and unpublish disagree on {s}", .{name});
        expect(try lookup(auditor, name) == null, "the name {s} was there twice", .{name});
    }
    for (parked.items()) |entry| {
        while (try adopt(auditor, entry.block)) |_| {}
    }
}
