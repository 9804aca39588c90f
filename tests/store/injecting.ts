// Makes a peer's system calls fail, or kills it at one, with strace.

import { facility } from "../support/needs.ts";
import { starter } from "../survival/support.ts";

/** For `itWith`. */
export const tracing = facility("strace", [["strace"]]);

export const startFilePeer = starter(new URL("./file_peers.ts", import.meta.url));

/** Deno makes these calls too, on its own cache, whenever that lacks a source file. */
const ON_A_FILE = /^(pwrite64|fdatasync|fsync|ftruncate):.*when=/;

/**
 * Each injection is as strace takes it, such as `msync:error=EIO:when=2`. Only the main thread is
 * traced, and the calls that are named here show in the peer's `stderr`. Where calls on a file
 * are counted, only those on the store at `input.path` are.
 */
export function startInjected(runtime, role, input, ...injections) {
  const calls = injections.map((injection) => injection.split(":")[0]);
  const prefix = ["strace", `--trace=${calls.join()}`, ...injections.map((injection) => `--inject=${injection}`)];
  if (injections.some((injection) => ON_A_FILE.test(injection))) prefix.push(`--trace-path=${input.path}`);
  return startFilePeer(runtime, role, input, { prefix });
}
