const std = @import("std");

pub fn build(b: *std.Build) void {
    const target = resolveTarget(b, b.standardTargetOptionsQueryOnly(.{}));
    const optimize = b.option(std.builtin.OptimizeMode, "optimize", "Build mode of the library") orelse .ReleaseFast;

    const library = b.addLibrary(.{
        .name = "shmpool",
        .linkage = .dynamic,
        .root_module = module(b, "src/library.zig", .{ .target = target, .optimize = optimize }),
    });
    // Three instructions of each call, where a call has about sixty.
    library.root_module.omit_frame_pointer = optimize == .ReleaseFast;
    b.installArtifact(library);

    const generator = b.addExecutable(.{
        .name = "generate_symbols",
        .root_module = module(b, "src/generate_symbols.zig", .{ .target = resolveTarget(b, .{}), .optimize = .Debug }),
    });
    const symbols = b.addRunArtifact(generator);
    const update = b.addUpdateSourceFiles();
    update.addCopyFileToSource(symbols.captureStdOut(.{}), "../lib/ffi/symbols.ts");
    b.step("symbols", "Write lib/ffi/symbols.ts").dependOn(&update.step);

    const compare = b.addRunArtifact(generator);
    compare.setName("compare lib/ffi/symbols.ts (`npm run symbols` rewrites it)");
    compare.expectStdOutEqual(read(b, "../lib/ffi/symbols.ts"));
    b.step("check-symbols", "Fail if lib/ffi/symbols.ts is stale").dependOn(&compare.step);

    // ReleaseSafe: a panic here is what would be undefined behaviour in the library.
    const traced: Variant = .{ .target = target, .optimize = .ReleaseSafe };
    const simulation = runSimulator(b, "simulate", traced);
    simulation.addArgs(b.args orelse &.{});
    b.step("simulate", "Run the simulator; see docs/simulator.md").dependOn(&simulation.step);
    const power_cuts = runSimulator(b, "simulate_disk", traced);
    power_cuts.addArgs(b.args orelse &.{});
    b.step("simulate-disk", "Cut the power under stores; see docs/store-format.md").dependOn(&power_cuts.step);
    b.step("test-units", "Run the unit tests, with stack traces").dependOn(&runUnitTests(b, traced).step);

    // Debug information would double the time to compile.
    const stripped: Variant = .{ .target = target, .optimize = .ReleaseSafe, .strip = true };
    const tests = b.step("test", "Run the unit tests, the simulators and a short soak");
    tests.dependOn(&runUnitTests(b, stripped).step);
    tests.dependOn(&runSimulator(b, "simulate", stripped).step);
    tests.dependOn(&runSimulator(b, "simulate_disk", stripped).step);

    if (target.result.os.tag == .linux) addSoak(b, library, tests);

    // For scripts/cross.mjs, which runs them itself.
    const macos_on_linux = b.option(bool, "macos-on-linux", "Give install-tests the macOS back end") orelse false;
    const units = b.addInstallArtifact(unitTests(b, stripped, macos_on_linux), .{});
    b.step("install-tests", "Build the unit tests without running them").dependOn(&units.step);
    const simulator = b.addInstallArtifact(runSimulator(b, "simulate", stripped).producer.?, .{});
    b.step("install-simulator", "Build the simulator without running it").dependOn(&simulator.step);
}

/// The soak loads the library as it is shipped, or with `-Dplant` one that has a bug.
fn addSoak(b: *std.Build, library: *std.Build.Step.Compile, tests: *std.Build.Step) void {
    const target = library.root_module.resolved_target.?;
    const soak = b.addExecutable(.{ .name = "soak", .root_module = module(b, "src/soak.zig", .{ .target = target, .optimize = .ReleaseSafe, .strip = true }) });
    var subject = library;
    if (b.option([]const u8, "plant", "For soak: a bug of src/simulator/planted.zig to switch on")) |bug| {
        const options = b.addOptions();
        options.addOption([]const u8, "plant", bug);
        subject = b.addLibrary(.{ .name = "planted", .linkage = .dynamic, .root_module = module(b, "src/soak_planted.zig", .{ .target = target, .optimize = .ReleaseFast }) });
        subject.root_module.addOptions("options", options);
    }
    const long = b.step("soak", "Kill processes in the library; see docs/native-soak.md");
    for ([_]*std.Build.Step{ long, tests }, [_][]const []const u8{ b.args orelse &.{}, &.{ "--self-test", "--kills", "2000" } }) |step, arguments| {
        const run = b.addRunArtifact(soak);
        run.addArg("--library");
        run.addArtifactArg(subject);
        run.addArgs(arguments);
        step.dependOn(&run.step);
    }
}

fn runSimulator(b: *std.Build, comptime name: []const u8, variant: Variant) *std.Build.Step.Run {
    return b.addRunArtifact(b.addExecutable(.{ .name = name, .root_module = module(b, "src/" ++ name ++ ".zig", variant) }));
}

fn runUnitTests(b: *std.Build, variant: Variant) *std.Build.Step.Run {
    return b.addRunArtifact(unitTests(b, variant, false));
}

fn unitTests(b: *std.Build, variant: Variant, macos_on_linux: bool) *std.Build.Step.Compile {
    const options = b.addOptions();
    options.addOption(bool, "macos_on_linux", macos_on_linux);
    const root = module(b, "src/tests.zig", variant);
    root.addOptions("test_options", options);
    return b.addTest(.{ .root_module = root });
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

fn read(b: *std.Build, path: []const u8) []const u8 {
    return b.build_root.handle.readFileAlloc(b.graph.io, path, b.allocator, .unlimited) catch "";
}
