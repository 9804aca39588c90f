//! Carves spans before a scenario starts. Carving a span of small slots takes thousands of steps, each a place to
//! preempt or kill, which would swamp a scenario that is about something else.

const shmpool = @import("shmpool");
const allocation = shmpool.core.allocation;
const Place = shmpool.heap.Heap.Place;
const hints = shmpool.heap.hints;
const reference = shmpool.core.reference;
const Cache = shmpool.heap.supply.Cache;
const Actor = @import("Actor.zig");
const history = @import("model/history.zig");

pub const link = 48;
/// Buckets of one item and of more, and an entry with a short name.
pub const directory = [_]u64{ 16, 32, link, 80 };

/// Fills each actor's cache of system blocks of these sizes. Call it last in a setup, because
/// making another span may dissolve the empty ones.
pub fn caches(actors: []Actor, sizes: []const u64) !void {
    var taken: history.List(struct { actor: *Actor, place: Place }, 64) = .{};
    for (sizes) |size| for (actors) |*actor| {
        const place = try allocation.allocateSystem(actor.attachment, size, allocation.alignment_default);
        // The next actor then shares the span.
        hints.markVacant(place.heap, place.word.bin, place.page());
        _ = taken.add(.{ .actor = actor, .place = place });
    };
    for (taken.items()) |item| try reference.release(item.actor.attachment, item.place, .of(item.actor.attachment));
}

/// Gives a second attachment the same candidates as the first, so that both go for one slot.
pub fn share(from: *const Cache, to: *Cache) void {
    for (from.bottom[0 .. from.top - from.bottom]) |candidate| _ = to.push(candidate);
}
