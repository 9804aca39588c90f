// What a test may need that some machines or runtimes lack. A test declares it in its title:
//
//     it(needs(SIGNALS, "waits for a stopped process"), ...)
//
// Where the need is not met, the title starts with NOT RUN and the reason, and the harness skips it. The reason is in
// the title because Deno and Bun print no other.

import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { IS_LINUX, IS_WINDOWS, IS_WINE, pathOf, tool } from "./system.ts";

export const IS_NODE = !("Deno" in globalThis || "Bun" in globalThis);

/** `what` completes "It needs ...". `isMet` is a function, so that only those who have the need look into it. */
export function need(what, isMet) {
  let answer;
  return {
    what,
    get isMet() {
      return answer ??= isMet();
    },
  };
}

/** The title of a test or suite that has a need, or a list of them. */
export function needs(wanted, title) {
  const all = [wanted].flat();
  if (all.some(({ isMet }) => typeof isMet !== "boolean")) throw new TypeError(`"${title}" has a malformed need`);
  const missing = all.filter(({ isMet }) => !isMet).map(({ what }) => what);
  return missing.length === 0 ? title : `NOT RUN (needs ${missing.join("; ")}): ${title}`;
}

export function isLeftOut(title) {
  return title.startsWith("NOT RUN (needs ");
}

export function succeeds([command, ...rest]) {
  return spawnSync(command, rest, { stdio: "ignore" }).status === 0;
}

/** A need for a command to run others under, on Linux. Its `prefix` is the first candidate that can run `probe`. */
export function facility(what, candidates, probe = ["true"]) {
  const prefix = IS_LINUX ? candidates.find((prefix) => succeeds([...prefix, ...probe])) : undefined;
  return { what, isMet: prefix !== undefined, prefix };
}

export const onLinux = (what) => need(what, () => IS_LINUX);
export const notOnWindows = (what) => need(what, () => !IS_WINDOWS);
export const notInNode = (what) => need(what, () => !IS_NODE);

export const PROC = onLinux("/proc");
export const TMPFS = onLinux("segments on a tmpfs");

export const SIGNALS = notOnWindows("POSIX signals");
export const SHELL = notOnWindows("a POSIX shell");
export const MODES = notOnWindows("POSIX modes");
export const SPECIAL_FILES = notOnWindows("FIFOs and symbolic links");
export const CUTTING = notOnWindows("a system that lets a mapped file be cut short");
export const DELETING = notOnWindows("a system that lets a mapped file be deleted or replaced");
/** Wine's server takes a round trip for each lock, and a walk through all others. */
export const FAST_LOCKS = need("faster file locks than Wine's", () => !IS_WINE);
export const POSIX_C = notOnWindows("C with pthreads, poll and fork");
export const RELEASE = notOnWindows("the first release, which has no Windows back end");
export const ZIG = need("the Zig compiler", () => !IS_WINDOWS || existsSync(tool("zig")));
/** Under Wine the checkout's packages are usually those for Linux. */
export const OWN_PACKAGES = need(
  "node_modules installed for Windows",
  () => !IS_WINE || existsSync(pathOf("node_modules/@deno/win32-x64")),
);

export const FETCH_SERVER = notInNode("a server that takes a Request, as in Deno and Bun");
