// Runs the TypeScript suite on Linux as it would run on a Mac. docs/internals/contributing.md describes it.
//
//     node scripts/macos_suite.mjs [deno | bun | docs] [FILE...]
//
// Today's library and the first release's get the macOS back end, over stand-ins for Apple's calls. The tests run in a
// mount namespace of their own, where /dev/shm cannot be written and /proc shows no other process. The runtimes
// need /proc/self, so that stays.

import { spawnSync } from "node:child_process";
import { cpSync, existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import "./released.mjs";
import { fail, ROOT, runTool } from "./tools.mjs";

const OUTPUT = join(ROOT, "zig/zig-out/cross/macos-suite");
const RELEASED = join(ROOT, "zig/.zig-cache/released/91e1d3f/zig");
const RELEASED_AS_MACOS = join(ROOT, "zig/.zig-cache/released-as-macos");

const DENO = ["deno", "test", "--allow-all", "--no-check"];
const PARTS = {
  deno: { command: DENO, files: ["tests"] },
  bun: { command: ["bun", "test", "--timeout", "120000"], files: [] },
  docs: { command: [...DENO, "--doc", "--ignore=docs/recipes.md,docs/redis.md"], files: ["docs", "mod.ts", "lib"] },
};

// The real /proc is kept under /dev/shm, where only links and `ps` find it.
const DISGUISE = `set -e
mount --bind "$1/lib" zig/zig-out/lib
mount --bind "$2/zig-out/lib" "$3/zig-out/lib"
shift 3
mount -t tmpfs -o size=1m tmpfs /dev/shm
mkdir /dev/shm/proc /dev/shm/bin
mount --rbind /proc /dev/shm/proc
cat >/dev/shm/bin/ps <<END
#!/bin/sh
exec unshare --mount sh -c 'mount --rbind /dev/shm/proc /proc && exec $(command -v ps) "\\$@"' ps "\\$@"
END
chmod +x /dev/shm/bin/ps
mount --no-mtab -o remount,ro,bind /dev/shm
mount -t tmpfs -o size=1m tmpfs /proc
for name in self sys stat cpuinfo meminfo; do
  ln -s "/dev/shm/proc/$name" "/proc/$name"
done
PATH="/dev/shm/bin:$PATH" SHMPOOL_TEST_PLATFORM=darwin exec "$@"`;

/** The release gives that back end only to its unit tests, so this builds a copy in which the choice is made. */
function buildReleased() {
  if (existsSync(join(RELEASED_AS_MACOS, "zig-out/lib/libshmpool.so"))) return;
  cpSync(RELEASED, RELEASED_AS_MACOS, { recursive: true, filter: (path) => !path.endsWith("zig-out") });
  const path = join(RELEASED_AS_MACOS, "src/os/platform.zig");
  writeFileSync(path, readFileSync(path, "utf8").replace(/\.linux => .*,/, ".linux => true,"));
  runTool("zig", ["build", "--build-file", join(RELEASED_AS_MACOS, "build.zig")]);
}

const args = process.argv.slice(2);
if (process.platform !== "linux") fail("Cannot run the suite as on macOS: it needs Linux. On a Mac, run `npm test`");
const parts = Object.hasOwn(PARTS, args[0]) ? [PARTS[args.shift()]] : Object.values(PARTS);
const asRoot = process.getuid() === 0 ? [] : ["--user", "--map-root-user"];
if (spawnSync("unshare", [...asRoot, "--mount", "ps", "-p", "1"]).status !== 0) {
  fail("Cannot run the suite as on macOS: it needs ps, unshare, and root or user namespaces");
}

runTool("zig", ["build", "--build-file", "zig/build.zig", "-Dmacos-on-linux", "--prefix", OUTPUT]);
buildReleased();
mkdirSync(join(ROOT, "zig/zig-out/lib"), { recursive: true });
for (const { command: [runtime, ...flags], files } of parts) {
  const command = [join(ROOT, "node_modules/.bin", runtime), ...flags, ...args.length > 0 ? args : files];
  const shell = ["sh", "-c", DISGUISE, "sh", OUTPUT, RELEASED_AS_MACOS, RELEASED];
  const { status } = spawnSync("unshare", [...asRoot, "--mount", ...shell, ...command], {
    cwd: ROOT,
    stdio: "inherit",
  });
  if (status !== 0) process.exitCode = 1;
}
