//! Builds the library, and has the steps for its generated files, unit tests, simulators and soak.

const std = @import("std");

pub fn build(b: *std.Build) void {
    const target = resolveTarget(b, b.standardTargetOptionsQueryOnly(.{}));
    const optimize = b.option(std.builtin.OptimizeMode, "optimize", "Build mode of the library") orelse .ReleaseFast;

    const macos_on_linux = b.option(bool, "macos-on-linux", "Give the library and install-tests the macOS back end") orelse false;

    const shipped: Variant = .{ .target = target, .optimize = optimize };
    const library = b.addLibrary(.{
        .name = "shmpool",
        .linkage = .dynamic,
        .root_module = if (macos_on_linux) withStandIn(b, "testing/macos_library.zig", shipped) else module(b, "src/library.zig", shipped),
    });
    // Three instructions of each call, where a call has about sixty.
    library.root_module.omit_frame_pointer = optimize == .ReleaseFast;
    // A DLL would otherwise go to `bin`.
    b.getInstallStep().dependOn(&b.addInstallArtifact(library, .{ .dest_dir = .{ .override = .lib }, .pdb_dir = .disabled }).step);

    const check = b.step("check-generated", "Fail if a generated file is stale");
    _ = addGenerator(b, "symbols", "lib/ffi/symbols.ts", check);
    const header = addGenerator(b, "header", "include/shmpool.h", check);
    header.addAnonymousImport("c_api", .{ .root_source_file = b.path("src/c/api.zig") });

    // ReleaseSafe: a panic here is what would be undefined behaviour in the library.
    const traced: Variant = .{ .target = target, .optimize = .ReleaseSafe };
    const simulation = runSimulator(b, "simulator", traced);
    simulation.addArgs(b.args orelse &.{});
    b.step("simulate", "Run the simulator; see docs/internals/simulator.md").dependOn(&simulation.step);
    const power_cuts = runSimulator(b, "disk_simulator", traced);
    power_cuts.addArgs(b.args orelse &.{});
    b.step("simulate-disk", "Cut the power under stores; see docs/internals/store-format.md").dependOn(&power_cuts.step);
    b.step("test-units", "Run the unit tests, with stack traces").dependOn(&runUnitTests(b, traced).step);

    // Debug information would double the time to compile.
    const stripped: Variant = .{ .target = target, .optimize = .ReleaseSafe, .strip = true };
    const tests = b.step("test", "Run the unit tests, the simulators and a short soak");
    tests.dependOn(&runUnitTests(b, stripped).step);
    // The simulators replace the back end, and are themselves written for POSIX.
    if (target.result.os.tag != .windows) {
        tests.dependOn(&runSimulator(b, "simulator", stripped).step);
        tests.dependOn(&runSimulator(b, "disk_simulator", stripped).step);
    }

    if (target.result.os.tag == .linux) addSoak(b, library, tests);

    // For scripts/cross.mjs, which runs them itself.
    const units = b.addInstallArtifact(unitTests(b, stripped, macos_on_linux), .{});
    b.step("install-tests", "Build the unit tests without running them").dependOn(&units.step);
    const simulator = b.addInstallArtifact(runSimulator(b, "simulator", stripped).producer.?, .{});
    b.step("install-simulator", "Build the simulator without running it").dependOn(&simulator.step);
}

/// Adds the step `name`, which writes what `generators/NAME.zig` prints to a file of the project.
fn addGenerator(b: *std.Build, comptime name: []const u8, comptime path: []const u8, check: *std.Build.Step) *std.Build.Module {
    const root = overLibrary(b, "generators/" ++ name ++ ".zig", .{ .target = resolveTarget(b, .{}), .optimize = .Debug });
    const generator = b.addExecutable(.{ .name = "generate_" ++ name, .root_module = root });
    const update = b.addUpdateSourceFiles();
    update.addCopyFileToSource(b.addRunArtifact(generator).captureStdOut(.{}), "../" ++ path);
    b.step(name, "Write " ++ path).dependOn(&update.step);

    const compare = b.addRunArtifact(generator);
    compare.setName("compare " ++ path ++ " (`npm run " ++ name ++ "` rewrites it)");
    compare.expectStdOutEqual(read(b, "../" ++ path));
    check.dependOn(&compare.step);
    return root;
}

/// The soak loads the library as it is shipped, or with `-Dplant` one that has a bug.
fn addSoak(b: *std.Build, library: *std.Build.Step.Compile, tests: *std.Build.Step) void {
    const target = library.root_module.resolved_target.?;
    const soak = b.addExecutable(.{ .name = "soak", .root_module = overLibrary(b, "testing/soak.zig", .{ .target = target, .optimize = .ReleaseSafe, .strip = true }) });
    var subject = library;
    if (b.option([]const u8, "plant", "For soak: a bug of testing/simulator/planted.zig to switch on")) |bug| {
        const options = b.addOptions();
        options.addOption([]const u8, "plant", bug);
        subject = b.addLibrary(.{ .name = "planted", .linkage = .dynamic, .root_module = overLibrary(b, "testing/planted_library.zig", .{ .target = target, .optimize = .ReleaseFast }) });
        subject.root_module.addOptions("options", options);
    }
    const long = b.step("soak", "Kill processes in the library; see docs/internals/native-soak.md");
    for ([_]*std.Build.Step{ long, tests }, [_][]const []const u8{ b.args orelse &.{}, &.{ "--self-test", "--kills", "2000" } }) |step, arguments| {
        const run = b.addRunArtifact(soak);
        run.addArg("--library");
        run.addArtifactArg(subject);
        run.addArgs(arguments);
        step.dependOn(&run.step);
    }
}

fn runSimulator(b: *std.Build, comptime name: []const u8, variant: Variant) *std.Build.Step.Run {
    return b.addRunArtifact(b.addExecutable(.{ .name = name, .root_module = overLibrary(b, "testing/" ++ name ++ ".zig", variant) }));
}

fn runUnitTests(b: *std.Build, variant: Variant) *std.Build.Step.Run {
    return b.addRunArtifact(unitTests(b, variant, false));
}

fn unitTests(b: *std.Build, variant: Variant, macos_on_linux: bool) *std.Build.Step.Compile {
    const options = b.addOptions();
    options.addOption(bool, "macos_on_linux", macos_on_linux);
    const root = withStandIn(b, "testing/units.zig", variant);
    root.import_table.get("shmpool").?.addOptions("test_options", options);
    return b.addTest(.{ .root_module = root });
}

/// As `overLibrary`, and both can import what plays Apple's part on Linux.
fn withStandIn(b: *std.Build, path: []const u8, variant: Variant) *std.Build.Module {
    const root = overLibrary(b, path, variant);
    const internals = root.import_table.get("shmpool").?;
    const apple = module(b, "testing/stand_ins/apple.zig", variant);
    apple.addImport("shmpool", internals);
    for ([_]*std.Build.Module{ root, internals }) |user| user.addImport("apple_stand_in", apple);
    return root;
}

/// Never the build machine's own CPU, so that the library runs wherever the runtimes do. On x86
/// the 16-byte CAS needs level 2.
fn resolveTarget(b: *std.Build, wanted: std.Target.Query) std.Build.ResolvedTarget {
    var query = wanted;
    if (query.cpu_model == .determined_by_arch_os) {
        const arch = query.cpu_arch orelse b.graph.host.result.cpu.arch;
        query.cpu_model = if (arch == .x86_64) .{ .explicit = &std.Target.x86.cpu.x86_64_v2 } else .baseline;
        if (arch == .x86_64) {
            // Processors that lack `prefetchw` take it for a no-op. The rest is tuning for those of 2011.
            query.cpu_features_add = std.Target.x86.featureSet(&.{.prfchw});
            query.cpu_features_sub = std.Target.x86.featureSet(&.{ .fast_shld_rotate, .slow_3ops_lea });
        }
    }
    return b.resolveTargetQuery(query);
}

const Variant = struct { target: std.Build.ResolvedTarget, optimize: std.builtin.OptimizeMode, strip: ?bool = null };

fn module(b: *std.Build, root: []const u8, variant: Variant) *std.Build.Module {
    return b.createModule(.{
        .root_source_file = b.path(root),
        .target = variant.target,
        .optimize = variant.optimize,
        .strip = variant.strip,
        .link_libc = true,
    });
}

/// A test or a generator, which imports the library's files as `shmpool`.
fn overLibrary(b: *std.Build, root: []const u8, variant: Variant) *std.Build.Module {
    const program = module(b, root, variant);
    program.addImport("shmpool", module(b, "src/internals.zig", variant));
    return program;
}

fn read(b: *std.Build, path: []const u8) []const u8 {
    return b.build_root.handle.readFileAlloc(b.graph.io, path, b.allocator, .unlimited) catch "";
}
