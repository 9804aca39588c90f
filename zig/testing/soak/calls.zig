//! The soak's work on a service, of which every process is both a caller and a server. A call is started within its
//! attempts, and not once it is given up or late. Its caller gets that call's answer, and hears of a death only if the
//! attempts were spent without one.

const shmpool = @import("shmpool");
const Call = shmpool.calls.Call;
const Event = shmpool.abi.services.tables.CallEvent;
const no_notice = shmpool.calls.Service.no_notice;
const library = @import("library.zig");
const logbook = @import("logbook.zig");
const messages = @import("messages.zig");
const payload = @import("payload.zig");
const Peer = @import("Peer.zig");
const values = @import("values.zig");

const expect = logbook.expect;
const must = library.must;
const unless = library.unless;

const method = "soak";
/// An answer's id is its call's plus this.
const answer_offset = 1 << 32;

pub fn act(peer: *Peer) void {
    if (peer.oneIn(2)) {
        _ = serve(peer);
    } else if (peer.call == null) {
        start(peer);
    } else if (peer.oneIn(16)) giveUp(peer) else follow(peer);
}

fn start(peer: *Peer) void {
    _ = peer.at(.service);
    const id = messages.begin(peer, .service) orelse return;
    const call = messages.messageOf(id);
    call.attempts = peer.random.intRangeAtMost(u8, 1, 2);
    call.is_overdue = peer.oneIn(8);
    var room: values.Room = undefined;
    const body = values.make(peer, id, &room);
    _ = if (peer.spare_call) |spare|
        must("service_renew", .{ method, method.len, body.bytes, body.size, call.attempts, spare, no_notice })
    else
        must("service_create", .{ method, method.len, body.bytes, body.size, call.attempts, 0, no_notice });
    peer.spare_call = null;
    peer.call = .{ .keeper = library.reply.reference, .id = id };
    follow(peer);
}

/// Looks at this process's call once, and does what that calls for.
fn follow(peer: *Peer) void {
    const service = peer.at(.service);
    const keeper, const id = .{ peer.call.?.keeper, peer.call.?.id };
    const call = messages.messageOf(id);
    const was_answered = call.is_settled;
    var target: [Call.inline_input_max]u8 = undefined;
    const event = library.call("service_poll", .{ service, keeper, @as([*]u8, &target) }) catch |err| {
        expect(err == error.WouldBlock or err == error.PeerDied, .corrupt, "shm_service_poll gave {t}", .{err});
        expect(!was_answered and !(err == error.PeerDied and call.is_settled), .lost, "call {d} was answered, and its caller got {t}", .{ id, err });
        if (err == error.WouldBlock) return;
        call.has_failed = true;
        return giveUp(peer);
    };
    if (event == @intFromEnum(Call.Outcome.value)) {
        const is_spare = library.reply.free != 0;
        const found = readBody(peer, &target);
        expect(found == id + answer_offset and call.is_ending, .corrupt, "call {d} got the answer {d}", .{ id, found });
        if (!is_spare) return giveUp(peer);
        peer.call = null;
        peer.spare_call = keeper;
        return;
    }
    const is_late = event == @intFromEnum(Event.late);
    expect(if (is_late) call.is_overdue else event == @intFromEnum(Event.unsent), .corrupt, "call {d} has the event {d}", .{ id, event });
    expect(!call.is_settled, .lost, "call {d} was answered, and is to be sent again", .{id});
    if (is_late) call.is_overdue = false;
    _ = unless("service_submit", .{ service, keeper, @as(f64, if (call.is_overdue) 0 else -1) }, error{WouldBlock});
}

fn giveUp(peer: *Peer) void {
    const held = peer.call.?;
    peer.call = null;
    _ = must("service_close", .{ peer.at(.service), held.keeper, @intFromEnum(Call.Withdrawal.cancelled) });
    messages.messageOf(held.id).closing_number = logbook.add(&logbook.book.round.closed_call_count, 1) + 1;
}

fn readBody(peer: *Peer, target: []u8) u64 {
    const size = library.reply.size;
    return if (size < 0) values.readMessage(peer, library.reply.cursor) else payload.check(target[0..@intFromFloat(size)], "a call's body");
}

/// Starts a call, and mostly answers it at once. Returns its id, or null if there was none.
fn serve(peer: *Peer) ?u64 {
    answer(peer);
    const round = &logbook.book.round;
    const service = peer.at(.service);
    const closed_count = round.closed_call_count;
    var name: [Call.method_length_max]u8 = undefined;
    var target: [Call.inline_input_max]u8 = undefined;
    _ = logbook.add(&round.unnoted_call_count, 1);
    const length = unless("service_take", .{ service, no_notice, @as([*]u8, &name), @as([*]u8, &target) }, error{WouldBlock}) orelse {
        _ = logbook.add(&round.unnoted_call_count, ~@as(u64, 0));
        return null;
    };
    const request, const attempt: u32 = .{ library.reply.reference, @intFromFloat(library.reply.deliveries) };
    expect(length == method.len and name[0] == method[0], .torn, "a call has another method", .{});
    const id = readBody(peer, &target);
    const call = messages.arrive(.service, id);
    const closing_number = call.closing_number;
    expect(closing_number == 0 or closing_number > closed_count, .doubled, "call {d} was started after it was given up", .{id});
    expect(!call.is_overdue, .doubled, "call {d} was started after its deadline", .{id});
    expect(attempt > call.attempt and attempt <= call.attempts and !call.is_settled, .doubled, "call {d} has attempt {d} after {d}", .{ id, attempt, call.attempt });
    call.attempt = attempt;
    call.received_count += 1;
    _ = logbook.add(&round.unnoted_call_count, ~@as(u64, 0));
    peer.request = .{ .reference = request, .id = id };
    if (!peer.is_mortal or !peer.oneIn(4)) answer(peer);
    return id;
}

fn answer(peer: *Peer) void {
    const held = peer.request orelse return;
    peer.request = null;
    const call = messages.messageOf(held.id);
    var room: values.Room = undefined;
    const body = values.make(peer, held.id + answer_offset, &room);
    call.is_ending = true;
    _ = must("service_answer", .{ peer.at(.service), held.reference, @intFromEnum(Call.Outcome.value), body.bytes, body.size });
    call.is_settled = true;
}

/// Every caller has gone, so nothing may start but the auditor's own call, and that must get through.
pub fn audit(peer: *Peer) void {
    if (serve(peer)) |id| logbook.fail(.doubled, "call {d} was started after its caller had gone", .{id});
    start(peer);
    // A call that is late needs a second turn.
    for (0..2) |_| if (peer.call != null) {
        _ = serve(peer);
        follow(peer);
    };
    expect(peer.call == null, .hung, "a call to an idle service is not answered", .{});
    if (peer.spare_call) |spare| _ = must("release", .{spare});
    // Each death inside a take may have spent one attempt that nobody noted.
    var allowance = logbook.book.round.unnoted_call_count;
    for (1..messages.count() + 1) |id| {
        const call = messages.messageOf(id);
        if (call.route != .service) continue;
        const unnoted = (if (call.has_failed) call.attempts else call.attempt) - call.received_count;
        expect(unnoted <= allowance, .lost, "call {d} lost an attempt", .{id});
        allowance -= unnoted;
    }
}
