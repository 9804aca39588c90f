// Detects the ways for a program to end that the native library cannot see for itself.

import { RUNTIME_NAME } from "./runtime_name.ts";
import type { Symbols } from "./symbols.ts";

/** Set on `Deno` by whichever copy of this module first loads the library. A restart makes a new `Deno`, without it. */
const HAS_LOADED = Symbol.for("shmpool.hasLoaded");

/**
 * Tells the library when a run ends. `deno run --watch` starts each run on the thread of the last, so no native hook
 * sees that.
 */
export function endRunsOfDeno(symbols: Symbols): void {
  if (symbols.shm_run_may_restart() === 0 || HAS_LOADED in Deno) return;
  Object.defineProperty(Deno, HAS_LOADED, { value: true });
  // A run that ends in an uncaught error gets no event, so whatever the previous run still holds is released now.
  symbols.shm_run_end();
  // Deno emits `exit` after `unload`. Listening this late lets all the program's own listeners go first.
  globalThis.addEventListener("unload", () => void process.once("exit", () => symbols.shm_run_end()));
}

/** Calls back if this thread's program ends with status 0. Returns a function that cancels it. */
export function onCleanExit(callback: () => void): () => void {
  if (RUNTIME_NAME !== "Deno") {
    const listener = (code: number): void => void (code === 0 && callback());
    process.on("exit", listener);
    return () => void process.off("exit", listener);
  }
  // This avoids `process`, because in Deno its first use takes longer than all the rest of loading.
  const listener = (): void => void (Deno.exitCode === 0 && callback());
  globalThis.addEventListener("unload", listener);
  return () => globalThis.removeEventListener("unload", listener);
}
