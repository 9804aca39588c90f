import { Channel, Segment } from "../mod.ts";
import { go, play, report } from "./support/peer.ts";
import { importReleased } from "./support/released.ts";

function numbered(sender, number) {
  return new Uint32Array([sender, number]);
}

await play({
  /** Sends numbered messages in batches. */
  async send({ name, sender, count }) {
    const channel = Channel.open(Segment.open(name), "numbers", { producer: true });
    report("ready");
    for (let first = 0; first < count; first += 500) {
      await channel.sendMany(Array.from({ length: 500 }, (_, index) => numbered(sender, first + index)));
    }
  },

  /** Finishes the first job of a batch, and holds the rest. */
  async hold({ name }) {
    const batch = Channel.open(Segment.open(name), "jobs").receiveManySync(3);
    batch[0].release();
    report(batch.length);
    await go();
  },

  /** Passes each message on, as the first release does. */
  async relayAsReleased({ name }) {
    const { Channel, Segment } = await importReleased();
    using segment = Segment.open(name);
    const [incoming, outgoing] = [Channel.open(segment, "in"), Channel.open(segment, "out")];
    for (let message; (message = incoming.receiveSync()) !== null;) outgoing.sendSync(message);
    outgoing.end();
    return segment.verify();
  },

  async recoverAsReleased({ name }) {
    const { Segment } = await importReleased();
    using segment = Segment.open(name);
    return segment.verify();
  },
});
