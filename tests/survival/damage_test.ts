import { assert, describe, it } from "../support/harness.ts";
import { THIS_RUNTIME } from "../support/processes.ts";
import { DAMAGE_MODES, runDamage } from "./damage.ts";
import { seedOr } from "./random.ts";

describe("random damage to the bookkeeping", () => {
  for (const mode of DAMAGE_MODES) {
    it(`of ${mode} segments gives errors, and no crash or hang`, async () => {
      const errors = await runDamage(THIS_RUNTIME, { mode, seed: seedOr(1), count: 200 });
      assert.ok(errors.CORRUPT > 0, `the damage was never noticed: ${JSON.stringify(errors)}`);
    });
  }
});
