// What this process uses of the system.

import { readdirSync, readFileSync } from "node:fs";

/** Deno needs these for `collectGarbage`, and to keep V8 from growing its nursery during a measurement. */
export const WITH_COLLECTOR = { flags: ["--allow-all", "--v8-flags=--expose-gc,--max-semi-space-size=1"] };

export async function collectGarbage() {
  if ("Bun" in globalThis) Bun.gc(true);
  else globalThis.gc();
  await new Promise((resolve) => setTimeout(resolve, 2));
}

export async function measure() {
  await collectGarbage();
  await collectGarbage();
  const status = readFileSync("/proc/self/status", "latin1");
  const field = (name) => Number(status.match(new RegExp(`${name}:\\s*(\\d+)`))[1]);
  return {
    residentKiB: field("RssAnon") + field("RssShmem"),
    pageTablesKiB: field("VmPTE"),
    heapKiB: Math.round(process.memoryUsage().heapUsed / 1024),
    descriptors: readdirSync("/proc/self/fd").length,
    threads: field("Threads"),
    mapEntries: readFileSync("/proc/self/maps", "latin1").split("\n").length,
  };
}
