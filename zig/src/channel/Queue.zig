//! A queue of jobs: a redelivering channel that counts each job's attempts, and after the last moves the job to a
//! dead-letter queue, which it knows by name.
//!
//! A job that waits is either in the ring or a returned lease. Retries are returned leases, and so are the dead letters
//! that find the ring full or ended. Receivers find those through a short list of hints, or else by searching the
//! system heap. Unlike a channel's `requeue`, a retry leaves the header's `departure_count` alone, so it makes no other
//! channel search.

const std = @import("std");
const Attachment = @import("../core/Attachment.zig");
const Error = @import("../base/errors.zig").Error;
const name_length_max = @import("../format/header.zig").name_length_max;
const Place = @import("../heap/Heap.zig").Place;
const objects = @import("../names/objects.zig");
const os = @import("../os/os.zig");
const reference = @import("../core/reference.zig");
const shared = @import("../base/shared.zig");
const wake = @import("../waking/wake.zig");
const Channel = @import("Channel.zig");
const jobs = @import("jobs.zig");
const leases = @import("leases.zig");

const Queue = @This();
const Shared = shared.Shared;

pub const capacity_default = 1024;
pub const attempts_default = 3;
/// As `attempts`: a job is retried for ever.
pub const unlimited = std.math.maxInt(u32);

const dead_letter_suffix = ".dead";
const hint_count = 64;

handle: u64,
channel: Channel,
state: *State,

/// Follows the ring's cells.
const State = extern struct {
    /// The settings are written once, before the queue has a name. A queue with no dead-letter queue has the length 0.
    attempts: Shared(u32),
    dead_letter_length: Shared(u32),
    dead_letter: [name_length_max]u8,
    /// The ring that last had that name. It is no reference, so the ring may be gone.
    dead_letter_ring: Shared(u64),
    /// How many jobs were returned without a hint. Receivers search when this or `departure_count` changes.
    unhinted_count: Shared(u32),
    reserved: u32,
    /// The hints from `hints_taken` up to `hints_given` are due, each at its number modulo `hint_count`.
    hints_given: Shared(u64),
    hints_taken: Shared(u64),
    /// The handle of a returned lease, which a search may have taken since, or 0.
    hints: [hint_count]Shared(u64),

    comptime {
        std.debug.assert(@sizeOf(State) == 752 and @sizeOf(jobs.Job) == 64);
    }
};

pub const Name = [name_length_max]u8;

/// What is null takes its default, which follows from the name alone. So a dead-letter queue is the same whether a user
/// or its source makes it, and the chain of default names ends at the first that has the suffix.
pub const Options = struct {
    name: []const u8,
    capacity: u32 = capacity_default,
    attempts: ?u32 = null,
    dead_letter: ?[]const u8 = null,

    pub fn make(self: Options, attachment: *Attachment) Error!Place {
        const is_last = self.dead_letter == null and std.mem.endsWith(u8, self.name, dead_letter_suffix);
        const attempts: u32 = self.attempts orelse if (is_last) unlimited else attempts_default;
        var buffer: Name = undefined;
        const dead_letter = self.dead_letter orelse if (attempts == unlimited) "" else defaultDeadLetter(self.name, &buffer);
        if (attempts == 0 or dead_letter.len > name_length_max or std.mem.eql(u8, dead_letter, self.name)) return error.BadArgument;
        const place = try Channel.makeRing(attachment, self.capacity, @sizeOf(State));
        const queue: Queue = try .of(place);
        shared.zero(std.mem.asBytes(queue.state));
        shared.copy(queue.state.dead_letter[0..dead_letter.len], dead_letter);
        queue.state.dead_letter_length.store(@intCast(dead_letter.len));
        queue.state.attempts.store(attempts);
        queue.channel.ring.redeliver.store(1);
        place.setKind(.channel);
        return place;
    }
};

/// A name that leaves no room for the suffix is cut between two UTF-8 characters.
fn defaultDeadLetter(name: []const u8, buffer: *Name) []const u8 {
    var kept: usize = @min(name.len, name_length_max - dead_letter_suffix.len);
    while (kept > 0 and kept < name.len and name[kept] & 0xc0 == 0x80) kept -= 1;
    @memcpy(buffer[0..kept], name[0..kept]);
    @memcpy(buffer[kept..][0..dead_letter_suffix.len], dead_letter_suffix);
    return buffer[0 .. kept + dead_letter_suffix.len];
}

/// The caller holds a reference to the queue.
pub fn at(attachment: *Attachment, handle: u64) Error!Queue {
    const place = attachment.locateLive(handle) orelse return error.Corrupt;
    return if (place.isSystem() and place.kind() == .channel) of(place) else error.Corrupt;
}

pub fn of(place: Place) Error!Queue {
    const channel: Channel = try .of(place);
    const cells_size = channel.cells.len * @sizeOf(Channel.Cell);
    const rest = try place.after(Channel.Ring, u8, cells_size + @sizeOf(State));
    return .{ .handle = place.handle, .channel = channel, .state = @ptrCast(@alignCast(rest[cells_size..])) };
}

/// Opens the queue with the name in `options`. With `create` it makes that queue and its dead-letter queue, if missing.
pub fn open(attachment: *Attachment, options: Options, create: bool) Error!objects.Opened {
    const opened = try objects.open(attachment, .{ .space = .queue, .name = options.name }, if (create) options else null);
    errdefer reference.release(attachment, opened.link, .of(attachment)) catch {};
    const self: Queue = try .of(opened.object);
    if (create and self.state.dead_letter_length.load() != 0) _ = try self.deadLetterRing(attachment);
    return opened;
}

/// Empty if the queue has no dead-letter queue.
pub fn deadLetterName(self: Queue, buffer: *Name) []const u8 {
    const name = buffer[0..@min(self.state.dead_letter_length.load(), buffer.len)];
    @memcpy(name, shared.racy(self.state.dead_letter[0..name.len]));
    return name;
}

/// Makes the dead-letter queue again if it has been removed.
fn openDeadLetter(self: Queue, attachment: *Attachment) Error!objects.Opened {
    var buffer: Name = undefined;
    const name = self.deadLetterName(&buffer);
    if (name.len == 0) return error.Corrupt;
    const opened = try objects.open(attachment, .{ .space = .queue, .name = name }, Options{ .name = name });
    self.state.dead_letter_ring.store(opened.object.handle);
    return opened;
}

fn deadLetterRing(self: Queue, attachment: *Attachment) Error!u64 {
    const known = self.state.dead_letter_ring.load();
    if (leases.isPresent(attachment, known)) return known;
    const opened = try self.openDeadLetter(attachment);
    try reference.release(attachment, opened.link, .of(attachment));
    return opened.object.handle;
}

/// Sends a block or a bundle that this attachment holds, and releases it if that succeeds.
pub fn send(self: Queue, attachment: *Attachment, message: Place) Error!void {
    const room = try self.channel.seekRoom(attachment);
    const job = try jobs.create(attachment, self.channel, message);
    self.channel.push(attachment, room, job) catch |err| {
        try reference.release(attachment, job, .of(attachment));
        return err;
    };
    try reference.release(attachment, message, .of(attachment));
}

/// Returns the lease of a job whose attempt has been counted. Releasing the lease acknowledges the job.
///
/// Retries come first. If attempts are unlimited they come last, or a job that always fails would hold up the others.
pub fn receive(self: Queue, attachment: *Attachment) Error!Place {
    try self.channel.checkPresent();
    const are_retries_last = self.state.attempts.load() == unlimited;
    if (!are_retries_last) {
        if (self.receiveReturned(attachment)) |found| {
            if (found) |lease| return lease;
        } else |err| {
            // An exhausted job could not be moved for want of memory. The jobs behind it are what will free some.
            return self.receiveFromRing(attachment) catch err;
        }
    }
    return self.receiveFromRing(attachment) catch |err| {
        if (err != error.WouldBlock and err != error.Ended) return err;
        if (are_retries_last) if (try self.receiveReturned(attachment)) |lease| return lease;
        return if (err == error.Ended) self.channel.drained(attachment, err) else err;
    };
}

fn receiveFromRing(self: Queue, attachment: *Attachment) Error!Place {
    var lease: Place = undefined;
    while (true) {
        try self.channel.pop(attachment, .any, Channel.no_limit, &lease);
        if (try self.beginAttempt(attachment, lease)) return lease;
    }
}

fn receiveReturned(self: Queue, attachment: *Attachment) Error!?Place {
    while (self.takeReturned(attachment)) |lease| {
        // Between being found and being taken, the job may have failed its last attempt elsewhere.
        if ((try lease.as(reference.Link)).channel.load() != self.handle and !os.isPlanted(.moved_job_taken)) {
            leases.giveBackToAll(attachment, lease);
        } else if (try self.beginAttempt(attachment, lease)) return lease;
    }
    return null;
}

/// Counts an attempt at a job that this attachment has just taken. False if none was left: the job has then moved on.
fn beginAttempt(self: Queue, attachment: *Attachment, lease: Place) Error!bool {
    const job = jobs.of(lease) orelse {
        try reference.release(attachment, lease, .of(attachment));
        return error.Corrupt;
    };
    if (job.next_queue.load() == self.handle) {
        job.attempt.store(0);
        job.next_queue.store(0);
    }
    if (self.isExhausted(job)) {
        try self.deadLetter(attachment, lease, job);
        return false;
    }
    job.attempt.store(job.attempt.load() + 1);
    // If the dead-letter queue cannot be made now, the move tries again.
    if (self.isExhausted(job)) job.next_queue.store(self.deadLetterRing(attachment) catch 0);
    return true;
}

/// As a job's `attempt`: it is to have no more, whatever the limit.
const rejected = std.math.maxInt(u64);

fn isExhausted(self: Queue, job: *jobs.Job) bool {
    const attempts = self.state.attempts.load();
    return job.attempt.load() >= if (attempts == unlimited) rejected else @as(u64, attempts);
}

/// Why a receiver gives a job back.
pub const Failure = enum(u32) {
    /// The attempt failed. If it was the last, the job moves to the dead-letter queue.
    retry,
    /// No attempt can succeed, so the job moves there at once. The queue must have a dead-letter queue.
    reject,
};

/// Gives up a lease that `receive` returned. It cannot fail for want of memory: the job then stays in this queue.
pub fn fail(self: Queue, attachment: *Attachment, lease: Place, failure: Failure) Error!void {
    const job = jobs.of(lease) orelse return error.Corrupt;
    self.channel.checkPresent() catch return reference.release(attachment, lease, .of(attachment));
    if (failure == .reject) job.attempt.store(rejected);
    if (self.isExhausted(job)) return self.deadLetter(attachment, lease, job) catch {};
    // A search takes the lowest position first.
    if (self.state.attempts.load() == unlimited) job.link.position.store(os.now());
    self.offer(attachment, lease, .hinted);
}

/// Moves an exhausted job that this attachment holds to the dead-letter queue. It gives up the lease even if it fails.
fn deadLetter(self: Queue, attachment: *Attachment, lease: Place, job: *jobs.Job) Error!void {
    errdefer leases.giveBackToAll(attachment, lease);
    const opened = try self.openDeadLetter(attachment);
    defer reference.release(attachment, opened.link, .of(attachment)) catch {};
    const target: Queue = try .of(opened.object);
    job.next_queue.store(target.handle);
    job.link.position.store(os.now());
    {
        // The receivers of an ended queue wait for its last job.
        const mark = wake.owe(attachment, Channel.waitKey(self.handle, .receivers));
        defer attachment.record.journal.end(mark);
        job.link.channel.storeFenced(target.handle);
        wake.notify(attachment, Channel.waitKey(self.handle, .receivers));
    }
    target.pushLease(attachment, lease) catch target.offer(attachment, lease, .unhinted);
}

fn pushLease(self: Queue, attachment: *Attachment, lease: Place) Error!void {
    try self.channel.push(attachment, try self.channel.seekRoom(attachment), lease);
}

/// Returns a lease of this attachment, and tells the receivers. If the attachment dies in between, its departure does.
fn offer(self: Queue, attachment: *Attachment, lease: Place, how: enum { hinted, unhinted }) void {
    leases.giveBack(attachment, lease, .of(attachment));
    const mark = wake.owe(attachment, Channel.waitKey(self.handle, .receivers));
    defer attachment.record.journal.end(mark);
    if (how == .unhinted or !self.giveHint(lease)) _ = self.state.unhinted_count.modify(.Add, 1);
    wake.notify(attachment, Channel.waitKey(self.handle, .receivers));
}

/// False if the list is full, or if a receiver may have passed the hint's place before the hint was there.
fn giveHint(self: Queue, lease: Place) bool {
    const number = self.state.hints_given.modify(.Add, 1);
    if (!self.state.hints[number % hint_count].cas(0, lease.handle)) return false;
    return self.state.hints_taken.load() <= number or os.isPlanted(.late_hint_trusted);
}

fn takeHinted(self: Queue, attachment: *Attachment) ?Place {
    const state = self.state;
    while (true) {
        const number = state.hints_taken.load();
        const given = state.hints_given.load();
        if (number >= given) return null;
        // One lap visits every hint, however many were refused meanwhile.
        const first = @max(number, given -| hint_count);
        if (!state.hints_taken.cas(number, first + 1)) continue;
        const lease = self.returnedJob(attachment, state.hints[first % hint_count].modify(.Xchg, 0)) orelse continue;
        if (reference.move(lease, .{ .role = .returned }, .of(attachment))) return lease;
    }
}

/// The lease that a hint names, if it seems to be waiting in this queue.
fn returnedJob(self: Queue, attachment: *Attachment, hint: u64) ?Place {
    const lease = attachment.locate(hint) orelse return null;
    if ((lease.live() orelse return null).role != .returned) return null;
    return if ((jobs.of(lease) orelse return null).link.channel.load() == self.handle) lease else null;
}

/// Changes whenever a lease may have been returned without a hint.
fn searchCount(self: Queue, attachment: *Attachment) u32 {
    return attachment.header.departure_count.load() +% self.state.unhinted_count.load();
}

fn takeReturned(self: Queue, attachment: *Attachment) ?Place {
    const count = self.searchCount(attachment);
    if (self.state.attempts.load() != unlimited) return self.takeHinted(attachment) orelse leases.search(self.channel, attachment, count);
    const lease = leases.search(self.channel, attachment, count) orelse return self.takeHinted(attachment);
    // A search may take the first lease that it meets. The next starts after it, in case that job always fails.
    const job = jobs.of(lease) orelse return lease;
    if (job.next_queue.load() != self.handle) _ = self.channel.ring.search_start.modify(.Add, 1);
    return lease;
}

/// How many jobs wait, in the ring or outside it.
pub fn length(self: Queue, attachment: *Attachment) Error!u64 {
    const count = self.searchCount(attachment);
    const returned = self.returnedCount(attachment);
    if (returned == 0) self.channel.ring.departures_seen.store(count);
    return returned + try self.channel.length(attachment);
}

/// How many jobs wait outside the ring. It writes nothing.
pub fn returnedCount(self: Queue, attachment: *Attachment) u64 {
    if (self.channel.ring.departures_seen.load() != self.searchCount(attachment)) return leases.countReturned(self.channel, attachment);
    if (self.state.hints_taken.load() >= self.state.hints_given.load()) return 0;
    var found: [hint_count]u64 = undefined;
    var count: usize = 0;
    for (&self.state.hints) |*hint| {
        const lease = self.returnedJob(attachment, hint.load()) orelse continue;
        // A job that a search took from under its hint, and that has been retried again, has two.
        if (std.mem.indexOfScalar(u64, found[0..count], lease.handle) != null) continue;
        found[count] = lease.handle;
        count += 1;
    }
    return count;
}
