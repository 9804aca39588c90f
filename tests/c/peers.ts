// The JavaScript processes that the tests of the C API kill.

import { Channel, Segment, Service } from "../../mod.ts";
import { go, play, report } from "../support/peer.ts";

await play({
  async produce({ name }) {
    Channel.open(Segment.open(name), "in", { producer: true });
    report("producing");
    await go();
  },

  async hang({ name }) {
    Service.open(Segment.open(name), "service").serve({ hang: () => new Promise(() => report("hanging")) });
    await go();
  },
});
