//! Prints `lib/ffi/symbols.ts`: the exports, statuses, layouts and limits, as TypeScript.

const std = @import("std");
const shmpool = @import("shmpool");
const convention = shmpool.abi.convention;
const exports = shmpool.abi.exports;
const geometry = shmpool.format.geometry;
const header = shmpool.format.header;
const pool_record = shmpool.format.pool_record;

const Writer = std.Io.Writer;

pub fn main(init: std.process.Init) !void {
    @setEvalBranchQuota(100_000);
    var buffer: [4096]u8 = undefined;
    var file = std.Io.File.stdout().writer(init.io, &buffer);
    const out = &file.interface;
    try out.writeAll("// Generated from zig/src/abi by `npm run symbols`. Do not edit.\n// deno-fmt-ignore-file\n");
    try writeSymbols(out);
    try writeEnum(out, "Status", convention.Status);
    try writeFields(out, "Reply", convention.Reply);
    inline for (exports.groups) |group| {
        if (@hasDecl(group[1], "tables")) try writeTables(out, group[1].tables);
    }
    try writeEnum(out, "Role", shmpool.format.slot.Role);
    try writeEnum(out, "Space", shmpool.names.directory.Space);
    try writeEnum(out, "Outcome", shmpool.waking.wake.Outcome);
    try writeLimits(out);
    try out.flush();
}

fn nativeType(comptime T: type) []const u8 {
    return if (@typeInfo(T) == .pointer) "buffer" else @typeName(T);
}

fn scriptType(comptime T: type) []const u8 {
    if (@typeInfo(T) != .pointer) return "number";
    return if (@typeInfo(T).pointer.child == u8) "Uint8Array" else "Float64Array";
}

fn writeSymbols(out: *Writer) !void {
    @setEvalBranchQuota(100_000);
    try out.writeAll("\nexport const SIGNATURES = {\n");
    inline for (exports.all) |item| {
        const function = @field(item.file, item.declaration);
        try out.print("  {s}: {{ parameters: [", .{item.name});
        inline for (0..comptime convention.parameterCount(function)) |index| {
            try out.print("{s}\"{s}\"", .{ if (index == 0) "" else ", ", nativeType(convention.CParameter(function, index)) });
        }
        try out.print("], result: \"{s}\" }},\n", .{nativeType(convention.CResult(function))});
    }
    try out.writeAll("} as const;\n\nexport interface Symbols {\n");
    inline for (exports.all) |item| {
        const function = @field(item.file, item.declaration);
        try out.print("  {s}(", .{item.name});
        inline for (0..comptime convention.parameterCount(function)) |index| {
            try out.print("{s}{c}: {s}", .{ if (index == 0) "" else ", ", @as(u8, 'a' + index), scriptType(convention.CParameter(function, index)) });
        }
        try out.writeAll("): number;\n");
    }
    try out.writeAll("}\n");
}

fn writeFields(out: *Writer, name: []const u8, comptime T: type) !void {
    try out.print("\n/** Positions, in doubles. */\nexport const {s} = {{\n", .{name});
    inline for (std.meta.fields(T)) |field| try out.print("  {s}: {d},\n", .{ field.name, @offsetOf(T, field.name) / 8 });
    try out.print("  END: {d},\n}} as const;\n", .{@sizeOf(T) / 8});
}

fn writeEnum(out: *Writer, name: []const u8, comptime T: type) !void {
    try out.print("\nexport const {s} = {{\n", .{name});
    inline for (std.meta.fields(T)) |field| try out.print("  {s}: {d},\n", .{ field.name, field.value });
    try out.writeAll("} as const;\n");
}

fn writeTables(out: *Writer, comptime tables: anytype) !void {
    inline for (std.meta.fields(@TypeOf(tables))) |field| {
        const value = @field(tables, field.name);
        if (@TypeOf(value) != type) {
            try out.print("export const {s} = {d};\n", .{ field.name, value });
        } else if (@typeInfo(value) == .@"enum") {
            try writeEnum(out, field.name, value);
        } else try writeFields(out, field.name, value);
    }
}

fn writeLimits(out: *Writer) !void {
    const limits = .{
        .FORMAT_VERSION = header.format_version,
        .NAME_LENGTH_MAX = header.name_length_max,
        .ATTACHMENT_COUNT_MAX = header.attachment_count_max,
        .POOL_COUNT_MAX = header.pool_count_max,
        .SEGMENT_SIZE_MAX = geometry.segment_size_max,
        .BLOCK_SIZE_MAX = geometry.block_size_max,
        .ALIGNMENT_MAX = geometry.alignment_max,
        .PAGE_SIZE = geometry.page_size,
        .CLASS_COUNT_MAX = pool_record.class_count_max,
        .KIND_COUNT_MAX = pool_record.kind_count_max,
        .LINK_COUNT_MAX = std.math.maxInt(@FieldType(shmpool.format.slot.Control, "count")),
        .CHANNEL_CAPACITY_MAX = shmpool.channel.Channel.capacity_max,
    };
    try writeTables(out, limits);
}
