//! The soak's work on a queue and its dead-letter queue. A job is given out until it is acknowledged and never after,
//! each time with a higher attempt, and moves to the dead-letter queue only when its attempts are spent.
//!
//! Only a job's holder writes its notes, so two holders at once show as an attempt out of order.

const shmpool = @import("shmpool");
const Failure = shmpool.channel.Queue.Failure;
const library = @import("library.zig");
const logbook = @import("logbook.zig");
const messages = @import("messages.zig");
const Peer = @import("Peer.zig");
const values = @import("values.zig");

const expect = logbook.expect;
const must = library.must;
const unless = library.unless;

pub fn act(peer: *Peer) void {
    switch (peer.random.uintLessThan(u8, 8)) {
        0...2 => send(peer),
        3...6 => _ = receive(peer, .queue),
        else => _ = receive(peer, .dead_letters),
    }
}

fn send(peer: *Peer) void {
    const queue = peer.at(.queue);
    const id = messages.begin(peer, .queue) orelse return;
    var room: values.Room = undefined;
    const body = values.make(peer, id, &room);
    const is_sent = null != if (body.size < 0)
        unless("queue_send", .{ queue, body.size }, error{WouldBlock})
    else
        unless("queue_send_copy", .{ queue, body.bytes, body.size }, error{WouldBlock});
    messages.messageOf(id).state = if (is_sent) .sent else .refused;
    if (!is_sent and body.size < 0) _ = must("release", .{body.size});
}

/// False if there was no job.
fn receive(peer: *Peer, from: Peer.Structure) bool {
    finish(peer);
    const queue = peer.at(from);
    const unnoted = &logbook.book.round.unnoted_job_count;
    _ = logbook.add(unnoted, 1);
    defer _ = logbook.add(unnoted, ~@as(u64, 0));
    const attempt = unless("queue_receive", .{queue}, error{WouldBlock}) orelse return false;
    const lease = library.reply.reference;
    const id = values.readMessage(peer, lease);
    const job = messages.arrive(.queue, id);
    expect(!job.is_settled, .doubled, "job {d} came again after it was acknowledged", .{id});
    if (from == .queue) expect(job.dead_letter_attempt == 0 and attempt <= Peer.job_attempts, .doubled, "job {d} has an attempt after its last", .{id});
    const latest = if (from == .queue) &job.attempt else &job.dead_letter_attempt;
    expect(attempt > latest.*, .doubled, "job {d} has attempt {d} after {d}", .{ id, attempt, latest.* });
    latest.* = @intCast(attempt);
    if (from == .queue) job.received_count += 1;
    peer.queue_job = .{ .queue = queue, .lease = lease, .id = id };
    return true;
}

/// Acknowledges or retries the job that was last received. It is held until then, so that workers die with jobs.
fn finish(peer: *Peer) void {
    const held = peer.queue_job orelse return;
    peer.queue_job = null;
    if (peer.is_mortal and peer.oneIn(2)) {
        _ = must("queue_fail", .{ held.queue, held.lease, @intFromEnum(Failure.retry) });
        return;
    }
    const job = messages.messageOf(held.id);
    job.is_ending = true;
    _ = must("release", .{held.lease});
    job.is_settled = true;
}

pub fn audit(peer: *Peer) void {
    for ([_]Peer.Structure{ .queue, .dead_letters }) |from| {
        while (receive(peer, from)) {}
        expect(must("queue_length", .{peer.at(from)}) == 0, .lost, "the {t} counts a job that it does not give", .{from});
    }
    // Each death inside a receive may have spent one attempt that nobody noted.
    var allowance = logbook.book.round.unnoted_job_count;
    for (1..messages.count() + 1) |id| {
        const job = messages.messageOf(id);
        if (job.route != .queue) continue;
        expect(job.state != .sent or job.is_ending, .lost, "job {d} is gone and was never acknowledged", .{id});
        const unnoted = (if (job.dead_letter_attempt != 0) Peer.job_attempts else job.attempt) - job.received_count;
        expect(unnoted <= allowance, .lost, "job {d} lost an attempt", .{id});
        allowance -= unnoted;
    }
}
