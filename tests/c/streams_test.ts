import { Channel, Segment } from "../../mod.ts";
import { assert, assertSound, describe, it } from "../support/harness.ts";
import { needs, onLinux, POSIX_C } from "../support/needs.ts";
import { rolesOf } from "./support.ts";

const start = rolesOf("streams");

describe(needs(POSIX_C, "the fast paths of a channel in C"), () => {
  it("refuse a stale block, and a channel that is full, closed or ended", async () => {
    using segment = Segment.temp();
    await using peer = start("refusals", segment);
    await peer.finish();
    assertSound(segment);
  });

  it(needs(onLinux("a clock that a program can replace"), "do not pause for messages that they decline"), async () => {
    using segment = Segment.temp();
    const channel = Channel.open(segment, "c", { capacity: 128 });
    using block = segment.alloc(2);
    for (let count = 0; count < 128; count++) channel.sendSync(block.slice(1));
    await using peer = start("slices", segment);
    await peer.finish();
    assert.equal(channel.length, 128);
  });

  it("keep a stream in order, and leak nothing when killed in it", async () => {
    using segment = Segment.temp();
    const [outgoing, incoming] = ["in", "out"].map((name) => Channel.open(segment, name, { capacity: 200 }));
    await using peer = start("relay", segment);
    const sending = outgoing.sendMany(Array.from({ length: 20_000 }, (_, number) => `${number}`));
    const refused = assert.rejects(sending, { code: "CLOSED" });
    for (let count = 0; count < 10_000;) {
      using batch = await incoming.receiveMany(100, { timeout: 30_000 });
      for (const message of batch) assert.equal(message.text(), `${count++}`);
    }
    await peer.kill();
    segment.recover();
    for (const name of ["in", "out"]) Channel.remove(segment, name);
    await refused;
    assertSound(segment);
  });
});
