import { Channel, Segment } from "../../mod.ts";
import { assert, assertSound, describe, isPending, it, shmError } from "../support/harness.ts";
import { needs, RELEASE, SIGNALS } from "../support/needs.ts";
import { OTHER_RUNTIME, THIS_RUNTIME } from "../support/processes.ts";
import { releasedPeer } from "../support/released.ts";
import { drain, peer, PEERS } from "./support.ts";

const died = shmError("PEER_DIED", /"channel": its last producer died/);
const open = (segment, options) => Channel.open(segment, "channel", options);
const produce = (segment) => open(segment, { producer: true });

async function startProducer(segment, how) {
  const producer = peer(THIS_RUNTIME, "producer", { name: segment.name, how });
  await producer.next();
  return producer;
}

describe("a channel with producers", () => {
  it("ends with the last of them, and starts again with the next", async () => {
    using segment = Segment.temp();
    const receiver = open(segment);
    for (const leave of ["end", "close", "end"]) {
      const [first, second] = [produce(segment), produce(segment)];
      const texts = drain(receiver);
      await first.send("a");
      first[leave]();
      assert.throws(() => first.trySend(new Uint8Array(1)), shmError("CLOSED"));
      assert.ok(await isPending(texts));
      await second.send("b");
      second[leave]();
      assert.deepEqual(await texts, ["a", "b"]);
      assert.equal(receiver.receiveViewSync(), null);
    }
    assertSound(segment);
  });

  it("rejects the waiting sends of a producer that ends", async () => {
    using segment = Segment.temp();
    const producer = open(segment, { producer: true, capacity: 1 });
    await producer.send("a");
    const waiting = producer.send("b");
    producer.end();
    await assert.rejects(waiting, shmError("CLOSED", /this producer has ended/));
    assert.deepEqual(await drain(producer), ["a"]);
  });

  it("keeps what others send between producers, and stays ended after another's end()", async () => {
    using segment = Segment.temp();
    const other = open(segment);
    produce(segment).close();
    await other.send("between");
    assert.deepEqual(await drain(other), ["between"]);
    other.end();
    await assert.rejects(produce(segment).send("late"), shmError("CLOSED", /has ended/));
    assert.equal(await other.receive(), null);
  });

  it("waits for a message that may come back", async () => {
    using segment = Segment.temp();
    using worker = Segment.open(segment.name);
    const producer = open(segment, { producer: true, redeliver: true });
    await producer.send("job");
    producer.end();
    const job = open(worker).tryReceive();
    const texts = drain(producer);
    assert.ok(await isPending(texts));
    job.requeue();
    assert.deepEqual(await texts, ["job"]);
  });

  for (const [how, texts] of [["return", ["first", "last"]], ["exit", ["first"]], ["close", ["first"]]]) {
    it(`ends well if the producer's way out is to ${how}`, async () => {
      using segment = Segment.temp();
      await using producer = await startProducer(segment, how);
      producer.go();
      const [seen] = await Promise.all([drain(open(segment)), producer.finish()]);
      assert.deepEqual(seen, texts);
    });
  }

  for (const how of ["fail", "throw", "SIGKILL", "SIGINT"]) {
    it(
      needs(
        how === "SIGINT" ? SIGNALS : [],
        `is drained and then gives PEER_DIED after ${how}, until the next producer`,
      ),
      async () => {
        using segment = Segment.temp();
        const receiver = open(segment);
        await using producer = await startProducer(segment, how);
        const texts = [];
        const draining = drain(receiver, texts);
        assert.ok(await isPending(draining));
        if (how.startsWith("SIG")) producer.signal(how);
        else producer.go();
        await assert.rejects(draining, died);
        assert.deepEqual(texts, ["first"]);
        assert.throws(() => receiver.receiveViewSync(), died);
        await assert.rejects(Array.fromAsync(receiver), died);
        produce(segment).close();
        assert.equal(await receiver.receive(), null);
      },
    );
  }

  it("tells a receiver that only polls", async () => {
    using segment = Segment.temp();
    const receiver = open(segment);
    await (await startProducer(segment)).kill();
    receiver.tryReceive().release();
    assert.throws(() => receiver.tryReceive(), died);
  });

  it("ends well if one left after another had died", async () => {
    using segment = Segment.temp();
    const survivor = produce(segment);
    await (await startProducer(segment)).kill();
    survivor.end();
    segment.recover();
    assert.deepEqual(await drain(survivor), ["first"]);
  });

  it(needs(RELEASE, "can be made by the first release, and have it as sender, recoverer and receiver"), async () => {
    using segment = Segment.temp();
    await using old = releasedPeer(OTHER_RUNTIME, PEERS, "released", { name: segment.name });
    await old.next();
    const receiver = open(segment);
    await (await startProducer(segment)).kill();
    old.go();
    assert.equal(await old.next(), 1);
    const texts = [];
    await assert.rejects(drain(receiver, texts), died);
    assert.deepEqual(texts, ["old", "first"]);

    using again = produce(segment);
    await again.send("again");
    receiver.tryReceive().requeue();
    old.go();
    assert.deepEqual(await old.result(), ["again", 2, null, []]);
    again.end();
    assert.equal(await receiver.receive(), null);
    assertSound(segment);
  });
});
