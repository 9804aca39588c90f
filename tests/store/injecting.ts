// Makes a peer's system calls fail, or kills it at one, with strace.

import { spawnSync } from "node:child_process";
import { starter } from "../survival/support.ts";

const canTrace = spawnSync("strace", ["true"], { stdio: "ignore" }).status === 0;

/** For `itWith`. */
export const tracing = { needs: "strace", prefix: canTrace ? ["strace"] : undefined };

export const startFilePeer = starter(new URL("./file_peers.ts", import.meta.url));

/**
 * Each injection is as strace takes it, such as `msync:error=EIO:when=2`. Only the main thread is
 * traced, and the calls that are named here show in the peer's `stderr`.
 */
export function startInjected(runtime, role, input, ...injections) {
  const calls = injections.map((injection) => injection.split(":")[0]);
  const prefix = ["strace", `--trace=${calls.join()}`, ...injections.map((injection) => `--inject=${injection}`)];
  return startFilePeer(runtime, role, input, { prefix });
}
