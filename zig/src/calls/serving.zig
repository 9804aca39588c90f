//! The server's side of a call. A server never waits for a caller, except for room in that caller's own stream.

const std = @import("std");
const Attachment = @import("../core/Attachment.zig");
const Channel = @import("../channel/Channel.zig");
const Error = @import("../base/errors.zig").Error;
const os = @import("../os/os.zig");
const Place = @import("../heap/Heap.zig").Place;
const recovery = @import("../core/recovery.zig");
const reference = @import("../core/reference.zig");
const shared = @import("../base/shared.zig");
const wake = @import("../waking/wake.zig");
const Call = @import("Call.zig");
const Service = @import("Service.zig");

/// A caller that sent its request this recently counts as alive, which saves a system call.
const fresh_ns = std.time.ns_per_ms;

pub const Started = struct {
    /// What the other functions take. `answer` releases it.
    request: Place,
    /// It is in the segment, and good until the answer.
    method: []const u8,
    input: Call.Body,
    /// From 1.
    attempt: u32,
    is_stream: bool,
};

/// Whether `take` may do anything but block.
pub fn hasRequests(service: Service, attachment: *Attachment) bool {
    service.channel.checkPresent() catch return true;
    const position = service.channel.front(attachment, .receivers) catch return true;
    // Another server may have taken that request, with more behind it.
    return service.channel.messageAt(position) != null or (service.channel.front(attachment, .receivers) catch return true) != position;
}

/// Starts the next call that is still wanted, which spends one of its attempts. Call it only with a free place.
pub inline fn take(service: Service, attachment: *Attachment, notice: u16) Error!Started {
    try service.channel.checkPresent();
    var place: Place = undefined;
    while (true) {
        try service.channel.pop(attachment, .any, Channel.no_limit, &place);
        errdefer reference.release(attachment, place, .of(attachment)) catch {};
        if (try start(service, attachment, place, notice)) |started| return started;
        try reference.release(attachment, place, .of(attachment));
    }
}

inline fn start(service: Service, attachment: *Attachment, place: Place, notice: u16) Error!?Started {
    if (!place.isSystem() or place.kind() != .blank) return error.Corrupt;
    const request = try place.as(Call.Request);
    reference.bind(attachment, place) catch |err| return if (err == error.StaleHandle) null else err;
    if (!request.isKept(attachment) and !os.isPlanted(.late_request_trusted)) return null;
    const call: Call = try .behind(attachment, place);
    const state = call.state;
    state.server.storeFenced(.{ .attachment = attachment.number, .notice = notice });
    if (state.withdrawal.load().why != .none) return null;
    const time = os.now();
    if (time >= state.deadline.load() and !os.isPlanted(.deadline_overlooked)) {
        tell(service, attachment, call, .{ .outcome = .late });
        return null;
    }
    if (time -% state.submitted_time.load() > fresh_ns and recovery.hasDied(attachment, state.caller.load().attachment)) {
        _ = recovery.run(attachment);
        if (!request.isKept(attachment)) return null;
    }
    const attempt = state.started_count.load() +| 1;
    const areas = try call.areas();
    const input: Call.Body = if (call.cells[Call.input_cell].load() == 0)
        .{ .bytes = areas.input }
    else if (attempt < state.attempts.load())
        .{ .message = try call.linkAt(attachment, Call.input_cell) }
    else
        try call.messageAt(attachment, Call.input_cell);
    request.pid.store(attachment.record.pid.load());
    state.started_count.store(attempt);
    return .{ .request = place, .method = areas.method, .input = input, .attempt = attempt, .is_stream = call.isStream() };
}

/// Why the caller no longer wants a running call, or `.none` if it does.
pub fn withdrawal(attachment: *Attachment, request: Place) Error!Call.Withdrawal {
    const call: Call = try .behind(attachment, request);
    // The keeper is read first, because a caller gives its reason before it lets go.
    const is_kept = (try request.as(Call.Request)).isKept(attachment);
    const why = call.state.withdrawal.load().why;
    return if (why == .none and !is_kept) .caller_gone else why;
}

/// Fails with `WouldBlock` while a stream's reader is a whole window behind.
pub fn checkRoom(attachment: *Attachment, request: Place) Error!void {
    const call: Call = try .behind(attachment, request);
    if (!call.isStream()) return error.BadArgument;
    if (call.state.yielded_count.load() -% call.state.consumed_count.load() >= Call.window) return error.WouldBlock;
}

/// Adds an item to a stream.
pub fn yield(service: Service, attachment: *Attachment, request: Place, item: Call.Body) Error!void {
    try checkRoom(attachment, request);
    const call: Call = try .behind(attachment, request);
    const number = call.state.yielded_count.load();
    try call.put(attachment, Call.itemCell(number), item);
    const mark = wake.owe(attachment, service.noticesKey());
    defer attachment.record.journal.end(mark);
    call.state.yielded_count.storeFenced(number +% 1);
    service.notify(attachment, call.state.caller.load());
}

/// Ends a call and releases its request. If there is no memory for the body nothing has changed, and an answer of up
/// to `Call.inline_answer_max` bytes still succeeds.
pub inline fn answer(service: Service, attachment: *Attachment, request: Place, outcome: Call.Outcome, body: Call.Body) Error!void {
    if (outcome == .none or outcome == .late) return error.BadArgument;
    const call: Call = try .behind(attachment, request);
    const is_inline = body == .bytes and body.bytes.len <= Call.inline_answer_max;
    if (is_inline) shared.copy((try call.areas()).answer[0..body.bytes.len], body.bytes) else try call.put(attachment, Call.answer_cell, body);
    tell(service, attachment, call, .{ .outcome = outcome, .inline_size = if (is_inline) @intCast(body.bytes.len) else 0 });
    try reference.release(attachment, request, .of(attachment));
}

/// Stores the answer, which is a server's last write to a call, and sends the notice.
inline fn tell(service: Service, attachment: *Attachment, call: Call, given: Call.Answer) void {
    const caller = call.state.caller.load();
    const mark = wake.owe(attachment, service.noticesKey());
    defer attachment.record.journal.end(mark);
    call.state.answer.storeFenced(given);
    service.notify(attachment, caller);
}
