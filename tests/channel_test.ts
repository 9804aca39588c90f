import { Channel, Segment } from "../mod.ts";
import { assert, assertSound, describe, isPending, it, MiB, shmError } from "./support/harness.ts";

function take(block) {
  using message = block;
  return message.text();
}

describe("Channel.open()", () => {
  it("joins with the stored options, and names a contradiction", () => {
    using segment = Segment.temp();
    assert.equal(Channel.open(segment, "default").capacity, 1024);
    Channel.open(segment, "jobs", { capacity: 3 }).sendSync("kept");
    assert.deepEqual([Channel.open(segment, "jobs").capacity, Channel.open(segment, "jobs").length], [3, 1]);
    assert.throws(() => Channel.open(segment, "jobs", { capacity: 4 }), shmError("INCOMPATIBLE", /4 here but 3/));
    assert.throws(() => Channel.open(segment, "jobs", { redeliver: true }), shmError("INCOMPATIBLE", /redeliver/));
    assert.equal(segment.lookup("jobs"), null);
  });

  it("rejects misuse, and a bad message leaves the channel as it was", async () => {
    using segment = Segment.temp();
    using other = Segment.open(segment.name);
    for (const capacity of [0, 1.5, 2 ** 20 + 1]) {
      assert.throws(() => Channel.open(segment, "a", { capacity }), RangeError);
    }
    using channel = Channel.open(segment, "a");
    for (const message of [5, null, {}, other.alloc(1)]) await assert.rejects(channel.send(message), TypeError);
    await assert.rejects(channel.send("x", { timeout: -1 }), RangeError);
    await assert.rejects(channel.receive({ signal: {} }), TypeError);
    assert.equal(channel.length, 0);
    assertSound(segment, 1);
  });
});

for (const redeliver of [false, true]) {
  describe(`Channel with redeliver: ${redeliver}`, () => {
    function open(capacity) {
      const segment = Segment.temp();
      const channel = Channel.open(segment, "channel", { capacity, redeliver });
      return { segment, channel, [Symbol.dispose]: () => segment.close() };
    }

    it("holds exactly its capacity, first in first out, lap after lap", () => {
      for (const capacity of [1, 2, 3, 64]) {
        using opened = open(capacity);
        const { segment, channel } = opened;
        let [sent, received] = [0, 0];
        for (let round = 1; round < 20; round++) {
          while (channel.trySend(String(sent))) sent++;
          assert.deepEqual([channel.length, sent - received], [capacity, capacity]);
          for (let count = round % capacity; count >= 0; count--) {
            assert.equal(take(channel.tryReceive()), String(received++));
          }
        }
        assertSound(segment, sent - received);
      }
    });

    it("send() moves a block with no copy, with its size and state", async () => {
      using opened = open(4);
      const { segment, channel } = opened;
      const block = segment.alloc(2 * MiB);
      block.truncate(MiB);
      block.state = 90;
      await channel.send(block);
      assert.throws(() => block.bytes, shmError("CLOSED"));
      block.release();
      assert.deepEqual([...segment.blocks()][0].holders, [{ type: "channel" }]);
      using received = await channel.receive();
      assert.deepEqual([received.handle, received.size, received.state, received.deliveries], [
        block.handle,
        MiB,
        90,
        1,
      ]);
    });

    it("send() takes clones, slices, retained and received blocks, and leaks none", () => {
      using opened = open(8);
      const { segment, channel } = opened;
      const block = segment.allocFrom("abcdef");
      for (const message of [block.clone(), block.slice(1, 3), segment.retain(block.handle), block.slice(6), block]) {
        channel.sendSync(message);
      }
      for (let count = 0; count < 5; count++) channel.sendSync(channel.receiveSync());
      assertSound(segment, 1);
      assert.deepEqual(Array.from({ length: 5 }, () => take(channel.receiveSync())), [
        "abcdef",
        "bc",
        "abcdef",
        "",
        "abcdef",
      ]);
      assertSound(segment);
    });

    it("a failed send leaves the block with the caller, and leaks no copy", async () => {
      using opened = open(1);
      const { segment, channel } = opened;
      channel.sendSync("fills it");
      const block = segment.allocFrom("mine");
      for (const message of [block, "text", new Uint8Array(3)]) {
        assert.equal(channel.trySend(message), false);
        assert.throws(() => channel.sendSync(message, { timeout: 1 }), shmError("TIMEOUT"));
        await assert.rejects(channel.send(message, { timeout: 1 }), shmError("TIMEOUT"));
      }
      const waits = [channel.send(block), channel.send("text")];
      channel.end();
      await Promise.all(waits.map((wait) => assert.rejects(wait, shmError("CLOSED", /ended/))));
      await assert.rejects(channel.send("late"), shmError("CLOSED", /ended/));
      assert.equal(take(block), "mine");
      assertSound(segment, 1);
    });

    it("sends that wait keep their order, and their bytes as they were", async () => {
      using opened = open(2);
      const { segment, channel } = opened;
      const bytes = new Uint8Array(1);
      const sends = Array.from({ length: 200 }, (_, index) => channel.send(bytes.fill(index)));
      for (const index of sends.keys()) {
        using block = await channel.receive();
        assert.equal(block.bytes[0], index);
      }
      await Promise.all(sends);
      assertSound(segment);
    });

    it("end() lets receivers drain, then gives null to all", async () => {
      using opened = open(4);
      const { channel } = opened;
      const waits = [channel.receive(), channel.receive(), channel.receive()];
      channel.sendSync("last");
      channel.end();
      channel.end();
      const [first, ...rest] = await Promise.all(waits);
      assert.deepEqual([take(first), ...rest, channel.receiveSync(), channel.tryReceive()], [
        "last",
        null,
        null,
        null,
        null,
      ]);
    });

    it("leaving a for await loop loses no message", async () => {
      using opened = open(4);
      const { channel } = opened;
      for (const text of "abc") channel.sendSync(text);
      channel.end();
      for await (using _first of channel) break;
      assert.deepEqual(await Array.fromAsync(channel, take), ["b", "c"]);
    });

    it("leaving an iterator ends its waits, and loses no message", async () => {
      using opened = open(4);
      const { channel } = opened;
      const iterator = channel[Symbol.asyncIterator]();
      const [first, other, last] = [iterator.next(), channel.receive(), iterator.next()];
      const reader = ReadableStream.from(channel).getReader();
      assert.ok(await isPending(reader.read()));
      await reader.cancel();
      const done = { done: true, value: undefined };
      assert.deepEqual(await Promise.all([iterator.return(), first, last]), [done, done, done]);
      for (const text of "ab") channel.sendSync(text);
      assert.equal(take(await other), "a");
      assert.deepEqual(await iterator.next(), done);
      assert.equal(take(channel.tryReceive()), "b");
    });

    it("remove() frees the messages, fails those who have it open, and frees the name", async () => {
      using opened = open(1);
      const { segment, channel } = opened;
      channel.sendSync("dropped");
      const wait = channel.send("waiting");
      assert.deepEqual([Channel.remove(segment, "channel"), Channel.remove(segment, "channel")], [true, false]);
      await assert.rejects(wait, shmError("CLOSED", /removed/));
      assert.throws(() => channel.tryReceive(), shmError("CLOSED", /removed/));
      assertSound(segment);
      assert.equal(Channel.open(segment, "channel").capacity, 1024);
    });
  });
}

describe("Channel.close()", () => {
  it("rejects this object's waits and uses, and no other's", async () => {
    using segment = Segment.temp();
    const [closing, staying] = [Channel.open(segment, "a"), Channel.open(segment, "a")];
    const [rejected, served] = [closing.receive(), staying.receive()];
    closing.close();
    closing.close();
    await assert.rejects(rejected, shmError("CLOSED"));
    for (
      const use of [() => closing.trySend("x"), () => closing.tryReceive(), () => closing.length, () => closing.end()]
    ) {
      assert.throws(use, shmError("CLOSED"));
    }
    assert.ok(await isPending(served));
    staying.sendSync("for the other");
    assert.equal(take(await served), "for the other");
  });

  it("a block released while its send waits is not sent", async () => {
    using segment = Segment.temp();
    using channel = Channel.open(segment, "a", { capacity: 1 });
    channel.sendSync("first");
    const block = segment.alloc(1);
    const wait = channel.send(block);
    block.release();
    channel.receiveSync().release();
    await assert.rejects(wait, shmError("CLOSED", /released/));
    assertSound(segment);
  });
});
