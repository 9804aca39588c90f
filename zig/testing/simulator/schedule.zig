//! A schedule, as its departures from the default: the running process goes on until it ends or
//! sleeps, and then the runnable process with the lowest number takes over.

const std = @import("std");

pub const process_count_max = 4;
pub const Process = u3;
pub const ProcessSet = std.bit_set.IntegerBitSet(process_count_max);

pub const Action = union(enum) {
    run: Process,
    /// These two strike the running process before its next step.
    kill,
    stall,
};

/// `tick` counts the scheduler's decisions from the start of the run.
pub const Departure = struct { tick: u32, action: Action };

/// Prints as `12:run1,40:kill`, or as `default`.
pub const Schedule = struct {
    departures: []const Departure,

    pub fn format(self: Schedule, writer: *std.Io.Writer) std.Io.Writer.Error!void {
        if (self.departures.len == 0) try writer.writeAll("default");
        for (self.departures, 0..) |departure, index| {
            try writer.print("{s}{d}:{t}", .{ if (index == 0) "" else ",", departure.tick, departure.action });
            if (departure.action == .run) try writer.print("{d}", .{departure.action.run});
        }
    }

    pub fn parse(allocator: std.mem.Allocator, text: []const u8) !Schedule {
        var departures: std.ArrayList(Departure) = .empty;
        var items = std.mem.tokenizeScalar(u8, if (std.mem.eql(u8, text, "default")) "" else text, ',');
        while (items.next()) |item| {
            const tick, const word = std.mem.cutScalar(u8, item, ':') orelse return error.BadSchedule;
            const action: Action = if (std.mem.cutPrefix(u8, word, "run")) |number|
                .{ .run = try std.fmt.parseInt(u2, number, 10) }
            else if (std.mem.eql(u8, word, "kill")) .kill else if (std.mem.eql(u8, word, "stall")) .stall else return error.BadSchedule;
            try departures.append(allocator, .{ .tick = try std.fmt.parseInt(u32, tick, 10), .action = action });
        }
        return .{ .departures = departures.items };
    }
};
