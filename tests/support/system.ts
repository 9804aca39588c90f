// What tests ask of the operating system, in a form that works on each. needs.ts has what only some can do.
//
// Peers with few permissions import this, so loading it must need none.

import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { currentDirectory } from "../../lib/ffi/directory.ts";
import { Segment } from "../../mod.ts";

function setting(variable) {
  const isDenied = "Deno" in globalThis && Deno.permissions.querySync({ name: "env", variable }).state !== "granted";
  return isDenied ? undefined : process.env[variable];
}

/** Whose back end is under test. Only scripts/macos_suite.mjs makes it differ from the machine's. */
export const PLATFORM = setting("SHMPOOL_TEST_PLATFORM") ?? process.platform;
export const IS_LINUX = PLATFORM === "linux";
export const IS_WINDOWS = PLATFORM === "win32";
export const IS_WINE = IS_WINDOWS && setting("SHMPOOL_TEST_WINE") !== undefined;

/** A program's error output, less what Bun says at every start because Wine cannot open a file by its device's name. */
export function ownErrors(stderr) {
  return IS_WINE ? stderr.replace(/^Internal error: directory mismatch for directory .*\n/gm, "") : stderr;
}

/** The path of a file of the checkout. */
export const pathOf = (name) => fileURLToPath(new URL(`../../${name}`, import.meta.url));

/** The program of a pinned tool. On Windows, `SHMPOOL_TEST_DENO` and `SHMPOOL_TEST_BUN` can name other ones. */
export function tool(name) {
  if (!IS_WINDOWS) return pathOf(`node_modules/.bin/${name}`);
  // There, node_modules/.bin has only scripts for a shell.
  const folders = { deno: "deno", bun: "bun/bin", zig: `@zigc/win32-${process.arch}/bin` };
  return setting(`SHMPOOL_TEST_${name.toUpperCase()}`) ?? pathOf(`node_modules/${folders[name]}/${name}.exe`);
}

let pathStart = IS_LINUX ? "/dev/shm/shmpool." : undefined;

/** The file of a segment whose name has only small letters, digits, dots and hyphens. It need not exist. */
export function segmentPath(name) {
  if (pathStart === undefined) {
    // Names on a disk start with a mark of the boot, which this learns from a file that the library has made.
    using sample = Segment.open(`test-${crypto.randomUUID()}`, { size: 1 });
    const file = readdirSync(currentDirectory()).find((file) => file.endsWith(sample.name));
    pathStart = join(currentDirectory(), file.slice(0, -sample.name.length));
  }
  return pathStart + name;
}

/** A process's state as one letter, and its parent. Null if it is gone. Not for Windows. */
function statusOf(pid) {
  if (!IS_LINUX) {
    const { stdout, stderr, error } = spawnSync("ps", ["-o", "stat=", "-o", "ppid=", "-p", `${pid}`], {
      encoding: "utf8",
    });
    if (error || stderr !== "") throw error ?? new Error(stderr);
    const [state, parent] = stdout.trim().split(/\s+/);
    return state === "" ? null : { state: state[0], parent: Number(parent) };
  }
  try {
    const text = readFileSync(`/proc/${pid}/stat`, "latin1");
    const [state, parent] = text.slice(text.lastIndexOf(")") + 2).split(" ");
    return { state, parent: Number(parent) };
  } catch (error) {
    if (error.code === "ENOENT" || error.code === "ESRCH" || /os error 3\b/.test(error.message)) return null;
    throw error;
  }
}

/** A zombie counts as gone, because nothing need wait for an orphan in a container. */
export function isRunning(pid) {
  if (!IS_WINDOWS) return !"ZX".includes(statusOf(pid)?.state ?? "X");
  try {
    process.kill(pid, 0);
    return true;
  } catch {
    return false;
  }
}

/** Throws if the process is gone, so that nobody waits for that one to stop. */
export function isStopped(pid) {
  const status = statusOf(pid);
  if (status === null) throw new Error(`process ${pid} has ended`);
  return status.state === "T";
}

export function parentOf(pid) {
  return statusOf(pid).parent;
}

/** How many descriptors this process has. Not for Windows. */
export function descriptorCount() {
  return readdirSync(IS_LINUX ? "/proc/self/fd" : "/dev/fd").length;
}

/** A field of this process's status, such as "VmLck". Sizes are in KiB. Only for Linux. */
export function statusField(name) {
  if (!IS_LINUX) throw new Error("A test that reads /proc must declare that it needs PROC");
  return Number(readFileSync("/proc/self/status", "latin1").match(new RegExp(`${name}:\\s*(\\d+)`))[1]);
}
