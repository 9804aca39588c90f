import * as current from "../mod.ts";
import { go, play, report } from "./support/peer.ts";
import { importReleased } from "./support/released.ts";

await play({
  /** Ends one wait of each kind for each `go()`, and stays until the last. */
  async wake({ name, isReleased, state, lock }) {
    const { BufferPool, Channel, Segment, Topic } = isReleased ? await importReleased() : current;
    const segment = Segment.open(name);
    const buffer = BufferPool.open(segment, "pool").tryAcquire(16);
    const guard = segment.retain(lock).tryLock();
    const steps = [
      () => Channel.open(segment, "empty").sendSync("message"),
      () => Channel.open(segment, "full").tryReceive(),
      () => Topic.open(segment, "topic").publishSync("news"),
      () => segment.retain(state).state = 50,
      () => buffer.release(),
      () => guard.release(),
      () => Channel.open(segment, "ending").end(),
      () => Channel.remove(segment, "removed"),
    ];
    for (const step of steps) {
      report("ready");
      await go();
      step();
    }
    await go();
  },

  /** Sends one message to each channel, in a scattered order and in bursts. */
  async scatter({ name, isReleased, count }) {
    const { Channel, Segment } = isReleased ? await importReleased() : current;
    using segment = Segment.open(name);
    for (let index = 0; index < count; index++) {
      using channel = Channel.open(segment, `channel ${index * 7 % count}`);
      channel.sendSync("message");
      if (index % 13 === 0) await new Promise((resolve) => setTimeout(resolve));
    }
    await go();
  },
});
