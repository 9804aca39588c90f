import { Segment, Topic } from "../../mod.ts";
import { assert, assertSound, describe, isPending, it } from "../support/harness.ts";
import { needs, SIGNALS } from "../support/needs.ts";
import { OTHER_RUNTIME, THIS_RUNTIME } from "../support/processes.ts";
import { settled, starter, stop, together } from "./support.ts";

const start = starter(new URL("./topic_peers.ts", import.meta.url));
const numbered = (label, length) => Array.from({ length }, (_, number) => `${label} ${number}`);

/** A test with a topic. Afterwards only its history may be left. */
function itWithTopic(title, options, body) {
  it(title, async () => {
    using segment = Segment.temp();
    using topic = Topic.open(segment, "news", options);
    await body(topic, segment.name);
    segment.recover();
    assertSound(segment, topic.history);
    Topic.remove(segment, "news");
    assertSound(segment);
  });
}

describe("Topic across processes", () => {
  itWithTopic(
    "gives every subscriber the same blocks, all of them, in one order",
    { capacity: 16 },
    async (topic, name) => {
      const count = 2000;
      await using first = start(THIS_RUNTIME, "subscribe", { name });
      await using second = start(OTHER_RUNTIME, "subscribe", { name, blocking: true });
      for (const subscriber of [first, second]) await subscriber.next();
      assert.equal(topic.subscribers, 2);
      await together(start, "publish", [{ name, count, label: "a" }, { name, count, label: "b", blocking: true }]);
      topic.end();
      const found = await first.result();
      assert.deepEqual(await second.result(), found);
      assert.deepEqual([found.texts.length, found.missed], [2 * count, 0]);
      for (const label of "ab") {
        assert.deepEqual(
          found.texts.filter((text) => text[0] === label),
          numbered(label, count),
        );
      }
    },
  );

  for (const ending of ["is killed", "exits"]) {
    itWithTopic(`is not held back by a subscriber that ${ending}`, { capacity: 4 }, async (topic, name) => {
      await using subscriber = start(OTHER_RUNTIME, "dawdle", { name });
      await subscriber.next();
      for (const text of numbered("a", 5)) await settled(topic.publish(text));
      assert.equal(await subscriber.next(), "a 0");
      assert.equal(topic.tryPublish("too many"), false);
      const waiting = topic.publish("last");
      assert.ok(await isPending(waiting));
      if (ending === "exits") subscriber.go();
      await (ending === "exits" ? subscriber.result() : subscriber.kill());
      await settled(waiting);
      assert.equal(topic.subscribers, 0);
    });
  }

  itWithTopic(
    needs(SIGNALS, "tells a stopped subscriber how many were dropped"),
    { capacity: 8, overflow: "drop" },
    async (topic, name) => {
      await using subscriber = start(OTHER_RUNTIME, "subscribe", { name });
      await subscriber.next();
      await stop(subscriber);
      using attentive = topic.subscribe();
      for (const text of numbered("a", 100)) {
        assert.ok(topic.tryPublish(text));
        using message = attentive.tryReceive();
        assert.equal(message.text(), text);
      }
      topic.end();
      subscriber.signal("SIGCONT");
      const { texts, missed } = await subscriber.result();
      assert.deepEqual([texts, missed, attentive.missed], [numbered("a", 100).slice(92), 92, 0]);
    },
  );

  itWithTopic(
    "keeps the history of a publisher that is gone for a late joiner",
    { history: 3 },
    async (topic, name) => {
      await together(start, "publish", [{ name, count: 10, label: "a" }]);
      await using subscriber = start(OTHER_RUNTIME, "subscribe", { name });
      await subscriber.next();
      await topic.publish("new");
      topic.end();
      assert.deepEqual((await subscriber.result()).texts, ["a 7", "a 8", "a 9", "new"]);
    },
  );
});
