// Channel.sendMany and receiveMany.

import { BytesView, Channel, Segment } from "../mod.ts";
import { assert, assertSound, describe, isPending, it, KiB, leavesOut, MiB, shmError } from "./support/harness.ts";
import { needs, RELEASE } from "./support/needs.ts";
import { OTHER_RUNTIME, Peer, RUNTIMES, THIS_RUNTIME } from "./support/processes.ts";
import { releasedPeer } from "./support/released.ts";
import { warningsOf } from "./support/warnings.ts";

const PEERS = new URL("./batch_peers.ts", import.meta.url);
const bytesOf = (text) => new TextEncoder().encode(text);

function textsOf(batch) {
  using messages = batch;
  return messages?.map((message) => message.text()) ?? null;
}

/** A view that is sent as a message of many parts. */
function viewOf(segment, ...texts) {
  const parts = texts.map((text) => {
    using block = segment.allocFrom(text);
    return BytesView.wrap(block);
  });
  const view = BytesView.concat(parts);
  for (const part of parts) part.release();
  return view;
}

function partly(code, sent) {
  return (error) => shmError(code, new RegExp(`The first ${sent} of`))(error) && error.sent === sent;
}

describe("Channel.sendMany", () => {
  it("sends every kind of message in order, in both forms", async () => {
    for (const form of ["sendMany", "sendManySync"]) {
      for (const redeliver of [false, true]) {
        using segment = Segment.temp();
        const channel = Channel.open(segment, "c", { redeliver, capacity: 100 });
        const [block, whole, view] = [
          segment.allocFrom("block"),
          segment.allocFrom("a slice"),
          viewOf(segment, "p", "q"),
        ];
        const long = "€".repeat(30_000);
        const messages = [
          "té\ud800",
          "",
          bytesOf("bytes"),
          bytesOf("buffer").buffer,
          block,
          whole.slice(2),
          view,
          long,
        ];
        assert.equal(await channel[form](Object.freeze(messages)), undefined);
        await channel[form]([]);
        assert.throws(() => block.text(), shmError("CLOSED"));
        whole.release();
        const batch = channel.tryReceiveMany(100);
        assert.deepEqual(batch.map((m) => m.text()), ["té\ufffd", "", "bytes", "buffer", "block", "slice", "pq", long]);
        for (const message of batch) message.release();
        assertSound(segment);
      }
    }
  });

  it("sends nothing if any message is bad", async () => {
    using segment = Segment.temp();
    using other = Segment.temp();
    const channel = Channel.open(segment, "c");
    const [block, released] = [segment.allocFrom("kept"), segment.alloc(1)];
    released.release();
    for (const bad of [7, null, undefined, {}, other.alloc(1), block]) {
      await assert.rejects(channel.sendMany(["a", block, bad, "b"]), { name: "TypeError", message: /messages\[2\]/ });
    }
    assert.throws(() => channel.sendManySync([block, released]), shmError("CLOSED", /messages\[1\]/));
    for (const bad of ["text", bytesOf("bytes"), undefined]) assert.throws(() => channel.sendManySync(bad), TypeError);
    await assert.rejects(channel.sendMany([block], { timeout: -1 }), RangeError);
    assert.deepEqual([channel.length, block.text()], [0, "kept"]);
  });

  it("says how many were sent, however it fails, and leaves the rest with the caller", async () => {
    const reason = new Error("enough");
    const aborted = (error) => error.name === "AbortError" && error.cause === reason && error.sent === 2;
    const ways = [
      [(channel, messages) => channel.sendMany(messages, { timeout: 1 }), partly("TIMEOUT", 2)],
      [(channel, messages) => Promise.try(() => channel.sendManySync(messages, { timeout: 0 })), partly("TIMEOUT", 2)],
      [(channel, messages) => [channel.sendMany(messages), channel.end()][0], partly("CLOSED", 2)],
      [(channel, messages) => [channel.sendMany(messages), channel.close()][0], partly("CLOSED", 2)],
      [(channel, messages) => {
        const controller = new AbortController();
        return [channel.sendMany(messages, { signal: controller.signal }), controller.abort(reason)][0];
      }, aborted],
    ];
    for (const [send, expected] of ways) {
      using segment = Segment.temp();
      const [channel, reader] = [0, 1].map(() => Channel.open(segment, "c", { capacity: 2 }));
      const messages = ["a", segment.allocFrom("b"), "c", segment.allocFrom("d"), viewOf(segment, "e", "f")];
      await assert.rejects(send(channel, messages), expected);
      assert.deepEqual(textsOf(reader.tryReceiveMany(9)), ["a", "b"]);
      assert.deepEqual([messages[3].text(), messages[4].text()], ["d", "ef"]);
      for (const message of messages.slice(3)) message.release();
      assertSound(segment);
    }
    assert.equal(Object.hasOwn(reason, "sent"), false);
  });

  it("fails as send does when none was sent, and sends as many as fit if it may not wait", async () => {
    using segment = Segment.temp();
    const channel = Channel.open(segment, "c", { capacity: 2 });
    assert.throws(() => channel.sendManySync(["a", "b", "c"], { timeout: 0 }), { code: "TIMEOUT", sent: 2 });
    const controller = new AbortController();
    const sending = channel.sendMany(["c"], { signal: controller.signal });
    controller.abort("why");
    await assert.rejects(sending, (reason) => reason === "why");
    await assert.rejects(channel.sendMany(["c"], { timeout: 0 }), (error) => !("sent" in error));
    assertSound(segment, 2);
  });

  it("counts what went before the segment filled up, or before a waiting Block was released", async () => {
    using segment = Segment.temp({ size: MiB });
    const channel = Channel.open(segment, "c", { capacity: 3 });
    await assert.rejects(channel.sendMany(["a", "b", new Uint8Array(2 * MiB)]), partly("OUT_OF_MEMORY", 2));
    const block = segment.alloc(1);
    const sending = channel.sendMany(["c", "d", block]);
    block.release();
    assert.deepEqual(textsOf(channel.tryReceiveMany(9)), ["a", "b", "c"]);
    await assert.rejects(sending, partly("CLOSED", 2));
  });

  it("keeps its place among waiting sends, and what the caller changes afterwards is not sent", async () => {
    using segment = Segment.temp();
    const channel = Channel.open(segment, "c", { capacity: 1 });
    const [bytes, view] = [bytesOf("x"), viewOf(segment, "p", "q")];
    const messages = ["a", bytes, bytes, view];
    const sends = [channel.sendMany(messages), channel.send("b"), channel.sendMany([bytes, "c"]), channel.send("d")];
    bytes.fill(0);
    messages.fill("late");
    view.advance(1);
    const seen = [];
    while (seen.length < 8) seen.push(...textsOf(await channel.receiveMany(9)));
    await Promise.all(sends);
    assert.deepEqual(seen, ["a", "x", "x", "pq", "b", "x", "c", "d"]);
    assertSound(segment);
  });

  it("takes a batch that is larger than the segment", async () => {
    using segment = Segment.temp({ size: MiB });
    const channel = Channel.open(segment, "c", { capacity: 2 });
    const sending = channel.sendMany(new Array(40).fill(new Uint8Array(64 * KiB)));
    for (let count = 0; count < 40;) count += textsOf(await channel.receiveMany(9)).length;
    await sending;
    assertSound(segment);
  });
});

describe("Channel.receiveMany", () => {
  it("gives from one message up to the limit, and null at the end", async () => {
    using segment = Segment.temp();
    const channel = Channel.open(segment, "c");
    assert.equal(channel.tryReceiveMany(2), null);
    const waits = [channel.receiveMany(2), channel.receive()];
    assert.ok(await isPending(waits[0]));
    channel.sendManySync(["a", "b", "c", "d", "e"]);
    channel.end();
    assert.deepEqual([textsOf(await waits[0]), (await waits[1]).text()], [["a", "b"], "c"]);
    const batch = channel.receiveManySync(9);
    assert.deepEqual(Object.keys(batch), ["0", "1"]);
    batch[0].release();
    batch[Symbol.dispose]();
    batch[Symbol.dispose]();
    assert.deepEqual([await channel.receiveMany(1), channel.receiveManySync(1)], [null, null]);
    assertSound(segment, 1);
  });

  it("keeps the order of a long batch of every kind of message", () => {
    for (const checked of [false, true]) {
      using segment = Segment.temp({ checked });
      const channel = Channel.open(segment, "c");
      const texts = Array.from({ length: 300 }, (_, index) => `${index} `.repeat(index === 200 ? 100_000 : index));
      channel.sendManySync(
        texts.map((text, index) => index % 130 === 70 ? viewOf(segment, text[0], text.slice(1)) : text),
      );
      assert.deepEqual(textsOf(channel.tryReceiveMany(129)), texts.slice(0, 129));
      assert.deepEqual(textsOf(channel.tryReceiveMany(999)), texts.slice(129));
      assertSound(segment, 0);
    }
  });

  it("loses nothing to a bad limit, a timeout or an abort", async () => {
    using segment = Segment.temp();
    const channel = Channel.open(segment, "c");
    await assert.rejects(channel.receiveMany(9, { timeout: 1 }), shmError("TIMEOUT"));
    const controller = new AbortController();
    const waiting = channel.receiveMany(9, { signal: controller.signal });
    channel.sendSync("a");
    controller.abort();
    await assert.rejects(waiting, { name: "AbortError" });
    for (const limit of [0, 1.5, NaN, 2 ** 21]) await assert.rejects(channel.receiveMany(limit), RangeError);
    assert.throws(() => channel.tryReceiveMany(), TypeError);
    assert.deepEqual(textsOf(await channel.receiveMany(9)), ["a"]);
    channel.close();
    await assert.rejects(channel.receiveMany(9), shmError("CLOSED"));
  });

  it("stops before a message that cannot be joined, and reports that next", () => {
    for (const redeliver of [false, true]) {
      using segment = Segment.temp({ size: MiB });
      const channel = Channel.open(segment, "c", { redeliver });
      channel.sendManySync(["a", viewOf(segment, "p".repeat(300 * KiB), "q".repeat(300 * KiB)), "b"]);
      assert.deepEqual(channel.tryReceiveMany(9).map((message) => message.text()), ["a"]);
      assert.throws(() => channel.tryReceiveMany(9), shmError("OUT_OF_MEMORY"));
      assert.equal(channel.tryReceiveView().length, 600 * KiB);
      segment.close({ requeue: false });
    }
  });

  it("requeues the unreleased jobs of a batch that is disposed", () => {
    using segment = Segment.temp();
    const jobs = Channel.open(segment, "jobs", { redeliver: true });
    jobs.sendManySync(["a", "b", viewOf(segment, "c", "d"), "e"]);
    assert.throws(() => {
      using batch = jobs.tryReceiveMany(3);
      batch[0].release();
      throw new SyntaxError();
    }, SyntaxError);
    using again = jobs.tryReceiveMany(9);
    assert.deepEqual(again.map((job) => `${job.text()} ${job.deliveries}`), ["b 2", "cd 2", "e 1"]);
    segment.close({ requeue: true });
  });

  it("warns of a loop that releases none of its jobs", () => {
    using segment = Segment.temp();
    const jobs = Channel.open(segment, "jobs", { redeliver: true });
    jobs.sendManySync(["a", "b"]);
    const handleBatch = () => assert.deepEqual(textsOf(jobs.tryReceiveMany(9)), ["a", "b"]);
    assert.deepEqual(warningsOf(handleBatch), []);
    assert.match(warningsOf(handleBatch).join(), /none of its messages released.*Call release/);
  });
});

/** Receives until a failure or the end, and checks that each sender's numbers come without a gap. */
async function follow(channel, counts, until = () => false) {
  while (!until()) {
    using batch = await channel.receiveMany(100, { timeout: 30_000 });
    if (batch === null) return;
    for (const message of batch) {
      const [sender, number] = message.view(Uint32Array);
      assert.equal(number, counts[sender]++);
    }
  }
}

describe("batches between processes", () => {
  leavesOut(RELEASE, "recovery by the first release");

  it("arrive without a gap from senders that are killed, whom the first release then recovers", async () => {
    using segment = Segment.temp();
    const channel = Channel.open(segment, "numbers", { capacity: 200 });
    const input = (sender) => ({ name: segment.name, sender, count: 1e7 });
    await using first = new Peer(RUNTIMES[0], PEERS, "send", input(0));
    await using second = new Peer(RUNTIMES[1], PEERS, "send", input(1));
    const counts = [0, 0];
    await follow(channel, counts, () => Math.min(...counts) > 5000);
    await Promise.all([first.kill(), second.kill()]);
    if (RELEASE.isMet) {
      await using released = releasedPeer(THIS_RUNTIME, PEERS, "recoverAsReleased", { name: segment.name });
      assert.deepEqual(await released.result(), []);
    }
    await assert.rejects(follow(channel, counts), shmError("PEER_DIED"));
    assertSound(segment);
  });

  it("come again, less the finished jobs, when their receiver is killed", async () => {
    using segment = Segment.temp();
    const jobs = Channel.open(segment, "jobs", { redeliver: true });
    jobs.sendManySync(["a", "b", "c", "d"]);
    await using worker = new Peer(OTHER_RUNTIME, PEERS, "hold", { name: segment.name });
    assert.equal(await worker.next(), 3);
    await worker.kill();
    segment.recover();
    using batch = await jobs.receiveMany(9);
    assert.deepEqual(batch.map((job) => `${job.text()} ${job.deliveries}`), ["b 2", "c 2", "d 1"]);
  });

  it(needs(RELEASE, "pass through a process of the first release"), async () => {
    using segment = Segment.temp();
    const [outgoing, incoming] = ["in", "out"].map((name) => Channel.open(segment, name, { capacity: 256 }));
    await using relay = releasedPeer(OTHER_RUNTIME, PEERS, "relayAsReleased", { name: segment.name });
    const messages = Array.from({ length: 20_000 }, (_, number) => new Uint32Array([0, number]));
    const counts = [0];
    await Promise.all([outgoing.sendMany(messages).then(() => outgoing.end()), follow(incoming, counts)]);
    assert.deepEqual([counts, await relay.result()], [[20_000], []]);
    assertSound(segment);
  });
});
