// Loads the native library, on first use and never again.

import { ShmError } from "../errors.ts";
import { openWithBun } from "./bun.ts";
import { openWithDeno } from "./deno.ts";
import type { Runtime } from "./runtime.ts";
import { Reply, type Symbols } from "./symbols.ts";

/** Valid after `load()`. The functions are inherited, which lets both JITs treat them as constants. */
export const native: Symbols = {} as Symbols;

/** Where native calls leave their further results. Read it before the next call. */
export let reply: Float64Array;
export let runtime: Runtime;

export function load(): void {
  if (runtime !== undefined) return;
  const opened = open();
  Object.setPrototypeOf(native, { ...opened.symbols });
  reply = new Float64Array(opened.buffer(native.shm_reply(), Reply.END * 8));
  runtime = opened;
}

function open(): Runtime {
  const openWith = "Bun" in globalThis ? openWithBun : "Deno" in globalThis ? openWithDeno : null;
  // Deno's first look at `process` takes longer than all the rest of loading.
  if (openWith === null || (openWith === openWithDeno ? Deno.build.os : process.platform) !== "linux") {
    throw new ShmError("UNSUPPORTED", "Cannot load shmpool: it needs Deno or Bun, on Linux");
  }
  const url = new URL("../../zig/zig-out/lib/libshmpool.so", import.meta.url);
  try {
    return openWith(url);
  } catch (cause) {
    if (cause instanceof Error && cause.name === "NotCapable") {
      throw new ShmError("PERMISSION_DENIED", "Cannot load shmpool: run Deno with --allow-ffi", { cause });
    }
    const message = `Cannot load shmpool's native library ${url.href}: build it with \`npm run build\``;
    throw new ShmError("UNSUPPORTED", message, { cause });
  }
}
