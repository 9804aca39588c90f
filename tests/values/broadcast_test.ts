import { inspect } from "node:util";
import * as v from "valibot";
import { z } from "zod";
import { Broadcast, Segment, Topic } from "../../mod.ts";
import { shmpool } from "../cli/run.ts";
import { assert, assertSound, describe, isPending, it, shmError } from "../support/harness.ts";
import { needs, RELEASE } from "../support/needs.ts";
import { OTHER_RUNTIME, RUNTIMES, THIS_RUNTIME } from "../support/processes.ts";
import { importReleased } from "../support/released.ts";
import { settled, starter, together } from "../survival/support.ts";

const start = starter(new URL("./encoding_peers.ts", import.meta.url));

/** A test with a broadcast. Once that is removed, nothing may be left. */
function itWithNews(title, options, body) {
  it(title, async () => {
    using segment = Segment.temp();
    using news = Broadcast.open(segment, "news", options);
    await body(news, segment);
    segment.recover();
    Broadcast.remove(segment, "news");
    assertSound(segment);
  });
}

describe("Broadcast", () => {
  itWithNews("gives each subscriber its own copy, by every form", {}, async (news) => {
    using first = news.subscribe();
    using second = news.subscribe();
    assert.deepEqual([news.subscribers, first.tryReceive()], [2, null]);
    await news.publish({ list: [1] });
    news.publishSync(undefined);
    assert.equal(news.tryPublish(0), true);
    news.end();
    (await first.receive()).list.push(2);
    assert.deepEqual([first.receiveSync(), first.tryReceive(), await first.receive()], [undefined, 0, null]);
    assert.deepEqual(await Array.fromAsync(second), [{ list: [1] }, undefined, 0]);
    await assert.rejects(news.publish(1), shmError("CLOSED", /broadcast "news": it has ended/));
  });

  itWithNews("publishes a value as it was at the call, after waiting", { capacity: 1 }, async (news) => {
    using subscription = news.subscribe();
    news.publishSync("first");
    const value = { n: 1 };
    const waiting = news.publish(value);
    value.n = 2;
    assert.equal(news.tryPublish("no room"), false);
    await assert.rejects(news.publish("late", { timeout: 1 }), shmError("TIMEOUT"));
    assert.equal(await subscription.receive(), "first");
    await waiting;
    assert.deepEqual([subscription.tryReceive(), subscription.tryReceive()], [{ n: 1 }, null]);
  });

  itWithNews("keeps history and counts what was dropped", { capacity: 2, history: 1, overflow: "drop" }, (news) => {
    using slow = news.subscribe();
    for (const number of [1, 2, 3]) news.publishSync(number);
    using late = news.subscribe();
    assert.deepEqual([slow.tryReceive(), slow.missed, late.tryReceive()], [2, 1, 3]);
  });

  itWithNews("refuses null, blocks and what is not a value, and publishes nothing", {}, async (news, segment) => {
    using subscription = news.subscribe();
    using block = segment.alloc(1);
    await assert.rejects(news.publish(null), /^TypeError: .*take for the end/);
    assert.throws(() => news.publishSync(block), /^TypeError: .*only queues and calls/);
    assert.throws(() => news.tryPublish({ run() {} }), /^TypeError: .*value\.run is a function/);
    assert.equal(subscription.tryReceive(), null);
  });

  itWithNews("is opened, listed and removed apart from a topic of its name", { capacity: 8 }, async (news, segment) => {
    assert.throws(() => Topic.open(segment, "news", { create: false }), shmError("NOT_FOUND"));
    assert.throws(() => Broadcast.open(segment, "other", { create: false }), shmError("NOT_FOUND"));
    assert.throws(() => Broadcast.open(segment, "news", { capacity: 9 }), shmError("INCOMPATIBLE", /broadcast/));
    assert.equal(inspect(news), inspect(news).match(/^Broadcast \{ name: .news., capacity: 8.*/)?.[0]);
    using topic = Topic.open(segment, "news");
    using subscription = news.subscribe();
    await topic.publish("bytes");
    assert.equal(subscription.tryReceive(), null);
    assert.deepEqual(segment.names(), [{ type: "Broadcast", name: "news" }, { type: "Topic", name: "news" }]);
    assert.match(shmpool("inspect", segment.name).stdout, /news +broadcast/);
    const waiting = subscription.receive();
    assert.deepEqual([Broadcast.remove(segment, "news"), Broadcast.remove(segment, "news")], [true, false]);
    await assert.rejects(waiting, shmError("CLOSED"));
    assert.equal(Topic.remove(segment, "news"), true);
  });

  itWithNews("reports a damaged value and goes on to the next", {}, (news, segment) => {
    using subscription = news.subscribe();
    news.publishSync("damaged");
    using block = segment.retain([...segment.blocks()][0].handle);
    block.bytes.fill(0);
    news.publishSync("sound");
    assert.throws(() => subscription.tryReceive(), shmError("CORRUPT"));
    assert.equal(subscription.tryReceive(), "sound");
  });
});

describe("the schema option", () => {
  const schemas = {
    zod: z.object({ ids: z.array(z.number()), kind: z.string().default("plain") }),
    valibot: v.object({ ids: v.array(v.number()), kind: v.optional(v.string(), "plain") }),
  };
  for (const [vendor, schema] of Object.entries(schemas)) {
    itWithNews(`of ${vendor} stores its output, and gives the paths of its issues`, { schema }, async (news) => {
      using subscription = news.subscribe();
      await assert.rejects(news.publish({ ids: [1, ..."abcdefg"] }), (error) => {
        assert.match(String(error), /^TypeError: Cannot publish to broadcast "news": .*value\.ids\[1\]: .*and 2 more$/);
        return error.cause.length === 7;
      });
      await news.publish({ ids: [1] });
      assert.deepEqual([subscription.tryReceive(), subscription.tryReceive()], [{ ids: [1], kind: "plain" }, null]);
    });
  }

  itWithNews("is refused if it is not a schema or is asynchronous", {}, (_, segment) => {
    for (const schema of [null, {}, () => true]) {
      assert.throws(() => Broadcast.open(segment, "other", { schema }), /^TypeError: schema must be a Standard Schema/);
    }
    assert.equal(segment.names().length, 1);
    using news = Broadcast.open(segment, "news", { schema: z.string().refine(() => Promise.resolve(true)) });
    assert.throws(() => news.publishSync("a"), /^TypeError: .*asynchronous/);
  });

  itWithNews("keeps what a validator repeats from reaching a terminal", { schema: v.number() }, (news) => {
    assert.throws(() => news.publishSync("\x1b[2J"), ({ message }) => message.includes("\\u001b[2J"));
  });
});

describe("Broadcast across processes", () => {
  itWithNews("gives all subscribers all values, in one order", { capacity: 16 }, async (news, { name }) => {
    await using first = start(THIS_RUNTIME, "subscribe", { name });
    await using second = start(OTHER_RUNTIME, "subscribe", { name });
    for (const subscriber of [first, second]) await subscriber.next();
    const count = 500;
    await together(start, "publish", [{ name, count, label: "a" }, { name, count, label: "b", blocking: true }]);
    news.end();
    const found = await first.result();
    assert.deepEqual(await second.result(), found);
    assert.equal(new Set(found).size, 2 * count);
  });

  itWithNews("tears, skips and leaks no value while its peers are killed", { capacity: 8 }, async (news, { name }) => {
    using subscription = news.subscribe();
    const next = new Map();
    function check({ label, number, check }) {
      assert.deepEqual([number, check], [next.get(label) ?? 0, new Map([[BigInt(number), label.repeat(number % 50)]])]);
      next.set(label, number + 1);
    }
    for (let round = 0; round < 4; round++) {
      const label = `round ${round}`;
      await using subscriber = start(RUNTIMES[round >> 1], "subscribe", { name });
      await using publisher = start(RUNTIMES[round & 1], "publish", { name, label, count: 1e9, blocking: round > 1 });
      await Promise.all([subscriber.next(), publisher.next()]);
      publisher.go();
      for (const victim of [subscriber, publisher]) {
        for (let left = 50 + Math.random() * 200; left > 0; left--) check(await settled(subscription.receive()));
        await victim.kill();
      }
      for (let value; (value = subscription.tryReceive()) !== null;) check(value);
    }
    assert.deepEqual([next.size, subscription.missed, news.subscribers], [4, 0, 1]);
  });

  itWithNews(
    needs(RELEASE, "is unseen by the first release, which recovers its dead"),
    { capacity: 1 },
    async (news, segment) => {
      const released = await importReleased();
      using old = released.Segment.open(segment.name);
      await using subscriber = start(OTHER_RUNTIME, "dawdle", { name: segment.name });
      await subscriber.next();
      news.publishSync("unread");
      assert.equal(news.tryPublish("no room"), false);
      await subscriber.kill();
      assert.equal(old.recover().attachments, 1);
      assert.deepEqual([released.Topic.remove(old, "news"), old.verify()], [false, []]);
      using subscription = news.subscribe();
      const waiting = subscription.receive();
      assert.ok(await isPending(waiting));
      await settled(news.publish("after"));
      assert.equal(await waiting, "after");
    },
  );
});
