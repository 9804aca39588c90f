//! Exports for services. A service is named by the negated handle of its ring, a caller's call by its keeper, and a
//! server's call by its request.
//!
//! A body goes in as `body` and `size`. A negative `size` is instead the reference of a message with parts, which
//! `shm_message_create` made and which the call takes over if it succeeds. A body comes out in `target`, with its
//! `size`. If `size` is negative, `cursor` is instead what to pass to `shm_message_read`.

const std = @import("std");
const Call = @import("../calls/Call.zig");
const calling = @import("../calls/calling.zig");
const Service = @import("../calls/Service.zig");
const serving = @import("../calls/serving.zig");
const Error = @import("../base/errors.zig").Error;
const messages = @import("../channel/messages.zig");
const shared = @import("../base/shared.zig");
const convention = @import("convention.zig");
const Session = @import("Session.zig");

const double = convention.double;

/// What `poll` returns besides a `CallOutcome`.
const Event = enum(u32) { item = 256, unsent, late };

pub const tables = .{
    .CallOutcome = Call.Outcome,
    .CallEvent = Event,
    .Withdrawal = Call.Withdrawal,
    .SERVICE_CAPACITY_DEFAULT = Service.capacity_default,
    .SERVICE_CAPACITY_MAX = Service.capacity_max,
    .NOTICE_COUNT = Service.notice_count,
    .CALL_INPUT_SIZE = Call.inline_input_max,
    .CALL_METHOD_SIZE = Call.method_length_max,
};

inline fn at(session: *Session, ring: f64) Error!Service {
    return .at(&session.attachment, try convention.toReference(ring));
}

inline fn bodyIn(session: *Session, body: [*]const u8, size: f64) Error!Call.Body {
    return if (size < 0) .{ .message = try session.held(size) } else .{ .bytes = body[0..try convention.integer(size)] };
}

inline fn bodyOut(session: *Session, body: Call.Body, target: [*]u8) void {
    switch (body) {
        .message => |place| session.reply.set(.{ .size = -1, .cursor = convention.fromReference(place.handle) }),
        .bytes => |bytes| {
            @memcpy(target[0..bytes.len], shared.racy(bytes));
            session.reply.set(.{ .size = bytes.len });
        },
    }
}

/// Answers as `Session.answerRing` says, and sets `value` to the wait key of notices.
pub fn open(session: *Session, name: [*]const u8, name_length: u32, may_create: u32, capacity: u32) Error!void {
    const opened = try Service.open(&session.attachment, name[0..name_length], if (may_create != 0) .{ .capacity = capacity } else null);
    const service: Service = try .of(opened.object);
    session.answerRing(opened, service.channel);
    session.reply.set(.{ .value = service.noticesKey() });
}

/// Returns 1 if there are notices to collect, or if the count of upheavals is no longer `seen`.
pub fn has_notices(session: *Session, ring: f64, seen: f64) Error!i32 {
    const service = try at(session, ring);
    return @intFromBool(service.hasNotices(&session.attachment) or double(service.upheavals(&session.attachment)) != seen);
}

/// Writes a `u16` for each notice and returns their count. Sets `value` to the count of upheavals.
pub fn collect(session: *Session, ring: f64, numbers: [*]u8) Error!i32 {
    const service = try at(session, ring);
    session.reply.set(.{ .value = service.upheavals(&session.attachment) });
    return @intCast(service.collect(&session.attachment, @ptrCast(@alignCast(numbers))).len);
}

/// Makes a call and sets `reference` to its keeper.
pub fn create(session: *Session, method: [*]const u8, method_length: u32, body: [*]const u8, size: f64, attempts: u32, is_stream: u32, notice: u32) Error!void {
    const options: calling.Options = .{ .attempts = attempts, .is_stream = is_stream != 0, .notice = @truncate(notice) };
    const keeper = try calling.create(&session.attachment, method[0..method_length], try bodyIn(session, body, size), options);
    session.reply.set(.{ .reference = convention.fromReference(keeper.handle) });
}

/// As `create` for a call that is no stream. It takes over `spare`, the keeper of a call for which `poll` set `free`.
pub fn renew(session: *Session, method: [*]const u8, method_length: u32, body: [*]const u8, size: f64, attempts: u32, spare: f64, notice: u32) Error!void {
    const options: calling.Options = .{ .attempts = attempts, .notice = @truncate(notice), .spare = try session.held(spare) };
    const keeper = try calling.create(&session.attachment, method[0..method_length], try bodyIn(session, body, size), options);
    session.reply.set(.{ .reference = convention.fromReference(keeper.handle) });
}

pub fn has_room(session: *Session, ring: f64) Error!i32 {
    return @intFromBool(calling.hasRoom(try at(session, ring), &session.attachment));
}

/// Sets `reference` to the request, which `progress` takes and the caller does not hold. `timeout` is in
/// milliseconds, or negative for none.
pub fn submit(session: *Session, ring: f64, keeper: f64, timeout: f64) Error!void {
    const timeout_ns = if (timeout < 0) null else std.math.lossyCast(u64, @ceil(timeout * std.time.ns_per_ms));
    const request = try calling.submit(try at(session, ring), &session.attachment, try session.held(keeper), timeout_ns);
    session.reply.set(.{ .reference = convention.fromReference(request) });
}

/// Returns a `CallOutcome` or a `CallEvent`. `target` has room for `CALL_INPUT_SIZE` bytes. With an outcome it
/// sets `free` if the keeper may go to `renew` in place of `close`.
pub fn poll(session: *Session, ring: f64, keeper: f64, target: [*]u8) Error!i32 {
    switch (try calling.poll(try at(session, ring), &session.attachment, try session.held(keeper))) {
        .unsent => return @intFromEnum(Event.unsent),
        .late => return @intFromEnum(Event.late),
        .item => |body| {
            bodyOut(session, body, target);
            return @intFromEnum(Event.item);
        },
        .answer => |found| {
            bodyOut(session, found.body, target);
            session.reply.set(.{ .free = found.is_spare });
            return @intFromEnum(found.outcome);
        },
    }
}

pub fn consume(session: *Session, ring: f64, keeper: f64) Error!void {
    try calling.consume(try at(session, ring), &session.attachment, try session.held(keeper));
}

/// `why` is a `Withdrawal`.
pub fn close(session: *Session, ring: f64, keeper: f64, why: u32) Error!void {
    try calling.close(try at(session, ring), &session.attachment, try session.held(keeper), @enumFromInt(why));
}

/// Returns the process id of the server that is running a request, 0 while it is queued, or `NotFound` once it is over.
pub fn progress(session: *Session, request: f64) Error!f64 {
    return switch (calling.progress(&session.attachment, try convention.toReference(request))) {
        .queued => 0,
        .running => |pid| double(pid),
        .over => error.NotFound,
    };
}

/// Sets `reference` to the link of a new server.
pub fn join(session: *Session, ring: f64, concurrency: u32) Error!void {
    const link = try (try at(session, ring)).join(&session.attachment, concurrency);
    session.reply.set(.{ .reference = convention.fromReference(link.handle) });
}

pub fn leave(session: *Session, link: f64) Error!void {
    try Service.leave(try session.held(link));
}

pub fn server_count(session: *Session, ring: f64) Error!f64 {
    return double(try (try at(session, ring)).serverCount(&session.attachment));
}

pub fn has_requests(session: *Session, ring: f64) Error!i32 {
    return @intFromBool(serving.hasRequests(try at(session, ring), &session.attachment));
}

/// Starts a call, writes the name of its method and returns that length. Sets `reference` to the request, `deliveries`
/// to the attempt, and `value` to 1 for a stream. `method` and `target` have room for `CALL_METHOD_SIZE` and
/// `CALL_INPUT_SIZE` bytes.
pub fn take(session: *Session, ring: f64, notice: u32, method: [*]u8, target: [*]u8) Error!i32 {
    const service = try at(session, ring);
    const started = try serving.take(service, &session.attachment, @truncate(notice));
    messages.prefetch(&session.attachment, service.channel);
    @memcpy(method[0..started.method.len], shared.racy(started.method));
    bodyOut(session, started.input, target);
    session.reply.set(.{ .reference = convention.fromReference(started.request.handle), .deliveries = started.attempt, .value = started.is_stream });
    return @intCast(started.method.len);
}

/// Returns a `Withdrawal`.
pub fn withdrawal(session: *Session, request: f64) Error!i32 {
    return std.math.cast(i32, @intFromEnum(try serving.withdrawal(&session.attachment, try session.held(request)))) orelse error.Corrupt;
}

pub fn check_room(session: *Session, request: f64) Error!void {
    try serving.checkRoom(&session.attachment, try session.held(request));
}

pub fn yield(session: *Session, ring: f64, request: f64, body: [*]const u8, size: f64) Error!void {
    try serving.yield(try at(session, ring), &session.attachment, try session.held(request), try bodyIn(session, body, size));
}

/// `outcome` is a `CallOutcome`.
pub fn answer(session: *Session, ring: f64, request: f64, outcome: u32, body: [*]const u8, size: f64) Error!void {
    const known: Call.Outcome = @enumFromInt(@as(u8, @truncate(outcome)));
    try serving.answer(try at(session, ring), &session.attachment, try session.held(request), known, try bodyIn(session, body, size));
}
