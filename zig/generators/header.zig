//! Prints `include/shmpool.h`. It parses the text of `src/c/api.zig`, because only the text has the comments and the
//! parameters' names.

const std = @import("std");

const Ast = std.zig.Ast;
const Writer = std.Io.Writer;

/// The C spelling of each Zig type, which a name can follow directly. A type that is not here fails the generator.
const c_types: std.StaticStringMap([]const u8) = .initComptime(.{
    .{ "void", "void " },
    .{ "u8", "char " },
    .{ "u32", "uint32_t " },
    .{ "u64", "uint64_t " },
    .{ "i64", "int64_t " },
    .{ "usize", "size_t " },
    .{ "?*usize", "size_t *" },
    .{ "?*u64", "uint64_t *" },
    .{ "?*c_int", "int *" },
    .{ "?*const anyopaque", "const void *" },
    .{ "?*anyopaque", "void *" },
    .{ "?*?*anyopaque", "void **" },
    .{ "[*:0]const u8", "const char *" },
    .{ "?[*:0]const u8", "const char *" },
    .{ "Status", "shmpool_status " },
    .{ "Handle", "shmpool_handle " },
    .{ "?*Handle", "shmpool_handle *" },
    .{ "Channel", "shmpool_channel " },
    .{ "?*Channel", "shmpool_channel *" },
    .{ "Pool", "shmpool_pool " },
    .{ "?*Pool", "shmpool_pool *" },
    .{ "Cache", "shmpool_cache " },
    .{ "?*Cache", "shmpool_cache *" },
    .{ "Service", "shmpool_service " },
    .{ "?*Service", "shmpool_service *" },
    .{ "?*Call", "shmpool_call *" },
    .{ "?*const Call", "const shmpool_call *" },
    .{ "?[*]Block", "shmpool_block *" },
    .{ "?[*]const Block", "const shmpool_block *" },
    .{ "?*Block", "shmpool_block *" },
    .{ "?*const Block", "const shmpool_block *" },
    .{ "?*Segment", "shmpool_segment *" },
    .{ "?*?*Segment", "shmpool_segment **" },
});

const opening =
    \\
    \\#ifndef SHMPOOL_H
    \\#define SHMPOOL_H
    \\
    \\#include <stddef.h>
    \\#include <stdint.h>
    \\
    \\#ifdef __cplusplus
    \\extern "C" {
    \\#endif
    \\
;

const closing =
    \\
    \\#ifdef __cplusplus
    \\}
    \\#endif
    \\
    \\#endif
    \\
;

pub fn main(init: std.process.Init) !void {
    var buffer: [4096]u8 = undefined;
    var file = std.Io.File.stdout().writer(init.io, &buffer);
    const arena = init.arena.allocator();
    const header: Header = .{ .tree = try .parse(arena, @embedFile("c_api"), .zig), .out = &file.interface, .arena = arena };
    try header.write();
    try header.out.flush();
}

const Header = struct {
    tree: Ast,
    out: *Writer,
    arena: std.mem.Allocator,

    fn write(self: Header) !void {
        try self.out.writeAll("// Generated from zig/src/c/api.zig by `npm run header`. Do not edit.\n//\n");
        var token: Ast.TokenIndex = 0;
        while (self.tree.tokenTag(token) == .container_doc_comment) : (token += 1) try self.writeComment("", token);
        try self.out.writeAll(opening);
        for (self.tree.rootDecls()) |node| {
            if (self.tree.tokenTag(self.tree.firstToken(node)) != .keyword_pub) continue;
            try self.out.writeAll("\n");
            try self.writeCommentsOf("", node);
            var buffer: [1]Ast.Node.Index = undefined;
            if (self.tree.fullFnProto(&buffer, node)) |function| {
                try self.writeFunction(function);
            } else try self.writeConstant(self.tree.fullVarDecl(node).?);
        }
        try self.out.writeAll(closing);
    }

    fn writeComment(self: Header, indent: []const u8, token: Ast.TokenIndex) !void {
        try self.out.print("{s}//{s}\n", .{ indent, self.tree.tokenSlice(token)["///".len..] });
    }

    fn writeCommentsOf(self: Header, indent: []const u8, node: Ast.Node.Index) !void {
        const end = self.tree.firstToken(node);
        var token = end;
        while (self.tree.tokenTag(token - 1) == .doc_comment) token -= 1;
        while (token < end) : (token += 1) try self.writeComment(indent, token);
    }

    fn typeOf(self: Header, node: Ast.Node.Index) []const u8 {
        const text = self.tree.getNodeSource(node);
        return c_types.get(text) orelse std.process.fatal("c_types has no C type for {s}", .{text});
    }

    fn upper(self: Header, token: Ast.TokenIndex) ![]const u8 {
        return std.ascii.allocUpperString(self.arena, self.tree.tokenSlice(token));
    }

    fn writeFunction(self: Header, function: Ast.full.FnProto) !void {
        try self.out.print("{s}shmpool_{s}(", .{ self.typeOf(function.ast.return_type.unwrap().?), self.tree.tokenSlice(function.name_token.?) });
        var parameters = function.iterate(&self.tree);
        var separator: []const u8 = "";
        while (parameters.next()) |parameter| : (separator = ", ") {
            try self.out.print("{s}{s}{s}", .{ separator, self.typeOf(parameter.type_expr.?), self.tree.tokenSlice(parameter.name_token.?) });
        }
        try self.out.writeAll(if (separator.len == 0) "void);\n" else ");\n");
    }

    fn writeConstant(self: Header, constant: Ast.full.VarDecl) !void {
        const name_token = constant.ast.mut_token + 1;
        const name = try std.ascii.allocLowerString(self.arena, self.tree.tokenSlice(name_token));
        const value = constant.ast.init_node.unwrap().?;
        if (self.tree.nodeTag(value) == .number_literal) {
            return self.out.print("#define SHMPOOL_{s} {s}u\n", .{ try self.upper(name_token), self.tree.getNodeSource(value) });
        }
        var buffer: [2]Ast.Node.Index = undefined;
        const container = self.tree.fullContainerDecl(&buffer, value) orelse {
            return self.out.print("typedef {s}shmpool_{s};\n", .{ self.typeOf(value), name });
        };
        const keyword = self.tree.tokenSlice(container.ast.main_token);
        if (std.mem.eql(u8, keyword, "opaque")) return self.out.print("typedef struct shmpool_{s} shmpool_{s};\n", .{ name, name });
        try self.out.print("typedef {s} shmpool_{s} {{\n", .{ keyword, name });
        for (container.ast.members) |member| try self.writeMember(member);
        try self.out.print("}} shmpool_{s};\n", .{name});
    }

    fn writeMember(self: Header, node: Ast.Node.Index) !void {
        const field = self.tree.fullContainerField(node).?;
        const name = self.tree.tokenSlice(field.ast.main_token);
        if (std.mem.eql(u8, name, "_")) return;
        try self.writeCommentsOf("    ", node);
        if (field.ast.value_expr.unwrap()) |value| {
            try self.out.print("    SHMPOOL_{s} = {s},\n", .{ try self.upper(field.ast.main_token), self.tree.getNodeSource(value) });
        } else if (self.tree.fullArrayType(field.ast.type_expr.unwrap().?)) |array| {
            try self.out.print("    {s}{s}[{s}];\n", .{ self.typeOf(array.ast.elem_type), name, self.tree.getNodeSource(array.ast.elem_count) });
        } else try self.out.print("    {s}{s};\n", .{ self.typeOf(field.ast.type_expr.unwrap().?), name });
    }
};
