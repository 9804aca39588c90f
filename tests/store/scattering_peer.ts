// The other process of the tests of extended logs.

import { Store, t } from "../../mod.ts";
import { go, play, report } from "../support/peer.ts";
import { init, layoutIn, scatter, scatterIntoSweep } from "./scattered.ts";

await play({
  async stopInSweep({ path }) {
    report(scatterIntoSweep(Store.open(path, layoutIn(t), { durable: false, init })));
    await go();
  },

  scatter({ path, count }) {
    using store = Store.open(path, layoutIn(t), { durable: false });
    for (let done = 0; done < count; done++) scatter(store);
  },
});
