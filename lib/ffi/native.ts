// Loads the native library, on first use and never again.

import { ShmError } from "../errors.ts";
import { bunTarget, openWithBun } from "./bun.ts";
import { useNativeClock } from "./clock.ts";
import { denoTarget, openWithDeno } from "./deno.ts";
import { endRunsOfDeno } from "./exits.ts";
import { HOW_TO_BUILD } from "./location.ts";
import { hasNodeFfi, nodeTarget, openWithNode } from "./node.ts";
import type { Runtime } from "./runtime.ts";
import { IS_WINDOWS, RUNTIME_NAME } from "./runtime_name.ts";
import { Reply, type Symbols } from "./symbols.ts";
import { versionProblem } from "./versions.ts";

/** They are functions so that the package evaluates only the one that is used. */
const ADAPTERS = {
  Deno: () => ({ target: denoTarget, open: openWithDeno }),
  Bun: () => ({ target: bunTarget, open: openWithBun }),
  Node: () => ({ target: nodeTarget, open: openWithNode }),
};

/** Valid after `load()`. The functions are inherited, which lets both JITs treat them as constants. */
export const native: Symbols = {} as Symbols;

/** Where native calls leave their further results. Read it before the next call. */
export let reply: Float64Array;
export let runtime: Runtime;
/** Error messages read this, because their advice differs on macOS. */
export let isMacos = false;

export function load(): void {
  if (runtime !== undefined) return;
  const problem = versionProblem();
  if (problem !== null) throw unsupported(problem);
  if (RUNTIME_NAME === "Node" && !hasNodeFfi()) {
    throw unsupported("this Node has no node:ffi. Leave out --no-experimental-ffi, or use a build that has it");
  }
  if (RUNTIME_NAME === "Node" && process.permission?.has("ffi") === false) {
    throw new ShmError("PERMISSION_DENIED", "Cannot load shmpool: run Node with --allow-ffi");
  }
  const adapter = ADAPTERS[RUNTIME_NAME]();
  const target = adapter.target();
  if (!/^((linux|darwin)-(x64|arm64)|win32-x64)/.test(target)) {
    throw unsupported(`it does not run on ${target}. Use Linux or macOS on x64 or arm64, or Windows on x64`);
  }
  isMacos = target.startsWith("darwin");
  try {
    const opened = adapter.open(target);
    reply = new Float64Array(opened.buffer(opened.symbols.shm_reply(), Reply.END * 8));
    Object.setPrototypeOf(native, opened.symbols);
    useNativeClock(() => native.shm_wait_clock());
    if (RUNTIME_NAME === "Deno") endRunsOfDeno(native);
    runtime = opened;
  } catch (cause) {
    if (cause instanceof Error && cause.name === "NotCapable") {
      throw new ShmError("PERMISSION_DENIED", "Cannot load shmpool: run Deno with --allow-ffi", { cause });
    }
    const needs = isMacos ? " (it needs macOS 14.4)" : IS_WINDOWS ? " (it needs Windows 10 version 1809)" : "";
    throw unsupported(`its native library for ${target} is missing or does not load${needs}. ${HOW_TO_BUILD}`, {
      cause,
    });
  }
}

function unsupported(reason: string, options?: ErrorOptions): ShmError {
  return new ShmError("UNSUPPORTED", `Cannot load shmpool: ${reason}`, options);
}
