// What this process uses of the system.

import { readFileSync } from "node:fs";
import { descriptorCount, IS_LINUX, IS_WINDOWS, statusField } from "../support/system.ts";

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
  const everywhere = {
    heapKiB: Math.round(process.memoryUsage().heapUsed / 1024),
    ...IS_WINDOWS ? {} : { descriptors: descriptorCount() },
  };
  if (!IS_LINUX) return everywhere;
  return {
    ...everywhere,
    residentKiB: statusField("RssAnon") + statusField("RssShmem"),
    pageTablesKiB: statusField("VmPTE"),
    threads: statusField("Threads"),
    mapEntries: readFileSync("/proc/self/maps", "latin1").split("\n").length,
  };
}
