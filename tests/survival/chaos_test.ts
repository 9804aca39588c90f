import { assert, describe, it, leavesOut } from "../support/harness.ts";
import { PROC, SIGNALS } from "../support/needs.ts";
import { NO_FAULTS, runChaos } from "./chaos/driver.ts";
import { seedOr } from "./random.ts";

describe("chaos", () => {
  leavesOut(PROC, "aiming the kills at the library");

  leavesOut(SIGNALS, "the stops among the kills");

  it("corrupts, loses, doubles, reorders, leaks and hangs nothing under SIGKILL and SIGSTOP", async () => {
    const { counts, faults } = await runChaos({ kills: 120, seed: seedOr(1) });
    assert.deepEqual(faults, NO_FAULTS);
    assert.equal(counts.kills, 120);
    for (
      const kind of [...SIGNALS.isMet ? ["stops"] : [], "messages", "recoveries", "loads", "increments", "broadcasts"]
    ) {
      assert.ok(counts[kind] > 0, `there were no ${kind}: ${JSON.stringify(counts)}`);
    }
  });

  it("notices peers that corrupt, lose, double, reorder and leak on purpose", async () => {
    const sabotage = ["corrupt", "lost", "doubled", "reordered", "leaked"];
    const { faults } = await runChaos({ kills: 4, seed: 1, sabotage });
    for (const kind of sabotage) assert.ok(faults[kind] >= 4, `${kind} went unnoticed: ${JSON.stringify(faults)}`);
  });

  it("notices a torn value, an ignored lock, a wrong count and a skipped message", async () => {
    const sabotage = ["torn", "trespassed", "miscounted", "skipped"];
    const { faults } = await runChaos({ kills: 0, seed: 1, sabotage });
    for (const kind of sabotage) assert.ok(faults[kind] > 0, `${kind} went unnoticed: ${JSON.stringify(faults)}`);
  });

  it("notices a peer that hangs", async () => {
    assert.equal((await runChaos({ kills: 1, seed: 1, sabotage: ["hangs"], patience: 200 })).faults.hangs, 1);
  });

  it("notices a peer that crashes", async () => {
    assert.equal((await runChaos({ kills: 1, seed: 1, sabotage: ["crashes"] })).faults.crashes, 1);
  });
});
