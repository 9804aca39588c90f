//! What each kind of the soak's processes does, from its start to its exit or death.

const std = @import("std");
const shmpool = @import("shmpool");
const Attachment = shmpool.core.Attachment;
const Heap = shmpool.heap.Heap;
const lifecycle = shmpool.core.lifecycle;
const os = shmpool.os.os;
const segment_file = shmpool.core.segment_file;
const calls = @import("calls.zig");
const contents = @import("contents.zig");
const jobs = @import("jobs.zig");
const library = @import("library.zig");
const logbook = @import("logbook.zig");
const maps = @import("maps.zig");
const messages = @import("messages.zig");
const Peer = @import("Peer.zig");
const registers = @import("registers.zig");
const sabotage = @import("sabotage.zig");
const signals = @import("signals.zig");

const expect = logbook.expect;
const must = library.must;
const us = std.time.ns_per_us;

pub const Role = enum {
    /// Is killed as it works.
    victim,
    /// Is killed as it opens the segment, which is when it recovers from the victims before it.
    early_victim,
    /// Is stopped as it works, and killed soon after it goes on.
    sleeper,
    /// Does a fixed amount of work and closes. It has hung if that takes long.
    finisher,
    /// Sets a round up, and works now and then until its end.
    veteran,
    /// Comes alone after a round, checks the segment against the logbook and empties it.
    auditor,

    pub fn isMortal(self: Role) bool {
        return self == .victim or self == .early_victim or self == .sleeper;
    }
};

pub const Part = struct { role: Role, seat: u8, seed: u64, segment: []const u8, build: *const library.Build, sabotage: ?logbook.Finding };

/// A victim works for up to this long.
const work_ns_max = 400 * us;
/// About as long as opening takes.
const opening_ns_max = 300 * us;
/// A process that needs this long for a few hundred operations has hung.
const patience_ns = 30 * std.time.ns_per_s;
const finisher_operation_count = 200;

var generator: std.Random.DefaultPrng = undefined;
/// How long a sleeper lives after its stop.
var rest_of_life_ns: u64 = undefined;

pub fn play(part: Part) noreturn {
    generator = .init(part.seed);
    const random = generator.random();
    library.use(part.build, &logbook.book.round.seats[part.seat].call);
    if (part.role == .early_victim) signals.arm(.KILL, random.uintLessThan(u64, opening_ns_max)) else signals.arm(.ALRM, patience_ns);
    var peer: Peer = .{ .seat = part.seat, .random = random, .data = library.open(part.segment, Peer.segment_size), .is_mortal = part.role.isMortal() };
    switch (part.role) {
        .victim => signals.arm(.KILL, random.uintLessThan(u64, work_ns_max)),
        .early_victim => {},
        .sleeper => {
            rest_of_life_ns = random.uintLessThan(u64, work_ns_max / 2);
            signals.handle(.CONT, goOn);
            signals.arm(.STOP, random.uintLessThan(u64, work_ns_max));
        },
        .finisher => for (0..finisher_operation_count) |_| act(&peer),
        .veteran => serve(&peer, part.sabotage),
        .auditor => audit(&peer, part.segment),
    }
    while (peer.is_mortal) act(&peer);
    library.close();
    std.c._exit(0);
}

fn goOn(_: std.posix.SIG) callconv(.c) void {
    signals.arm(.KILL, rest_of_life_ns);
}

fn act(peer: *Peer) void {
    // The first release has no maps, queues or services, but recovers from the processes that use them.
    switch (peer.random.uintLessThan(u8, if (library.isFirstRelease()) 100 else 140)) {
        0...5 => messages.send(peer, .open),
        6...11 => _ = messages.receive(peer, .open),
        12...14 => messages.send(peer, .safe),
        15...20 => messages.send(peer, .redelivering),
        21...26 => _ = messages.receive(peer, .redelivering),
        27...30 => messages.send(peer, .topic),
        31...35 => _ = messages.hear(peer),
        36 => if (peer.seat != logbook.veteran_seat) messages.unsubscribe(peer),
        37...39 => messages.push(peer),
        40...44 => registers.publish(peer),
        45...49 => registers.writeEntry(peer),
        50...52 => registers.transfer(peer),
        53...56 => registers.storeToken(peer),
        57...59 => registers.increment(peer, 1),
        60...63 => contents.allocate(peer),
        64...65 => contents.allocateRaw(peer),
        66...71 => contents.retain(peer),
        72...78 => contents.acquire(peer, .pool),
        79...88 => contents.useSmallCache(peer),
        89...91 => contents.useBrief(peer),
        92...96 => contents.lock(peer),
        97...98 => contents.advanceState(peer),
        100...107 => maps.act(peer),
        108...121 => jobs.act(peer),
        122...139 => calls.act(peer),
        else => switch (peer.random.uintLessThan(u8, 16)) {
            0 => _ = must("trim", .{}),
            1...3 => _ = must("recover", .{}),
            4...7 => messages.wait(peer, .redelivering, 0),
            else => if (!peer.is_mortal) {
                _ = messages.receive(peer, .safe);
            },
        },
    }
    peer.notes().operation_count += 1;
}

fn serve(peer: *Peer, harm: ?logbook.Finding) void {
    const round = &logbook.book.round;
    contents.makeBoard(peer);
    messages.subscribe(peer);
    if (harm) |chosen| sabotage.commit(peer, chosen);
    round.is_veteran_ready = true;
    while (true) {
        const is_last = round.is_ending;
        signals.arm(.ALRM, patience_ns);
        while (messages.hear(peer)) {}
        while (messages.receive(peer, .safe)) {}
        if (is_last) return;
        for (0..16) |_| act(peer);
        messages.wait(peer, .safe, 1);
        signals.pause(1000 * us);
    }
}

fn audit(peer: *Peer, segment: []const u8) void {
    expectSound();
    messages.audit(peer);
    registers.audit(peer);
    maps.audit(peer);
    jobs.audit(peer);
    calls.audit(peer);
    // Buffers may wait in it.
    peer.remove(.brief_channel);
    contents.audit(peer);
    for (std.enums.values(Peer.Structure)) |structure| peer.remove(structure);
    _ = must("trim", .{});
    expectSound();
    expectEmpty(segment) catch |err| logbook.fail(.corrupt, "looking at the segment gave {t}", .{err});
}

fn expectSound() void {
    var text: [1024]u8 = undefined;
    const length: usize = @intCast(must("verify", .{ @as([*]u8, &text), text.len }));
    expect(length == 0, .corrupt, "verify says: {s}", .{text[0..length]});
}

/// No export counts the library's own blocks, so this reads the heaps itself.
fn expectEmpty(segment: []const u8) !void {
    const observer = try os.createZeroed(Attachment);
    var findings: segment_file.Findings = undefined;
    try lifecycle.observe(observer, segment, &findings);
    for ([_]*Heap{ &observer.data, &observer.system }, [_][]const u8{ "data", "system" }) |heap, name| {
        var walk: Heap.BlockWalk = .init(heap, 0);
        const item = walk.next() orelse continue;
        logbook.fail(.leaked, "{s} block {d} is left: {any}, {any}", .{ name, item.place.handle, item.control, item.place.kind() });
    }
}
