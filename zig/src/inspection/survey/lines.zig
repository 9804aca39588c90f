//! The form of the command line's reports: one JSON object on each line.

const std = @import("std");

const Writer = std.Io.Writer;

/// Writes one line. Fields may be only numbers, flags, tags and bytes, which are written in hexadecimal, so nothing
/// needs escaping.
pub fn write(out: *Writer, comptime kind: []const u8, fields: anytype) Writer.Error!void {
    try out.writeAll("{\"type\":\"" ++ kind ++ "\"");
    inline for (std.meta.fields(@TypeOf(fields))) |field| {
        const format = switch (@typeInfo(field.type)) {
            .pointer => "\"{x}\"",
            .@"enum", .enum_literal => "\"{t}\"",
            .optional => "{?}",
            .@"struct" => "{f}",
            else => "{}",
        };
        try out.print(",\"" ++ field.name ++ "\":" ++ format, .{@field(fields, field.name)});
    }
    try out.writeAll("}\n");
}
