import { BufferPool, Channel, Segment } from "../../mod.ts";
import { play } from "../support/peer.ts";
import { collectGarbage } from "./resources.ts";

function forgetfulFunction(segment) {
  // Not a tail call, which Bun would leave out of the stack.
  globalThis.held = segment.alloc(123);
}

await play({
  async leak({ name, fate, checked }) {
    const segment = Segment.open(name, { checked });
    forgetfulFunction(segment);
    // For the other fates it stays reachable, or an early collection would report it as dropped.
    if (fate === "collected") globalThis.held = null;
    let reported = false;
    const warn = console.warn;
    console.warn = (...parts) => {
      reported = true;
      warn(...parts);
    };
    for (let round = 0; fate === "collected" && !reported && round < 100; round++) await collectGarbage();
    if (fate === "exit") process.exit(0);
    if (fate !== "return") segment.close();
  },

  async tidy({ name }) {
    using segment = Segment.open(name, { checked: true });
    const channel = Channel.open(segment, "messages", { capacity: 1 });
    channel.sendSync(BufferPool.open(segment, "buffers").acquireSync(10));
    channel.trySend("refused");
    await channel.send("late", { timeout: 1 }).catch(() => {});
    segment.adopt(channel.receiveSync().transfer()).release();
    await channel.send("copied");
    channel.send("still waiting at close()").catch(() => {});
    for (let count = 0; count < 20; count++) Segment.open(name, { checked: true });
    await collectGarbage();
  },
});
