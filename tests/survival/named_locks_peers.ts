import { Segment } from "../../mod.ts";
import { go, play, report } from "../support/peer.ts";
import { importReleased } from "../support/released.ts";

await play({
  async hold({ name, mode }) {
    await Segment.open(name).lock("job", { mode });
    report("holding");
    await go();
  },

  /** Adds to a counter in two steps, which loses counts unless the lock works. */
  async count({ name, times }) {
    using segment = Segment.open(name);
    using block = segment.lookup("counter");
    const counter = block.view(Uint32Array);
    report("ready");
    await go();
    for (let round = 0; round < times; round++) {
      using _guard = round % 2 === 0 ? await segment.lock("counter") : segment.lockSync("counter");
      const seen = Atomics.load(counter, 0);
      if (round % 50 === 0) await new Promise((resolve) => setTimeout(resolve));
      Atomics.store(counter, 0, seen + 1);
    }
  },

  async fill({ name, byte }) {
    using segment = Segment.open(name);
    using block = await segment.lookupOrCreate("table", 1 << 20, async ({ bytes }) => {
      bytes.fill(byte);
      report("filling");
      await go();
    });
    return block.bytes[0];
  },

  async tidyAsFirstRelease({ name }) {
    using segment = (await importReleased()).Segment.open(name);
    segment.recover();
    segment.trim();
    return segment.verify();
  },
});
