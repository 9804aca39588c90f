// Runs an endurance role and judges whether what the process uses stays flat.

import { freshName } from "../support/harness.ts";
import { IS_LINUX } from "../support/system.ts";
import { WITH_COLLECTOR } from "./resources.ts";
import { starter } from "./support.ts";

const start = starter(new URL("./endurance_peers.ts", import.meta.url));

/** How much each measure may rise. The runtimes start threads and map memory as they please, within these. */
const GROWTH_MAX = {
  residentKiB: 12_000,
  pageTablesKiB: 1000,
  heapKiB: 2000,
  descriptors: 8,
  threads: 4,
  mapEntries: 40,
};

/**
 * Returns the growth of each measure, and those that grew too much. It compares the least of the
 * last three stretches with the most of the first three: a leak lifts the floor above the warm-up.
 * A lost wake-up is a hang, since no wait has a timeout, and makes this throw; or a liveness check
 * saves it, and it is among the `late`, with the rounds that a busy machine held up as long.
 */
export async function runEndurance(runtime, role, count) {
  using fresh = freshName();
  await using peer = start(runtime, role, { name: fresh.name, count }, WITH_COLLECTOR);
  await using partner = role === "ask" ? start(runtime === "bun" ? "deno" : "bun", "answer", fresh) : null;
  const samples = [];
  for (let sample; (sample = await peer.next()) !== "done";) samples.push(sample);
  await peer.finish();
  await partner?.finish();
  const growth = Object.fromEntries(
    Object.keys(GROWTH_MAX).filter((measure) => IS_LINUX || measure in samples[0]).map((measure) => {
      const values = samples.map((sample) => sample[measure]);
      return [measure, Math.min(...values.slice(-3)) - Math.max(...values.slice(0, 3))];
    }),
  );
  const late = samples.reduce((sum, sample) => sum + sample.late, 0);
  return {
    late,
    samples,
    growth,
    excessive: Object.keys(growth).filter((measure) => growth[measure] > GROWTH_MAX[measure]),
  };
}
