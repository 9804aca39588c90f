import { assert, describe, it, leavesOut } from "../support/harness.ts";
import { PROC } from "../support/needs.ts";
import { THIS_RUNTIME } from "../support/processes.ts";
import { runEndurance } from "./endurance.ts";

describe("memory, descriptors, threads and map entries stay flat", () => {
  leavesOut(PROC, "every measure but the heap and, on macOS, the descriptors");

  const runs = [
    ["cycles", 3000, "cycles of Segment.open() and close() with views made"],
    ["wakeUps", 40_000, "promise wake-ups of every kind, none of which is lost"],
    ["ask", 5000, "promise wake-ups from another process, none of which is lost"],
  ];
  for (const [role, count, what] of runs) {
    it(`over ${count} ${what}`, async () => {
      const { samples, excessive } = await runEndurance(THIS_RUNTIME, role, count);
      assert.deepEqual(excessive, [], JSON.stringify(samples));
    });
  }
});
