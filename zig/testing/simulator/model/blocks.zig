//! Blocks and references. No two held blocks overlap, a block keeps its size and its payload for as
//! long as anything refers to it, and no handle is given out twice.

const shmpool = @import("shmpool");
const allocation = shmpool.core.allocation;
const Attachment = shmpool.core.Attachment;
const Error = shmpool.base.errors.Error;
const Place = shmpool.heap.Heap.Place;
const reference = shmpool.core.reference;
const Actor = @import("../Actor.zig");
const memory = @import("../memory.zig");
const patches = @import("../patches.zig");
const Process = @import("../schedule.zig").Process;
const scheduler = @import("../scheduler.zig");
const store_buffers = @import("../store_buffers.zig");
const history = @import("history.zig");

const expect = scheduler.expect;

pub const Block = struct {
    handle: u64,
    size: u64,
    /// In the simulator's memory.
    offset: usize,
    capacity: u64,
    /// The object of the pool that it came from.
    pool: ?u64 = null,

    /// Slots start 16 bytes apart or more and most blocks are small, so a sample of a large block's
    /// words is enough beside the check on ranges.
    fn stride(self: *const Block) usize {
        return if (self.size <= 256) 1 else 127;
    }

    fn words(self: *const Block) []u64 {
        return @as([*]u64, @ptrCast(@alignCast(memory.base + self.offset)))[0 .. self.size / 8];
    }

    fn fill(self: *const Block) void {
        var index: usize = 0;
        while (index < self.words().len) : (index += self.stride()) self.words()[index] = ~self.handle -% index;
    }

    fn expectIntact(self: *const Block) void {
        var index: usize = 0;
        while (index < self.words().len) : (index += self.stride()) {
            expect(self.words()[index] == ~self.handle -% index, "the payload of block {d} has changed", .{self.handle});
        }
    }
};

pub const Reference = struct {
    /// Null once the reference is let go, or on its way to someone else.
    holder: ?Process,
    place: Place,
    block: *Block,
    deliveries: u64,
    release: history.Interval = .{},

    pub fn isHeld(self: *const Reference) bool {
        return scheduler.stateOf(self.holder orelse return false) != .dead;
    }
};

pub var all: history.List(Block, 1024) = .{};
pub var references: history.List(Reference, 2048) = .{};

pub fn reset() void {
    all.count = 0;
    references.count = 0;
}

pub fn allocate(actor: *Actor, size: u64) Error!*Reference {
    scheduler.log("allocates {d} bytes", .{size});
    return admit(actor, try allocation.allocate(actor.attachment, size, .held), size);
}

/// Enters a block that was just allocated.
pub fn admit(actor: *Actor, handle: u64, size: u64) Error!*Reference {
    store_buffers.drain();
    const found = scheduler.undisturbed(Attachment.locateLive, .{ actor.attachment, handle });
    const place = found orelse scheduler.fail("new block {d} is not alive", .{handle});
    const offset = memory.offsetOf(actor.attachment.data.data) + try place.offset();
    expect(place.capacity() >= size, "block {d} is too small", .{handle});
    expect(memory.Range.of(offset, place.capacity()).isCommitted(), "block {d} is not committed", .{handle});
    patches.expectShared(offset, place.capacity());
    for (all.items()) |old| expect(old.handle != handle, "handle {d} was given out twice", .{handle});
    for (references.items()) |*other| {
        const apart = other.block.offset >= offset + place.capacity() or offset >= other.block.offset + other.block.capacity;
        expect(apart or !other.isHeld(), "block {d} overlaps block {d}", .{ handle, other.block.handle });
    }
    const block = all.add(.{ .handle = handle, .size = size, .offset = offset, .capacity = place.capacity() });
    block.fill();
    scheduler.log("has block {d}", .{handle});
    return references.add(.{ .holder = actor.process, .place = place, .block = block, .deliveries = 1 });
}

/// Enters a reference to an existing block, which the library has just handed to the actor.
pub fn accept(actor: *Actor, place: Place) Error!*Reference {
    const view = try scheduler.undisturbed(reference.open, .{ actor.attachment, place });
    const block = for (all.items()) |*block| {
        if (block.handle == view.block.handle) break block;
    } else scheduler.fail("block {d} was never allocated", .{view.block.handle});
    expect(view.length == block.size, "block {d} has {d} bytes and not {d}", .{ block.handle, view.length, block.size });
    patches.expectShared(block.offset, block.capacity);
    block.expectIntact();
    scheduler.log("has a reference to block {d}", .{block.handle});
    return references.add(.{ .holder = actor.process, .place = place, .block = block, .deliveries = view.deliveries });
}

/// Null if the block is gone, which it may not be while someone holds it.
pub fn retain(actor: *Actor, block: *Block) Error!?*Reference {
    scheduler.log("retains block {d}", .{block.handle});
    const place = reference.link(actor.attachment, block.handle, .{}, @sizeOf(reference.Link)) catch |err| {
        if (err != error.StaleHandle) return err;
        expect(!isHeld(block), "block {d} is held but its handle is stale", .{block.handle});
        return null;
    };
    return try accept(actor, place);
}

pub fn isHeld(block: *const Block) bool {
    for (references.items()) |*held| {
        if (held.block == block and held.isHeld()) return true;
    }
    return false;
}

pub fn release(actor: *Actor, held: *Reference) Error!void {
    // A step of its own, so that peers also run while the block is simply being used.
    scheduler.use(.model, .write);
    scheduler.log("releases block {d}", .{held.block.handle});
    held.block.expectIntact();
    held.holder = null;
    held.release.began = history.next();
    try reference.release(actor.attachment, held.place, .of(actor.attachment));
    held.release.ended = history.event();
}

/// The oldest reference that the actor holds.
pub fn firstOf(actor: *const Actor) ?*Reference {
    for (references.items()) |*held| {
        if (held.holder == actor.process) return held;
    }
    return null;
}

pub fn releaseAllOf(actor: *Actor) Error!void {
    while (firstOf(actor)) |held| try release(actor, held);
}

pub fn forgetAllOf(actor: *const Actor) void {
    while (firstOf(actor)) |held| {
        held.block.expectIntact();
        held.holder = null;
    }
}
