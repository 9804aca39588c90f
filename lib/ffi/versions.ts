// The oldest runtimes that the module works in. `scripts/runtimes` and `scripts/node` pin these versions for testing.

import { RUNTIME_NAME } from "./runtime_name.ts";

const OLDEST = { Deno: "2.2", Bun: "1.3", Node: "26.10" };

/** It is undefined in a browser or another runtime that has no FFI. */
function version(): string | undefined {
  // Deno's own is read, because there the first use of `process` takes longer than all the rest of loading.
  if (RUNTIME_NAME === "Deno") return Deno.version.deno;
  return RUNTIME_NAME === "Bun" ? Reflect.get(globalThis, "Bun").version : globalThis.process?.versions?.node;
}

/** Whether this runtime is older than a version such as "2.8". */
export function isOlderThan(wanted: string): boolean {
  const [major, minor] = (version() ?? "0.0").split(".").map(Number);
  const [wantedMajor, wantedMinor] = wanted.split(".").map(Number);
  return major < wantedMajor || (major === wantedMajor && minor < wantedMinor);
}

/** Why the module cannot run in this runtime and what to do about it, or null if it can. */
export function versionProblem(): string | null {
  if (!isOlderThan(OLDEST[RUNTIME_NAME])) return null;
  if (version() === undefined) return "it needs the FFI of Deno, Bun or Node";
  const otherwise = RUNTIME_NAME === "Node" ? ", or run this program with `bun` or `deno run --allow-ffi`" : "";
  return `it needs ${RUNTIME_NAME} ${OLDEST[RUNTIME_NAME]} or later, and this is ${version()}. Upgrade it${otherwise}`;
}
