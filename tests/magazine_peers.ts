import { Segment } from "../mod.ts";
import { churn } from "./support/churn.ts";
import { go, play, report } from "./support/peer.ts";
import { importReleased } from "./support/released.ts";

await play({
  /** Fills its magazine, waits, and then uses it again. */
  async keep({ name }) {
    using segment = Segment.open(name);
    report(churn(segment, 5000));
    await go();
    return churn(segment, 5000);
  },

  async churnAsReleased({ name }) {
    using segment = (await importReleased()).Segment.open(name);
    report("attached");
    await go();
    let overwritten = 0;
    for (let round = 0; round < 20; round++) {
      overwritten += churn(segment, 2000);
      segment.trim();
    }
    return { overwritten, problems: segment.verify() };
  },
});
