// Peers of the tests of the encoding and of Broadcast, whose broadcast is named "news".

import { Broadcast } from "../../mod.ts";
import { report } from "../support/peer.ts";
import { playIn, ready } from "../survival/roles.ts";

await playIn({
  /** Reads each of the values that are published under a number, and publishes it again from this runtime. */
  rewrite(segment, { count }) {
    for (let number = 0; number < count; number++) {
      using found = segment.lookup(String(number));
      using written = segment.allocValue(found.readValue());
      segment.publish(String(number), written);
    }
  },

  async publish(segment, { label, count, blocking }) {
    const news = Broadcast.open(segment, "news");
    await ready();
    for (let number = 0; number < count; number++) {
      const value = { label, number, check: new Map([[BigInt(number), label.repeat(number % 50)]]) };
      if (blocking) news.publishSync(value);
      else await news.publish(value);
    }
  },

  async subscribe(segment) {
    const subscription = Broadcast.open(segment, "news").subscribe();
    report("subscribed");
    return (await Array.fromAsync(subscription)).map(({ label, number }) => `${label} ${number}`);
  },

  async dawdle(segment) {
    Broadcast.open(segment, "news").subscribe();
    await ready();
  },
});
