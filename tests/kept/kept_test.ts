import { BufferPool, Channel, MixedPool, Segment, SharedCache, SlotPool, StableArray, Topic } from "../../mod.ts";
import { assert, assertSound, describe, freshName, it, MiB, shmError } from "../support/harness.ts";
import { ENTRY_COUNT, FIXTURES, NAME_COUNT, Point, point, POOL_OPTIONS } from "./fixture.ts";
import { restore } from "./image.ts";

function drained(source) {
  const messages = [];
  for (let message; (message = source.tryReceive()) !== null; message.release()) messages.push(message.text());
  return messages;
}

for (const [ending, fixture] of Object.entries(FIXTURES)) {
  describe(`a keep segment of format version 1 whose writer was ${ending}`, () => {
    function has(what, check) {
      it(`has ${what}`, () => {
        using place = freshName();
        restore(fixture, place);
        using segment = Segment.open(place.name, { create: false, size: 16 * MiB, keep: true });
        assert.deepEqual(segment.verify(), []);
        using handles = segment.lookup("handles");
        check(segment, JSON.parse(handles.text()));
        assert.deepEqual(segment.verify(), []);
      });
    }

    has("its names, states and transfers", (segment, { parked }) => {
      const [text, large] = [segment.lookup("text"), segment.lookup("large")];
      assert.deepEqual([text.text(), text.state, segment.lookup("slïce").text()], ["hello world", 77, "world"]);
      for (let index = 0; index < NAME_COUNT; index++) {
        assert.equal(segment.lookup(`name ${index}`).handle, text.handle);
      }
      assert.deepEqual([large.size, large.bytes[MiB]], [MiB + 1, 9]);
      assert.equal(segment.adopt(parked).text(), "parked");
      if (ending === "killed") assert.throws(() => text.tryLock(), shmError("POISONED"));
      else assert.notEqual(text.tryLock(), null);
    });

    has("its pool, with limits that count what is published", (segment) => {
      const pool = BufferPool.open(segment, "pool", POOL_OPTIONS);
      const { inUse, inUseBytes, kinds } = pool.stats();
      assert.deepEqual({ inUse, inUseBytes, kinds }, { inUse: 1, inUseBytes: 5000, kinds: { frame: 5000 } });
      assert.deepEqual(segment.lookup("buffer").bytes, new Uint8Array(4000).fill(5));
      assert.equal(pool.tryAcquireMany(5, 100).length, 2);
    });

    has("its messages", (segment) => {
      const channel = Channel.open(segment, "channel", { capacity: 3 });
      assert.deepEqual(drained(channel), ["first", "hello", "in ".repeat(200) + "parts".repeat(200)]);
      assert.throws(() => channel.trySend("late"), shmError("CLOSED"));
      const jobs = Channel.open(segment, "jobs", { redeliver: true });
      assert.deepEqual(drained(jobs), ending === "killed" ? ["taken", "waiting"] : ["waiting"]);
      const topic = Topic.open(segment, "topic", { history: 2, overflow: "drop" });
      assert.equal(topic.subscribers, 0);
      assert.deepEqual(drained(topic.subscribe({ history: 2 })), ["recent", "latest"]);
    });

    has("its cache", (segment) => {
      const cache = SharedCache.open(segment, "cache", { maxBytes: MiB });
      for (let index = 0; index < ENTRY_COUNT; index++) assert.equal(cache.getText(`key ${index}`), `value ${index}`);
      const others = [Uint8Array.of(0, 255), "\ud800", "block"].map((key) => cache.getText(key));
      assert.deepEqual(others, ["by bytes", "by half a pair", "hello world"]);
      assert.deepEqual([cache.increment("count"), cache.stats().entries], [42, ENTRY_COUNT + 4]);
    });

    has("its typed items", (segment, { slot, mixed }) => {
      assert.deepEqual(SlotPool.open(segment, "slots", Point, { capacity: 4 }).take(slot), point(1));
      assert.deepEqual(MixedPool.open(segment, "mixed").take(Point, mixed), point(2));
      const array = StableArray.open(segment, "array", Point);
      assert.deepEqual([array.length, array.get(199), array.get(200)], [201, point(199), point(1000)]);
      assert.equal(array.push(point(3)).index, 201);
    });

    has("nothing else", (segment, { parked }) => {
      const names = Array.from({ length: NAME_COUNT }, (_, index) => `name ${index}`);
      for (const name of [...names, "text", "slïce", "large", "buffer", "handles"]) assert.ok(segment.unpublish(name));
      segment.adopt(parked).release();
      const kinds = { pool: BufferPool, channel: Channel, jobs: Channel, topic: Topic, cache: SharedCache };
      for (const [name, kind] of Object.entries({ ...kinds, array: StableArray, slots: SlotPool, mixed: MixedPool })) {
        assert.ok(kind.remove(segment, name), name);
      }
      // The one left is `handles`.
      assertSound(segment, 1);
    });
  });
}
