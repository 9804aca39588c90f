// Which runtime this is. Deno and Bun both imitate Node's `process`, so Node is whatever is neither.

export const RUNTIME_NAME: "Bun" | "Deno" | "Node" = "Bun" in globalThis
  ? "Bun"
  : "Deno" in globalThis
  ? "Deno"
  : "Node";

export const IS_WINDOWS: boolean = RUNTIME_NAME === "Deno"
  ? Deno.build.os === "windows"
  : globalThis.process?.platform === "win32";
