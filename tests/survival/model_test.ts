import { assert, describe, it } from "../support/harness.ts";
import { THIS_RUNTIME } from "../support/processes.ts";
import { seedOr } from "./random.ts";
import { starter } from "./support.ts";

const start = starter(new URL("./model/peers.ts", import.meta.url));

async function stepsOf(peer) {
  let report;
  do report = await peer.next(); while (report === "running");
  await peer.finish();
  return report;
}

describe("the public API, in random sequences with misuse and use after release,", () => {
  it("agrees with a model, for long enough that the JIT optimises it", async () => {
    await using peer = start(THIS_RUNTIME, "sequences", { seed: seedOr(1), runs: 400, checked: false });
    assert.ok(await stepsOf(peer) > 80_000);
  });

  it("agrees with the same model when checked", async () => {
    await using peer = start(THIS_RUNTIME, "sequences", { seed: seedOr(2), runs: 50, checked: true });
    assert.ok(await stepsOf(peer) > 5000);
  });
});
