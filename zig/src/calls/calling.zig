//! The caller's side of a call. The caller alone retries, so a stopped caller holds up only its own calls.

const Attachment = @import("../core/Attachment.zig");
const std = @import("std");
const allocation = @import("../core/allocation.zig");
const bundles = @import("../channel/bundles.zig");
const Error = @import("../base/errors.zig").Error;
const os = @import("../os/os.zig");
const Place = @import("../heap/Heap.zig").Place;
const reference = @import("../core/reference.zig");
const shared = @import("../base/shared.zig");
const wake = @import("../waking/wake.zig");
const Call = @import("Call.zig");
const Service = @import("Service.zig");

pub const Options = struct {
    /// How many servers may start the call. A stream is never started again after its first item.
    attempts: u32 = 1,
    is_stream: bool = false,
    notice: u16 = Service.no_notice,
    /// The keeper of an earlier call whose answer had `is_spare`, in place of its `close`. `create` takes it over even
    /// if it fails.
    spare: ?Place = null,
};

/// Makes a call, and returns its keeper, which the other functions take. No server sees it before `submit`.
pub inline fn create(attachment: *Attachment, method: []const u8, input: Call.Body, options: Options) Error!Place {
    const is_inline = input == .bytes and input.bytes.len <= Call.inline_input_max;
    const inline_input = if (is_inline) input.bytes else "";
    const size = method.len + inline_input.len + Call.inline_answer_max;
    var keeper: Place = undefined;
    const call = try reuse(attachment, options, size, &keeper) orelse try allocate(attachment, options.is_stream, size, &keeper);
    errdefer reference.release(attachment, keeper, .of(attachment)) catch {};
    if (method.len > Call.method_length_max or options.attempts == 0) return error.BadArgument;
    if (!(os.isPlanted(.spare_not_cleared) and options.spare != null)) shared.zero(std.mem.asBytes(call.state));
    call.state.caller.store(.{ .attachment = attachment.number, .notice = options.notice });
    call.state.attempts.store(options.attempts);
    call.state.sizes.store(.{ .method = @intCast(method.len), .input = @intCast(inline_input.len) });
    shared.copy(call.bytes[0..method.len], method);
    shared.copy(call.bytes[method.len..][0..inline_input.len], inline_input);
    if (!is_inline) try putInput(attachment, call, input, options.attempts);
    return keeper;
}

/// The spare call, if there is one and it has `size` bytes. One that does not fit is released.
inline fn reuse(attachment: *Attachment, options: Options, size: u64, keeper: *Place) Error!?Call {
    keeper.* = options.spare orelse return null;
    const call: Call = try .behind(attachment, keeper.*);
    if (call.isSpare() and !options.is_stream and size <= call.bytes.len) return call;
    try reference.release(attachment, keeper.*, .of(attachment));
    return null;
}

noinline fn allocate(attachment: *Attachment, is_stream: bool, size: u64, keeper: *Place) Error!Call {
    const call: Call = try .allocate(attachment, is_stream, size);
    defer reference.release(attachment, call.place, .of(attachment)) catch {};
    if (size > call.bytes.len) return error.Corrupt;
    keeper.* = try reference.link(attachment, call.place.handle, .{}, @sizeOf(reference.Link));
    return call;
}

noinline fn putInput(attachment: *Attachment, call: Call, input: Call.Body, attempts: u32) Error!void {
    try call.put(attachment, Call.input_cell, input);
    // Parts that are read through a lease stay in their message, for the next attempt.
    if (attempts > 1) (try call.linkAt(attachment, Call.input_cell)).setKind(.lease);
}

/// Queues a call that is new, or that `poll` has found unsent. Returns the handle of its request, for `progress`. No
/// server starts it once `timeout_ns` have passed, even if this attachment is stopped by then.
pub inline fn submit(service: Service, attachment: *Attachment, keeper: Place, timeout_ns: ?u64) Error!u64 {
    const call: Call = try .behind(attachment, keeper);
    if (call.state.request.load() != 0) return error.BadArgument;
    const room = service.channel.seekRoom(attachment) catch again: {
        if (!hasRoom(service, attachment)) return error.WouldBlock;
        break :again try service.channel.seekRoom(attachment);
    };
    const place = try allocation.allocateSystem(attachment, @sizeOf(Call.Request), allocation.alignment_default);
    errdefer reference.release(attachment, place, .of(attachment)) catch {};
    const request = try place.as(Call.Request);
    request.link.target.store(call.place.handle);
    request.link.channel.store(0);
    request.link.position.store(service.channel.handle);
    request.keeper.store(keeper.handle);
    request.pid.store(0);
    const time = os.now();
    call.state.submitted_time.store(time);
    call.state.deadline.store(time +| (timeout_ns orelse std.math.maxInt(u64)));
    call.state.request.store(place.handle);
    errdefer call.state.request.store(0);
    try service.channel.push(attachment, room, place);
    return place.handle;
}

/// Whether `submit` may do anything but block.
pub fn hasRoom(service: Service, attachment: *Attachment) bool {
    dropUnwanted(service, attachment);
    service.channel.checkRoom(attachment) catch |err| return err != error.WouldBlock;
    return true;
}

/// Frees the requests at the front of the ring whose calls are gone. Without a server they would fill it.
fn dropUnwanted(service: Service, attachment: *Attachment) void {
    const channel = service.channel;
    while (true) {
        const position = channel.front(attachment, .receivers) catch return;
        var place = attachment.locate(channel.messageAt(position) orelse return) orelse return;
        if ((place.as(Call.Request) catch return).isKept(attachment)) return;
        // If what was read was no longer that request, it has left the ring, and the limit keeps the next one there.
        channel.pop(attachment, .any, position + 1, &place) catch |err| if (err == error.WouldBlock) continue else return;
        reference.release(attachment, place, .of(attachment)) catch {};
    }
}

pub const Event = union(enum) {
    answer: struct { outcome: Call.Outcome, body: Call.Body, is_spare: bool },
    /// A stream's next item, which stays the next until `consume`.
    item: Call.Body,
    /// The call needs `submit`: it is new, or its server died and it may be tried again.
    unsent,
    /// As `unsent`, because a server found that its timeout had passed. A server in another time namespace can be wrong
    /// about that, so a caller that has time left submits it again without a timeout.
    late,
};

/// What has become of a call. `PeerDied` means that its server died, and that it may not be tried again.
pub inline fn poll(service: Service, attachment: *Attachment, keeper: Place) Error!Event {
    const call: Call = try .behind(attachment, keeper);
    if (try delivered(attachment, call)) |event| return event;
    const request = call.state.request.load();
    const is_gone = request == 0 or attachment.locateLive(request) == null;
    // A removal frees requests too, after it has marked the service.
    try service.channel.checkPresent();
    if (!is_gone) return error.WouldBlock;
    // The server may have answered and let go since the first look.
    if (!os.isPlanted(.last_answer_overlooked)) if (try delivered(attachment, call)) |event| return event;
    return prepareRetry(attachment, call);
}

inline fn delivered(attachment: *Attachment, call: Call) Error!?Event {
    // The answer is read first, because every item comes before it.
    const answer = call.state.answer.load();
    if (call.isStream()) {
        const next = call.state.consumed_count.load();
        if (next != call.state.yielded_count.load()) return .{ .item = try call.messageAt(attachment, Call.itemCell(next)) };
    }
    if (answer.outcome == .none) return null;
    if (answer.outcome == .late) {
        call.state.answer.store(.{});
        call.state.request.store(0);
        return .late;
    }
    if (answer.inline_size > Call.inline_answer_max) return error.Corrupt;
    const is_inline = call.cells[Call.answer_cell].load() == 0;
    const body: Call.Body = if (is_inline) .{ .bytes = (try call.areas()).answer[0..answer.inline_size] } else try call.messageAt(attachment, Call.answer_cell);
    return .{ .answer = .{ .outcome = answer.outcome, .body = body, .is_spare = call.isSpare() } };
}

noinline fn prepareRetry(attachment: *Attachment, call: Call) Error!Event {
    const state = call.state;
    if (state.started_count.load() >= state.attempts.load() or state.yielded_count.load() != 0) return error.PeerDied;
    // The dead server may have filled a cell without saying so.
    for (call.cells[Call.answer_cell..]) |*cell| {
        bundles.discard(attachment, cell);
        cell.store(0);
    }
    state.request.store(0);
    return .unsent;
}

/// Frees the item that `poll` returned, with the parts that were not taken, and makes room for another.
pub fn consume(service: Service, attachment: *Attachment, keeper: Place) Error!void {
    const call: Call = try .behind(attachment, keeper);
    const number = call.state.consumed_count.load();
    if (!call.isStream() or number == call.state.yielded_count.load()) return error.BadArgument;
    bundles.discard(attachment, &call.cells[Call.itemCell(number)]);
    const mark = wake.owe(attachment, service.noticesKey());
    defer attachment.record.journal.end(mark);
    call.state.consumed_count.storeFenced(number +% 1);
    service.notify(attachment, call.state.server.load());
}

/// Ends the caller's part in a call, and releases the keeper. If there is no answer yet, the server is told `why`.
pub fn close(service: Service, attachment: *Attachment, keeper: Place, why: Call.Withdrawal) Error!void {
    const call: Call = try .behind(attachment, keeper);
    const is_answered = call.state.answer.load().outcome != .none;
    if (is_answered) {
        // The server may hold the call a moment longer, but the blocks should be free when the caller goes on.
        for (call.cells) |*cell| if (cell.load() != 0) bundles.discard(attachment, cell);
    } else {
        const mark = wake.owe(attachment, service.noticesKey());
        defer attachment.record.journal.end(mark);
        // A server names itself and then reads this word, so either it sees the word or it gets the notice.
        call.state.withdrawal.storeFenced(.{ .why = if (why == .none) .cancelled else why });
        service.notify(attachment, call.state.server.load());
    }
    try reference.release(attachment, keeper, .of(attachment));
    if (!is_answered) dropUnwanted(service, attachment);
}

pub const Progress = union(enum) {
    queued,
    /// The process id of the server, in its own namespace.
    running: u32,
    /// The server has finished or died, or the request was dropped.
    over,
};

/// How far a request has come. It needs no reference, so it also tells whether a server is still busy after `close`.
pub fn progress(attachment: *Attachment, request: u64) Progress {
    const place = attachment.locateLive(request) orelse return .over;
    const pid = (place.as(Call.Request) catch return .over).pid.load();
    return if (place.live() == null) .over else if (pid == 0) .queued else .{ .running = pid };
}
