//! Exports for locks. Releasing a request's reference withdraws the request, or unlocks if it was granted.

const Error = @import("../base/errors.zig").Error;
const locks = @import("../locks/locks.zig");
const named = @import("../locks/named.zig");
const convention = @import("convention.zig");
const Session = @import("Session.zig");

const double = convention.double;
const integer = convention.integer;

pub const tables = .{ .LOCK_COUNT_MAX = locks.request_count_max, .LockMode = locks.Mode };

/// Queues for a range of a block that the caller holds, and sets `reference`. A negative length
/// means all of it.
pub fn request(session: *Session, handle: f64, start: f64, length: f64, exclusive: u32) Error!void {
    var claim: locks.Claim = .{ .subject = try integer(handle), .start = try integer(start), .mode = if (exclusive != 0) .exclusive else .shared };
    if (try convention.optional(length)) |count| claim.end = claim.start + count;
    session.reply.set(.{ .reference = convention.fromReference((try locks.enqueue(&session.attachment, claim)).handle) });
}

/// As `request`, for a name. `mode` is a `LockMode`.
pub fn request_named(session: *Session, name: [*]const u8, name_length: u32, mode: u32) Error!void {
    if (mode > @intFromEnum(locks.Mode.load)) return error.BadArgument;
    const claim = try named.claimOf(&session.attachment, name[0..name_length], @enumFromInt(mode));
    session.reply.set(.{ .reference = convention.fromReference((try locks.enqueue(&session.attachment, claim)).handle) });
}

/// Returns 0 if the lock is granted, or 1 if it is granted on a poisoned range. With `WouldBlock` it sets `reference`
/// to a request that is in the way, and `value` to the wait key for that request's end.
pub fn attempt(session: *Session, held: f64, recover: u32) Error!f64 {
    const place = try session.held(held);
    while (true) {
        if (locks.attempt(&session.attachment, place, recover != 0)) |recovered| return double(recovered) else |err| if (err != error.WouldBlock) return err;
        const obstacle = try locks.obstacleOf(&session.attachment, place) orelse continue;
        session.reply.set(.{ .reference = convention.fromReference(obstacle.handle), .value = obstacle.wait_key });
        return error.WouldBlock;
    }
}

/// Returns 1 if nobody waits for this granted request to end.
pub fn is_open(session: *Session, held: f64) Error!f64 {
    return double(try locks.isOpenToJoin(&session.attachment, try session.held(held)));
}

/// The wait key that is notified when a request for a whole block ends.
pub fn wait_key(handle: f64) Error!f64 {
    return double(locks.waitKey(try integer(handle)));
}
