//! Raw blocks and the magazines that keep their slots. A kept slot is no block for anybody, and goes to one taker.

const shmpool = @import("shmpool");
const allocation = shmpool.core.allocation;
const Error = shmpool.base.errors.Error;
const magazine = shmpool.heap.magazine;
const reference = shmpool.core.reference;
const Actor = @import("../Actor.zig");
const scheduler = @import("../scheduler.zig");
const blocks = @import("blocks.zig");

const expect = scheduler.expect;

/// Of the classes that a magazine serves, this has the fewest slots in a span. That span is 64 KiB.
pub const size = 960;

/// Allocates a raw block, and enters it as one that the actor holds, which only `free` may then let go of.
pub fn allocate(actor: *Actor, length: u64) Error!*blocks.Reference {
    scheduler.log("allocates {d} raw bytes", .{length});
    const held = try blocks.admit(actor, try allocation.allocate(actor.attachment, length, .raw), length);
    expectWhole(held);
    return held;
}

fn expectWhole(held: *blocks.Reference) void {
    const Place = shmpool.heap.Heap.Place;
    expect(scheduler.undisturbed(Place.live, .{held.place}) != null, "raw block {d} was taken from its owner", .{held.block.handle});
    expect(scheduler.undisturbed(Place.size, .{held.place}) == held.block.size, "raw block {d} has another size", .{held.block.handle});
}

pub fn free(actor: *Actor, held: *blocks.Reference) Error!void {
    scheduler.use(.model, .write);
    scheduler.log("frees raw block {d}", .{held.block.handle});
    expectWhole(held);
    held.holder = null;
    try reference.releaseBlock(actor.attachment, held.block.handle, .{ .role = .raw });
}

/// For a setup. It leaves one slot in the actor's magazine, and returns the handle that the slot's next block will have.
pub fn keepOne(actor: *Actor) Error!u64 {
    const held = try allocate(actor, size);
    magazine.open(&actor.attachment.data);
    try free(actor, held);
    expect(held.place.slot.isKept(held.place.slot.control.load()), "the freed slot was not kept", .{});
    return held.block.handle + actor.attachment.data.generation_step;
}

/// Frees a block that somebody else may free first. Returns true if this call did.
pub fn tryFree(actor: *Actor, handle: u64) Error!bool {
    reference.releaseBlock(actor.attachment, handle, .{ .role = .raw }) catch |err| return if (err == error.StaleHandle) false else err;
    return true;
}
