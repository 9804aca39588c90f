// Loads the native library, on first use and never again.

import { ShmError } from "../errors.ts";
import { bunTarget, openWithBun } from "./bun.ts";
import { useNativeClock } from "./clock.ts";
import { denoTarget, openWithDeno } from "./deno.ts";
import { endRunsOfDeno } from "./exits.ts";
import { HOW_TO_BUILD } from "./location.ts";
import type { Runtime } from "./runtime.ts";
import { Reply, type Symbols } from "./symbols.ts";

/** Valid after `load()`. The functions are inherited, which lets both JITs treat them as constants. */
export const native: Symbols = {} as Symbols;

/** Where native calls leave their further results. Read it before the next call. */
export let reply: Float64Array;
export let runtime: Runtime;
/** Error messages read this, because their advice differs on macOS. */
export let isMacos = false;

export function load(): void {
  if (runtime !== undefined) return;
  const isBun = "Bun" in globalThis;
  if (!isBun && !("Deno" in globalThis)) {
    throw unsupported("it needs the FFI of Deno or Bun. Run this program with `bun` or `deno run --allow-ffi`");
  }
  const target = isBun ? bunTarget() : denoTarget();
  if (target.startsWith("win")) throw unsupported("it does not run on Windows. Use WSL 2 or a Linux container");
  if (!/^(linux|darwin)-(x64|arm64)/.test(target)) {
    throw unsupported(`it does not run on ${target}. Use Linux or macOS, on x64 or arm64`);
  }
  isMacos = target.startsWith("darwin");
  try {
    const opened = isBun ? openWithBun(target) : openWithDeno(target);
    reply = new Float64Array(opened.buffer(opened.symbols.shm_reply(), Reply.END * 8));
    Object.setPrototypeOf(native, opened.symbols);
    useNativeClock(() => native.shm_wait_clock());
    if (!isBun) endRunsOfDeno(native);
    runtime = opened;
  } catch (cause) {
    if (cause instanceof Error && cause.name === "NotCapable") {
      throw new ShmError("PERMISSION_DENIED", "Cannot load shmpool: run Deno with --allow-ffi", { cause });
    }
    const needs = isMacos ? " (it needs macOS 14.4)" : "";
    throw unsupported(`its native library for ${target} is missing or does not load${needs}. ${HOW_TO_BUILD}`, {
      cause,
    });
  }
}

function unsupported(reason: string, options?: ErrorOptions): ShmError {
  return new ShmError("UNSUPPORTED", `Cannot load shmpool: ${reason}`, options);
}
