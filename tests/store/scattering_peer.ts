// The other process of the tests of extended logs.

import { Store, t } from "../../mod.ts";
import { go, play, report } from "../support/peer.ts";
import { assertScattered, init, layoutIn, scatter, scatterIntoSweep } from "./scattered.ts";
import { codeOf } from "./support.ts";

await play({
  async stopInSweep({ path }) {
    report(scatterIntoSweep(Store.open(path, layoutIn(t), { durable: false, init })));
    await go();
  },

  async openThrice({ path, commits }) {
    const check = (timeout) =>
      codeOf(() => {
        using store = Store.open(path, layoutIn(t), { readOnly: true, timeout });
        assertScattered(store, commits);
      });
    for (const timeout of [Infinity, 100]) {
      report(check(timeout));
      await go();
    }
    return check(Infinity);
  },

  scatter({ path, count }) {
    using store = Store.open(path, layoutIn(t), { durable: false });
    for (let done = 0; done < count; done++) scatter(store);
  },
});
