// Tests the platforms that `npm test` does not reach, from x86-64 Linux. docs/platforms.md describes it.
//
//     node scripts/cross.mjs [JOB...]

import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { qemu } from "./runtimes/system.mjs";
import { TARGETS } from "./targets.mjs";
import { fail, ROOT, runTool } from "./tools.mjs";

const RUN_LIMIT_MS = 15 * 60_000;

const UNITS = { step: "install-tests", command: ["test"] };
const SIMULATOR = { step: "install-simulator", command: ["simulator", "--preemptions", "none", "--seeds", "10"] };

const RUNTIMES = "scripts/runtimes/test.mjs";

// With musl the Zig programs are static, so the emulator needs no arm64 libraries.
const JOBS = {
  "macos-on-linux": { flags: ["-Dmacos-on-linux"], programs: [UNITS] },
  "macos-suite": { script: "scripts/macos_suite.mjs", parts: ["deno", "bun", "docs"] },
  "arm64": { script: RUNTIMES },
  "musl": { script: RUNTIMES },
  "older": { script: RUNTIMES },
  "gvisor": { script: RUNTIMES },
  "windows": { script: "scripts/windows/test.mjs", limit: 60 * 60_000 },
  "zig-arm64": { flags: [`-Dtarget=${TARGETS["linux-arm64-musl"]}`], programs: [UNITS, SIMULATOR], emulated: true },
  "zig-musl": { flags: [`-Dtarget=${TARGETS["linux-x64-musl"]}`], programs: [UNITS, SIMULATOR] },
  "darwin-arm64": { flags: [`-Dtarget=${TARGETS["darwin-arm64"]}`], programs: [UNITS], linkOnly: true },
  "darwin-x64": { flags: [`-Dtarget=${TARGETS["darwin-x64"]}`], programs: [UNITS], linkOnly: true },
};

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(JOBS);
for (const name of names) {
  if (!Object.hasOwn(JOBS, name)) fail(`There is no job ${JSON.stringify(name)}: use ${Object.keys(JOBS).join(", ")}`);
}
if (process.platform !== "linux" || process.arch !== "x64") {
  fail("Cannot run test:cross: it needs x86-64 Linux. `npm run test:zig` tests this machine's own platform");
}
const emulator = names.some((name) => JOBS[name].emulated) ? qemu() : undefined;

const results = [];
for (const name of names) {
  const { flags, programs, emulated, linkOnly, script, limit, parts = [name] } = JOBS[name];
  if (script !== undefined) {
    for (const part of parts) {
      const outcome = run([process.execPath, join(ROOT, script), part], limit);
      results.push(`${part === name ? name : `${name} ${part}`}: ${outcome}`);
    }
    continue;
  }
  const prefix = join(ROOT, "zig/zig-out/cross", name);
  console.error(`Building for ${name}`);
  const steps = programs.map(({ step }) => step);
  const isDarwin = name.startsWith("darwin");
  if (isDarwin) steps.push("install");
  runTool("zig", ["build", "--build-file", "zig/build.zig", ...flags, "--prefix", prefix, ...steps]);
  if (isDarwin) results.push(`${name} weak imports: ${checkWeakImports(join(prefix, "lib/libshmpool.dylib"))}`);
  for (const { command: [program, ...args] } of programs) {
    const outcome = linkOnly
      ? "linked, not run"
      : run([emulated ? emulator : [], join(prefix, "bin", program), args].flat());
    results.push(`${name} ${program}: ${outcome}`);
  }
}
console.log(results.join("\n"));

// In a Mach-O file's binding instructions, a symbol's name follows the byte 0x40, or 0x41 if it may be missing. The
// symbol must be among those that are bound at load, or else the compiler has dropped the test for null.
function checkWeakImports(library) {
  const LC_DYLD_INFO_ONLY = 0x80000022;
  const bytes = readFileSync(library);
  let command = 32;
  while (bytes.readUInt32LE(command) !== LC_DYLD_INFO_ONLY) command += bytes.readUInt32LE(command + 4);
  const boundAtLoad = bytes.subarray(bytes.readUInt32LE(command + 16)).subarray(0, bytes.readUInt32LE(command + 20));
  const wrong = ["_os_sync_wait_on_address_with_timeout", "_os_sync_wake_by_address_all"]
    .filter((symbol) => bytes.includes(`\x40${symbol}\0`) || !boundAtLoad.includes(`\x41${symbol}\0`));
  if (wrong.length === 0) return "passed";
  process.exitCode = 1;
  return `FAILED (${wrong.join(", ")})`;
}

function run([program, ...args], timeout = RUN_LIMIT_MS) {
  const { status, signal, error } = spawnSync(program, args, { stdio: "inherit", timeout });
  if (status === 0) return "passed";
  process.exitCode = 1;
  return `FAILED (${error?.message ?? signal ?? `status ${status}`})`;
}
