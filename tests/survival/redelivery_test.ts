import { Channel, Segment } from "../../mod.ts";
import { assert, assertSound, describe, isPending, it, shmError } from "../support/harness.ts";
import { needs, SIGNALS } from "../support/needs.ts";
import { OTHER_RUNTIME, RUNTIMES, THIS_RUNTIME } from "../support/processes.ts";
import { settled, starter, stop, TWO_LIVENESS_CHECKS } from "./support.ts";

const start = starter(new URL("./holders_peers.ts", import.meta.url));

function channelWith(segment, messages, options = {}) {
  const jobs = Channel.open(segment, "jobs", { redeliver: true, ...options });
  for (const message of messages) jobs.sendSync(message);
  return jobs;
}

/** A peer that has received messages and still holds them. */
async function receiver(segment, input = {}, runtime = OTHER_RUNTIME) {
  const peer = start(runtime, "receive", { name: segment.name, ...input });
  await peer.next();
  return Object.assign(peer, { received: await peer.next() });
}

function takeAll(jobs) {
  const found = [];
  while (true) {
    using job = jobs.tryReceive();
    if (job === null) return found;
    found.push([job.text(), job.deliveries]);
  }
}

describe("Channel with redeliver", () => {
  it("offers a killed receiver's messages again, oldest first and before the rest", async () => {
    using segment = Segment.temp();
    using jobs = channelWith(segment, ["a", "b", "c", "d"]);
    await using peer = await receiver(segment, { count: 3 });
    await peer.kill();
    segment.recover();
    assert.deepEqual(takeAll(jobs), [["a", 2], ["b", 2], ["c", 2], ["d", 1]]);
    assertSound(segment);
  });

  it("raises Block.deliveries with each death, and keeps a slice a slice", async () => {
    using segment = Segment.temp();
    using whole = segment.allocFrom("a poison pill");
    using jobs = channelWith(segment, [whole.slice(2, 8)]);
    for (let deliveries = 1; deliveries <= 4; deliveries++) {
      await using peer = await receiver(segment, {}, RUNTIMES[deliveries % 2]);
      assert.deepEqual(peer.received, [["poison", deliveries]]);
    }
    assert.deepEqual(takeAll(jobs), [["poison", 5]]);
    assertSound(segment, 1);
  });

  const endings = {
    exit: ["calls process.exit() without close()", [["job", 2]]],
    return: ["ends without close()", [["job", 2]]],
    close: ["calls Segment.close() and is killed", []],
    release: ["releases it and is killed", []],
  };
  for (const [ending, [what, expected]] of Object.entries(endings)) {
    it(`${expected.length > 0 ? "offers" : "does not offer"} a message again if its receiver ${what}`, async () => {
      using segment = Segment.temp();
      using jobs = channelWith(segment, ["job"]);
      await using peer = await receiver(segment, { ending }, THIS_RUNTIME);
      peer.go();
      await (expected.length > 0 ? peer.finish() : peer.exited);
      assert.deepEqual(takeAll(jobs), expected);
      assertSound(segment);
    });
  }

  for (const blocking of [true, false]) {
    it(`wakes a waiter in ${blocking ? "receiveSync" : "receive"}() when the receiver is killed`, async () => {
      using segment = Segment.temp();
      using _jobs = channelWith(segment, ["job"]);
      await using victim = await receiver(segment);
      await using waiter = start(THIS_RUNTIME, "receive", { name: segment.name, blocking });
      await waiter.next();
      const received = waiter.next();
      assert.ok(await isPending(received));
      await victim.kill();
      assert.deepEqual(await received, [["job", 2]]);
    });
  }

  it(needs(SIGNALS, "leaves a message with a receiver that is only stopped"), async () => {
    using segment = Segment.temp();
    using jobs = channelWith(segment, ["job"]);
    await using peer = await receiver(segment);
    await stop(peer);
    await assert.rejects(jobs.receive({ timeout: TWO_LIVENESS_CHECKS }), shmError("TIMEOUT"));
  });

  it("offers 200,000 messages again, when the youngest lies first in memory", async () => {
    using segment = Segment.temp();
    const count = 200_000;
    using jobs = channelWith(segment, new Array(count).fill(""), { capacity: count });
    jobs.tryReceive().release();
    jobs.sendSync("");
    await using peer = await receiver(segment, { count });
    await peer.kill();
    segment.recover();
    assert.equal(takeAll(jobs).filter(([, deliveries]) => deliveries === 2).length, count);
    assertSound(segment);
  });

  it("needs no room in a full ring", async () => {
    using segment = Segment.temp();
    using jobs = channelWith(segment, ["a", "b"], { capacity: 2 });
    await using peer = await receiver(segment, { count: 2 });
    assert.deepEqual(["c", "d", "e"].map((message) => jobs.trySend(message)), [true, true, false]);
    await peer.kill();
    segment.recover();
    assert.deepEqual(takeAll(jobs), [["a", 2], ["b", 2], ["c", 1], ["d", 1]]);
    assertSound(segment);
  });

  for (const fate of ["is killed", "releases it"]) {
    it(`that has ended keeps receivers waiting until the holder of its last message ${fate}`, async () => {
      using segment = Segment.temp();
      using jobs = channelWith(segment, ["job"]);
      jobs.end();
      await using peer = await receiver(segment, { ending: "release" });
      const next = jobs.receive();
      assert.ok(await isPending(next));
      if (fate === "is killed") await peer.kill();
      else peer.go();
      const job = await settled(next);
      assert.equal(job?.deliveries, fate === "is killed" ? 2 : undefined);
      job?.release();
      assert.equal(await settled(jobs.receive()), null);
      await peer.exited;
      assertSound(segment);
    });
  }

  for (const when of ["before", "after"]) {
    it(`frees the message if Channel.remove() comes ${when} the death`, async () => {
      using segment = Segment.temp();
      using _jobs = channelWith(segment, ["held", "queued"]);
      await using peer = await receiver(segment);
      if (when === "before") Channel.remove(segment, "jobs");
      await peer.kill();
      segment.recover();
      if (when === "after") Channel.remove(segment, "jobs");
      assertSound(segment);
      assert.deepEqual(takeAll(channelWith(segment, [])), []);
    });
  }
});

describe("Channel without redeliver", () => {
  it("frees what a killed receiver held, and delivers the rest once", async () => {
    using segment = Segment.temp();
    using jobs = channelWith(segment, ["a", "b", "c"], { redeliver: false });
    await using peer = await receiver(segment);
    await peer.kill();
    assert.deepEqual(segment.recover(), { attachments: 1, blocks: 1 });
    assert.deepEqual(takeAll(jobs), [["b", 1], ["c", 1]]);
    assertSound(segment);
  });
});
