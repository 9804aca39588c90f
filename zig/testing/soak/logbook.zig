//! What the soak's processes tell each other, in memory that is not the segment's. A process may die
//! between any two of its writes here, so each fact is noted as begun before the call and as done after it.

const std = @import("std");
const Call = @import("library.zig").Call;
const signals = @import("signals.zig");

/// The processes that run at once. The first lives through a whole round, and the others are killed.
pub const seat_count = 5;
pub const veteran_seat = 0;

pub const Finding = enum { corrupt, torn, lost, doubled, reordered, leaked, hung };

pub const Route = enum(u8) {
    /// A channel that anyone receives from, so a message may die with its receiver.
    open,
    /// A channel that only processes which are never killed receive from.
    safe,
    redelivering,
    topic,
    array,
    queue,
    service,
};

pub const Message = struct {
    route: Route,
    seat: u8,
    state: enum(u8) { unused, sending, sent, refused },
    received_count: u8,
    /// A receiver of the redelivering channel has released it, a job is acknowledged or a call is answered.
    is_settled: bool,
    /// That acknowledgement or answer has begun.
    is_ending: bool,
    /// Where it was pushed.
    index: u32,
    /// The latest attempts of a job or call that were noted.
    attempt: u32,
    dead_letter_attempt: u32,
    /// The rest is for calls. One that is overdue is sent with no time left, and one that has failed got `PeerDied`.
    attempts: u8,
    is_overdue: bool,
    has_failed: bool,
    /// `closed_call_count` just after its caller closed it, or 0.
    closing_number: u64,
};

/// A value that one seat alone writes. It is `done`, or `begun` if the writer died meanwhile. 0 is none.
pub const Register = struct { done: u64, begun: u64 };

/// A counter that all raise. It is between the two.
pub const Tally = struct { done: u64, begun: u64 };

pub const Seat = struct {
    call: Call align(64),
    /// Set from before a receive on the open channel until its message is noted.
    is_receiving: bool,
    operation_count: u64,
    name: Register,
    entry: Register,
    map_entry: Register,
    transfer: Register,
    token: Register,
};

/// Zeroed for each round.
pub const Round = struct {
    seats: [seat_count]Seat,
    is_veteran_ready: bool,
    is_ending: bool,
    /// Deaths that may each have taken a message of the open channel along.
    receiver_death_count: u64,
    /// Receives of jobs and takes of calls that are under way, or whose process died before it noted the attempt.
    unnoted_job_count: u64,
    unnoted_call_count: u64,
    closed_call_count: u64,
    increments: Tally,
    updates: Tally,
    transitions: Tally,
    /// The handle of some block with a whole payload, which may be gone.
    latest_block: u64,
    message_count: u32,
};

pub const message_count_max = 1 << 20;

pub const Logbook = struct {
    finding: ?Finding,
    is_quiet: bool,
    round: Round,
    messages: [message_count_max]Message,
};

pub var book: *volatile Logbook = undefined;

pub fn init() !void {
    const memory = try std.posix.mmap(null, @sizeOf(Logbook), .{ .READ = true, .WRITE = true }, .{ .TYPE = .SHARED, .ANONYMOUS = true }, -1, 0);
    book = @ptrCast(memory.ptr);
    book.finding = null;
}

/// Call while no other process runs.
pub fn reset() void {
    const plain: *Logbook = @volatileCast(book);
    @memset(std.mem.sliceAsBytes(plain.messages[0..@min(plain.round.message_count, message_count_max)]), 0);
    @memset(std.mem.asBytes(&plain.round), 0);
}

/// Returns the previous value.
pub fn add(word: anytype, amount: anytype) @TypeOf(word.*) {
    return @atomicRmw(@TypeOf(word.*), @volatileCast(word), .Add, amount, .seq_cst);
}

/// Reports a finding and ends this process.
pub fn fail(finding: Finding, comptime format: []const u8, arguments: anytype) noreturn {
    @branchHint(.cold);
    signals.disarm();
    note(finding, format, arguments);
    std.c._exit(1);
}

pub fn note(finding: Finding, comptime format: []const u8, arguments: anytype) void {
    if (book.finding != null) return;
    book.finding = finding;
    if (!book.is_quiet) std.debug.print("FAILED: {t}: " ++ format ++ "\n", .{finding} ++ arguments);
}

pub inline fn expect(condition: bool, finding: Finding, comptime format: []const u8, arguments: anytype) void {
    if (!condition) fail(finding, format, arguments);
}
