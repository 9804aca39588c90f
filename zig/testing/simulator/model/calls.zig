//! A service. A call is started no more often than its attempts, by one living server at a time, with its whole input,
//! and not after its caller has given it up or its time has run out. The caller gets that call's answer and items, once
//! and in order, and hears of a death only if every attempt was spent on one. Both sides look at a call only when a
//! notice says to.

const std = @import("std");
const shmpool = @import("shmpool");
const bundles = shmpool.channel.bundles;
const Channel = shmpool.channel.Channel;
const messages = shmpool.channel.messages;
const calling = shmpool.calls.calling;
const serving = shmpool.calls.serving;
const Service = shmpool.calls.Service;
const Stored = shmpool.calls.Call;
const Error = shmpool.base.errors.Error;
const Place = shmpool.heap.Heap.Place;
const reference = shmpool.core.reference;
const Actor = @import("../Actor.zig");
const Process = @import("../schedule.zig").Process;
const scheduler = @import("../scheduler.zig");
const warm = @import("../warm.zig");
const history = @import("history.zig");

const expect = scheduler.expect;

const name = "calls";
const item_count = Stored.window + 1;
/// Bodies are this large so that their span has few slots to carve.
const body_size = 2048;
const notice = 7;

pub const Call = struct {
    number: u8,
    caller: Process,
    options: calling.Options,
    /// Null once the caller has begun to let go.
    keeper: ?Place = null,
    is_given_up: bool = false,
    /// Its input and its answer lie in its own block.
    is_inline: bool = false,
    is_spare: bool = false,
    /// It is submitted with no time left, until a server has handed it back for that.
    is_overdue: bool = false,
    server: ?Process = null,
    request: ?Place = null,
    attempt: u32 = 0,
    is_answered: bool = false,
    item_next: u8 = 0,
};

var all: history.List(Call, 8) = .{};
/// Takes that are under way, or whose process died in them.
var taking: u32 = 0;
var is_open = false;
var is_removed = false;
var upheavals_seen: [8]?u32 = undefined;

pub fn reset() void {
    all.count = 0;
    taking = 0;
    is_open = false;
    is_removed = false;
    upheavals_seen = @splat(null);
}

/// Opens the service for all, and carves the spans that calls need.
pub fn prepare(actors: []Actor, capacity: u32) !void {
    is_open = true;
    for (actors) |*actor| {
        actor.opened.service = try Service.open(actor.attachment, name, .{ .capacity = capacity });
        upheavals_seen[actor.process] = (try at(actor)).upheavals(actor.attachment);
        try reference.release(actor.attachment, try message(actor, 0), .of(actor.attachment));
    }
    try warm.caches(actors, &.{ 24, warm.link, @sizeOf(Stored.Request), Stored.blockSize(2, 1 + Stored.inline_answer_max) });
}

pub fn first() *Call {
    return &all.items()[0];
}

fn at(actor: *Actor) Error!Service {
    return .at(actor.attachment, actor.opened.service.?.object.handle);
}

/// A message with one further part. Both are filled with `byte`.
fn message(actor: *Actor, byte: u8) Error!Place {
    const bytes: [body_size]u8 = @splat(byte);
    const made = try messages.create(actor.attachment, &bytes, 1);
    const part = try messages.create(actor.attachment, &bytes, 0);
    try messages.add(actor.attachment, made, 1, part.handle, .{});
    try reference.release(actor.attachment, part, .of(actor.attachment));
    return made;
}

fn expectBody(actor: *Actor, body: Stored.Body, byte: u8) Error!void {
    if (body == .bytes) return expect(std.mem.eql(u8, body.bytes, &.{byte}), "an inline body is not that of {d}", .{byte});
    const contents = try messages.open(actor.attachment, body.message);
    expect(std.mem.allEqual(u8, contents.body, byte), "a body is not that of {d}", .{byte});
    if (contents.part_count == 0) return;
    const part = try bundles.part(actor.attachment, body.message, 1);
    expect(std.mem.allEqual(u8, (try messages.open(actor.attachment, part)).body, byte), "a part is not that of {d}", .{byte});
    try reference.release(actor.attachment, part, .of(actor.attachment));
}

pub fn create(actor: *Actor, options: calling.Options) Error!*Call {
    scheduler.use(.model, .write);
    const call = all.add(.{ .number = @intCast(all.count), .caller = actor.process, .options = options });
    call.options.notice = notice;
    call.keeper = try calling.create(actor.attachment, &.{call.number}, .{ .message = try message(actor, call.number) }, call.options);
    return call;
}

/// Makes a call with an inline input, in the block of `earlier` if that is spare.
pub fn createInline(actor: *Actor, earlier: ?*Call) Error!*Call {
    scheduler.use(.model, .write);
    const call = all.add(.{ .number = @intCast(all.count), .caller = actor.process, .options = .{ .notice = notice }, .is_inline = true });
    if (earlier) |over| std.mem.swap(?Place, &call.options.spare, &over.keeper);
    call.keeper = try calling.create(actor.attachment, &.{call.number}, .{ .bytes = &.{call.number} }, call.options);
    if (call.options.spare) |spare| expect(call.keeper.?.handle == spare.handle, "a spare that fits was not used", .{});
    return call;
}

fn trySubmit(actor: *Actor, call: *Call) Error!void {
    _ = try calling.submit(try at(actor), actor.attachment, call.keeper.?, if (call.is_overdue) 0 else null);
    _ = history.event();
}

pub fn submit(actor: *Actor, call: *Call) Error!void {
    scheduler.log("submits call {d}", .{call.number});
    return actor.wait(Channel.waitKey(actor.opened.service.?.object.handle, .senders), trySubmit, .{ actor, call });
}

/// Fails with `WouldBlock` unless a notice or an upheaval has come since it last passed.
fn checkNotices(actor: *Actor) Error!void {
    const service = try at(actor);
    const upheavals = service.upheavals(actor.attachment);
    var numbers: [Service.notice_count]u16 = undefined;
    const has_notice = std.mem.indexOfScalar(u16, service.collect(actor.attachment, &numbers), notice) != null;
    defer upheavals_seen[actor.process] = upheavals;
    if (!has_notice and upheavals_seen[actor.process] == upheavals) return error.WouldBlock;
}

/// Tries `attempt` once, and again after each notice. Only a fault may explain a change that had no notice.
fn await(actor: *Actor, comptime attempt: anytype, call: *Call) @TypeOf(attempt(actor, call)) {
    while (true) {
        if (attempt(actor, call)) |result| return result else |err| if (err != error.WouldBlock) return err;
        actor.wait((try at(actor)).noticesKey(), checkNotices, .{actor}) catch |err| {
            if (scheduler.has_faults) return err;
            if (attempt(actor, call)) |_| scheduler.fail("call {d} changed without a notice", .{call.number}) else |last| return last;
        };
    }
}

fn poll(actor: *Actor, call: *Call) Error!calling.Event {
    return calling.poll(try at(actor), actor.attachment, call.keeper.?);
}

/// Sends a call, and follows it until it is over or nothing more happens. A call that is spare stays open.
pub fn finish(actor: *Actor, call: *Call) Error!void {
    follow(actor, call) catch |err| switch (err) {
        error.Removed => expect(is_removed, "a service that is there was reported removed", .{}),
        error.PeerDied => {
            expect(scheduler.has_faults, "a death was reported, and nobody died", .{});
            expect(call.attempt + taking >= call.options.attempts or call.item_next > 0, "call {d} had an attempt left", .{call.number});
        },
        error.WouldBlock => expect(scheduler.has_faults, "call {d} was never answered", .{call.number}),
        else => return err,
    };
    if (!call.is_spare) try end(actor, call);
}

fn follow(actor: *Actor, call: *Call) Error!void {
    while (true) switch (try await(actor, poll, call)) {
        .unsent => {
            expect(call.attempt == 0 or scheduler.stateOf(call.server.?) == .dead, "call {d} is sent again while its server lives", .{call.number});
            try submit(actor, call);
        },
        .late => {
            scheduler.use(.model, .write);
            expect(call.is_overdue, "call {d} is late with no deadline", .{call.number});
            call.is_overdue = false;
            try submit(actor, call);
        },
        .item => |body| {
            try expectBody(actor, body, call.item_next);
            call.item_next += 1;
            try calling.consume(try at(actor), actor.attachment, call.keeper.?);
            _ = history.event();
        },
        .answer => |answer| {
            expect(call.is_answered, "call {d} has an answer that nobody gave", .{call.number});
            expect(answer.is_spare == call.is_inline, "call {d} is wrongly taken for spare, or for not spare", .{call.number});
            call.is_spare = answer.is_spare;
            if (!call.options.is_stream) return expectBody(actor, answer.body, call.number + 100);
            return expect(answer.outcome == .end and call.item_next == item_count, "a stream ended after {d} items", .{call.item_next});
        },
    };
}

pub fn end(actor: *Actor, call: *Call) Error!void {
    scheduler.log("closes call {d}", .{call.number});
    const keeper = call.keeper.?;
    call.keeper = null;
    try calling.close(try at(actor), actor.attachment, keeper, .cancelled);
    scheduler.use(.model, .write);
    call.is_given_up = true;
    _ = history.event();
}

/// Lets go of a call as the caller's departure would, with no reason and no notice.
pub fn abandon(actor: *Actor, call: *Call) Error!void {
    const keeper = call.keeper.?;
    call.keeper = null;
    try reference.release(actor.attachment, keeper, .of(actor.attachment));
    scheduler.use(.model, .write);
    call.is_given_up = true;
}

fn tryTake(actor: *Actor) Error!*Call {
    const service = try at(actor);
    if (!serving.hasRequests(service, actor.attachment)) return error.WouldBlock;
    scheduler.use(.model, .write);
    var was_given_up: [8]bool = @splat(false);
    for (all.items()) |call| was_given_up[call.number] = call.is_given_up;
    taking += 1;
    const result = serving.take(service, actor.attachment, notice);
    scheduler.use(.model, .write);
    taking -= 1;
    const started = try result;
    const call = &all.items()[started.method[0]];
    scheduler.log("starts attempt {d} of call {d}", .{ started.attempt, call.number });
    expect(!was_given_up[call.number], "call {d} was started after it was given up", .{call.number});
    expect(!call.is_overdue, "call {d} was started after its deadline", .{call.number});
    expect(call.server == null or scheduler.stateOf(call.server.?) == .dead, "call {d} has two servers", .{call.number});
    expect(started.attempt <= call.options.attempts, "call {d} has an attempt too many", .{call.number});
    // Only a server that died inside `take` can have spent an attempt unseen.
    expect(started.attempt > call.attempt and started.attempt <= call.attempt + 1 + taking, "call {d} has attempt {d}", .{ call.number, started.attempt });
    call.server = actor.process;
    call.request = started.request;
    call.attempt = started.attempt;
    expect((started.input == .bytes) == call.is_inline, "call {d} has lost its input", .{call.number});
    try expectBody(actor, started.input, call.number);
    return call;
}

fn take(actor: *Actor) Error!?*Call {
    const key = Channel.waitKey(actor.opened.service.?.object.handle, .receivers);
    return actor.wait(key, tryTake, .{actor}) catch |err| if (err == error.WouldBlock or (err == error.Removed and is_removed)) null else err;
}

fn answerWith(actor: *Actor, call: *Call, outcome: Stored.Outcome, body: Stored.Body) Error!void {
    scheduler.use(.model, .write);
    const request = call.request.?;
    call.request = null;
    call.is_answered = true;
    try serving.answer(try at(actor), actor.attachment, request, outcome, body);
    _ = history.event();
}

fn checkRoom(actor: *Actor, call: *Call) Error!void {
    return serving.checkRoom(actor.attachment, call.request.?);
}

fn run(actor: *Actor, call: *Call) Error!void {
    if (call.is_inline) return answerWith(actor, call, .value, .{ .bytes = &.{call.number + 100} });
    if (!call.options.is_stream) return answerWith(actor, call, .value, .{ .message = try message(actor, call.number + 100) });
    for (0..item_count) |number| {
        await(actor, checkRoom, call) catch |err| {
            expect(scheduler.has_faults, "a stream got no room", .{});
            return if (err != error.WouldBlock) err;
        };
        const bytes: [body_size]u8 = @splat(@intCast(number));
        try serving.yield(try at(actor), actor.attachment, call.request.?, .{ .bytes = &bytes });
        _ = history.event();
    }
    try answerWith(actor, call, .end, .{ .bytes = "" });
}

pub fn serveOne(actor: *Actor) Error!void {
    try run(actor, try take(actor) orelse return);
}

pub fn serveAll(actor: *Actor) Error!void {
    while (try take(actor)) |call| try run(actor, call);
}

fn checkWithdrawn(actor: *Actor, call: *Call) Error!void {
    if (try serving.withdrawal(actor.attachment, call.request.?) == .none) return error.WouldBlock;
    expect(call.keeper == null or scheduler.stateOf(call.caller) == .dead, "call {d} is still wanted", .{call.number});
}

pub fn serveUntilWithdrawn(actor: *Actor) Error!void {
    const call = try take(actor) orelse return;
    await(actor, checkWithdrawn, call) catch |err| {
        if (err != error.WouldBlock) return err;
        expect(scheduler.stateOf(call.caller) == .stalled, "the server never heard that call {d} was given up", .{call.number});
    };
    try run(actor, call);
}

pub fn remove(actor: *Actor) Error!void {
    scheduler.use(.model, .write);
    is_removed = true;
    _ = try shmpool.names.objects.remove(actor.attachment, .{ .space = .service, .name = name });
    _ = history.event();
}

pub fn close(actor: *Actor) Error!void {
    for (all.items()) |*call| {
        if (call.caller == actor.process and call.keeper != null) try abandon(actor, call);
        if (call.server == actor.process) if (call.request) |request| try reference.release(actor.attachment, request, .of(actor.attachment));
    }
    try actor.closeObject(&actor.opened.service);
}

/// Every caller has let go by now, so no block may be left even though the ring may still have requests.
pub fn audit(auditor: *Actor) Error!void {
    if (!is_open) return;
    var walk: shmpool.heap.Heap.BlockWalk = .init(&auditor.attachment.data, 0);
    expect(walk.next() == null, "a call that nobody wants keeps a block", .{});
    try remove(auditor);
}
