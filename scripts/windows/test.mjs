// Runs the Windows builds of the unit tests, Deno and Bun under Wine. It is the `windows` job of `npm run test:cross`.
//
//     node scripts/windows/test.mjs [units | deno | bun] [FILE...]

import { spawnSync } from "node:child_process";
import { closeSync, mkdirSync, openSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { install } from "../install.mjs";
import { TARGETS } from "../targets.mjs";
import { fail, ROOT, runTool } from "../tools.mjs";

const WINE = process.env.WINE ?? "wine";
const WINE_OLDEST = 10;
const RUN_LIMIT_MS = 15 * 60_000;
const OUTPUT = join(ROOT, "zig/zig-out/cross/windows");
const MODULES = join(ROOT, "scripts/windows/node_modules");

const DENO = join(MODULES, "@deno/win32-x64/deno.exe");
const BUN = join(MODULES, "@oven/bun-windows-x64/bin/bun.exe");
const COMMANDS = {
  deno: [DENO, "test", "--allow-all", "--no-check"],
  // A process takes a second or two to start in Wine, and some tests start over a hundred.
  bun: [BUN, "test", "--timeout", "600000"],
};

const inWine = (path) => `Z:${path.replaceAll("/", "\\")}`;

const env = {
  WINEPREFIX: join(OUTPUT, "prefix"),
  WINEDEBUG: "-all",
  // Otherwise a new prefix offers to download Mono and Gecko, and a crash waits in a debugger.
  WINEDLLOVERRIDES: "mscoree=;mshtml=;winedbg.exe=d",
  // Each seed makes a segment, which is slow in Wine.
  SHMPOOL_DAMAGE_SEEDS: "100",
  ...process.env,
  NO_COLOR: "1",
  DENO_NO_UPDATE_CHECK: "1",
  SHMPOOL_TEST_DENO: inWine(DENO),
  SHMPOOL_TEST_BUN: inWine(BUN),
  SHMPOOL_TEST_WINE: "1",
};

function requireWine() {
  const { stdout, error } = spawnSync(WINE, ["--version"], { encoding: "utf8", env });
  const wayOut = `Install Wine ${WINE_OLDEST} or later, as Debian 13 has, and put it on the PATH or name it in WINE`;
  if (error) fail(`Cannot run the windows job: ${WINE} is missing. ${wayOut}`);
  if (!(Number(stdout.match(/^wine-(\d+)/)?.[1]) >= WINE_OLDEST)) {
    fail(`Cannot run the windows job: Deno and Bun do not start in ${stdout.trim() || WINE}. ${wayOut}`);
  }
}

/** The output goes through a file, because Wine's own processes would inherit a pipe and keep it open. */
function run(label, command) {
  const log = join(OUTPUT, `${label.replace(/\W+/g, "-")}.log`);
  const file = openSync(log, "w");
  const options = { cwd: ROOT, env, stdio: ["ignore", file, file], timeout: RUN_LIMIT_MS, killSignal: "SIGKILL" };
  const { status } = spawnSync(WINE, command, options);
  closeSync(file);
  const text = readFileSync(log, "utf8");
  const counts = text.match(/\d+ passed[ ;].*|All \d+ tests passed|^ *\d+ (pass|skip|fail)$/gm) ?? [];
  if (status !== 0) console.log(text);
  console.log(`${status === 0 ? "ok    " : "FAILED"} ${label}: ${counts.map((count) => count.trim()).join(", ")}`);
  if (status !== 0) process.exitCode = 1;
}

const args = process.argv.slice(2);
if (args[0] === "windows") args.shift();
const parts = ["units", "deno", "bun"].includes(args[0]) ? [args.shift()] : ["units", "deno", "bun"];
const files = args.length > 0 ? args : readdirSync(join(ROOT, "tests"), { recursive: true })
  .filter((name) => name.endsWith("_test.ts")).sort().map((name) => `tests/${name}`);

requireWine();
// npm installs a package for another platform only by force.
process.env.npm_config_force = "true";
install(new URL(".", import.meta.url));
mkdirSync(OUTPUT, { recursive: true });

// The tests load the library from the checkout's own place, where the DLL lies beside the one for Linux.
const build = (file, ...rest) =>
  runTool("zig", ["build", "--build-file", file, `-Dtarget=${TARGETS["win32-x64"]}`, ...rest]);
for (const part of parts) {
  if (part === "units") {
    build("zig/build.zig", "--prefix", OUTPUT, "install-tests");
    run("units", [join(OUTPUT, "bin/test.exe")]);
    continue;
  }
  build("zig/release.zig");
  // Each file gets a process, so that one that hangs costs no others their run.
  for (const file of files) run(`${part} ${file}`, [...COMMANDS[part], `./${file}`]);
}
