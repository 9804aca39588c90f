//! While a value is read, the generations of its entry's slot and its own go full circle, and both
//! handles come to stand for another key.

const shmpool = @import("shmpool");
const Cache = shmpool.cache.Cache;
const Heap = shmpool.heap.Heap;
const evictions = @import("../model/evictions.zig");
const Actor = @import("../Actor.zig");
const caches = @import("../model/caches.zig");
const Scenario = @import("../Scenario.zig");
const scheduler = @import("../scheduler.zig");
const warm = @import("../warm.zig");

pub const scenario: Scenario = .{ .name = "cache_wrap", .setup = setup, .scripts = &.{ read, write }, .preemptions = &.{ 2, 0 } };

var places: [2]Heap.Place = undefined;

fn setup(actors: []Actor) !void {
    for (actors) |*actor| try caches.open(actor, .{});
    try caches.set(&actors[1], 0, caches.fresh(2048));
    try warm.caches(actors, &caches.block_sizes);
    const attachment = actors[1].attachment;
    var entries = evictions.residents(try Cache.at(attachment, actors[1].opened.cache.?.object.handle), attachment);
    places = .{ entries.items()[0].place, attachment.locate(entries.items()[0].target).? };
}

fn read(actor: *Actor) !void {
    _ = try caches.get(actor, 0);
    try caches.borrow(actor, 0);
}

fn write(actor: *Actor) !void {
    try caches.delete(actor, 0);
    scheduler.use(.model, .write);
    for (places) |place| scheduler.undisturbed(windBack, .{place});
    try caches.set(actor, 1, caches.fresh(2048));
}

/// Leaves a free slot as all its other generations would.
fn windBack(place: Heap.Place) void {
    var control = place.slot.control.load();
    if (control.role != .free) return;
    control.generation = @intCast(place.heap.generationOf(place.handle));
    place.slot.control.store(control);
    _ = place.heap.cacheOf(place.word.bin).push(.{ .slot = place.slot, .handle = place.handle });
}
