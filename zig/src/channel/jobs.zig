//! A job: the link that carries one message through a queue, and on into its dead-letter queue.
//!
//! The link's `channel` field says which queue the job is in. Moving a job to the dead-letter queue is one store to
//! that field, so it is in exactly one of the two at every instant, and the move needs neither room nor memory.

const Attachment = @import("../core/Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const Place = @import("../heap/Heap.zig").Place;
const reference = @import("../core/reference.zig");
const Shared = @import("../base/shared.zig").Shared;
const Channel = @import("Channel.zig");
const leases = @import("leases.zig");

/// Only the holder of the link writes it, or the recoverer of a dead holder.
pub const Job = extern struct {
    link: reference.Link,
    /// How many times the job has been given out by its queue.
    attempt: Shared(u64),
    /// During the last attempt, the ring of the dead-letter queue, and otherwise 0. If it equals `link.channel`, the
    /// job has just moved, and `attempt` is still the count of the queue that it left.
    next_queue: Shared(u64),
};

/// Makes a job for a message that this attachment holds. The job is a further reference to that message.
pub fn create(attachment: *Attachment, channel: Channel, message: Place) Error!Place {
    const place = try reference.link(attachment, message.handle, .{}, @sizeOf(Job));
    const job = try place.as(Job);
    job.link.channel.store(channel.handle);
    job.attempt.store(0);
    job.next_queue.store(0);
    return place;
}

/// The job that a lease is, or null for the lease of a plain channel, which is a bare link.
pub inline fn of(lease: Place) ?*Job {
    return if (lease.isSystem() and lease.kind() == .lease and lease.size() == @sizeOf(Job)) lease.as(Job) catch null else null;
}

/// Moves a job whose last attempt was cut short to the dead-letter queue, so that it gets there even if its own queue
/// has no receiver left. The first release's recovery does not do this, and leaves it to the next receiver.
pub fn forwardIfExhausted(attachment: *Attachment, lease: Place) void {
    const job = of(lease) orelse return;
    const next = job.next_queue.load();
    if (next == 0 or !leases.isPresent(attachment, next) or !leases.isPresent(attachment, job.link.channel.load())) return;
    job.link.channel.store(next);
}
