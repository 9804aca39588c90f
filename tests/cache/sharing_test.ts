// Who gets the outcome of a load that the cache cannot keep.

import { Segment, SharedCache } from "../../mod.ts";
import { assert, describe, it, KiB, shmError, sleep } from "../support/harness.ts";

const text = (bytes) => new TextDecoder().decode(bytes);

/** One cache, opened twice in one attachment and once in another, and a loader whose runs the test ends. */
function fresh() {
  const segments = [Segment.temp()];
  segments.push(Segment.open(segments[0].name));
  const caches = [0, 0, 1].map((index) => SharedCache.open(segments[index], "c", { maxBytes: 4 * KiB }));
  const runs = [];
  const loader = () => (runs.push(Promise.withResolvers()), runs.at(-1).promise);
  const run = async (index) => {
    for (let tries = 0; runs.length <= index; await sleep(1)) assert.ok(tries++ < 30_000, `no load number ${index}`);
    return runs[index];
  };
  const call = (count, options, key = "key") =>
    Array.from({ length: count }, (_, index) => caches[index % 3].getOrLoad(key, loader, options));
  return { caches, runs, run, call, [Symbol.dispose]: () => segments.forEach((segment) => segment.close()) };
}

describe("callers that wait in SharedCache.getOrLoad", () => {
  for (const [why, value, options] of [["is too large", "x".repeat(8 * KiB)], ["has a ttl of 0", "x", { ttl: 0 }]]) {
    it(`each get a copy of one load's value that ${why}`, async () => {
      using made = fresh();
      const calls = made.call(20, options);
      calls[0].then((bytes) => bytes.fill(0));
      made.runs[0].resolve(value);
      const results = await Promise.all(calls);
      assert.deepEqual(results.slice(1).map(text), Array(19).fill(value));
      assert.equal(new Set(results.map((bytes) => bytes.buffer)).size, 20);
      assert.deepEqual([made.runs.length, made.caches[0].has("key")], [1, false]);
      const [later] = made.call(1, options);
      (await made.run(1)).resolve("new");
      assert.equal(text(await later), "new");
    });
  }

  const changes = {
    set: (cache) => cache.set("key", "gone at once", { ttl: 0 }),
    delete: (cache) => cache.delete("key"),
    clear: (cache) => cache.clear(),
  };
  for (const [name, change] of Object.entries(changes)) {
    it(`load afresh, once, if they come after a ${name}`, async () => {
      using made = fresh();
      const before = made.call(5, { ttl: 0 });
      change(made.caches[2]);
      const after = made.call(5, { ttl: 0 });
      made.runs[0].resolve("old");
      (await made.run(1)).resolve("new");
      assert.deepEqual((await Promise.all(before)).map(text), Array(5).fill("old"));
      assert.deepEqual((await Promise.all(after)).map(text), Array(5).fill("new"));
      assert.equal(made.runs.length, 2);
    });
  }

  it("share a load that began after they came, when the key is too long to be marked", async () => {
    using made = fresh();
    const calls = made.call(20, undefined, "k".repeat(5 * KiB));
    made.runs[0].resolve("first");
    (await made.run(1)).resolve("second");
    assert.deepEqual((await Promise.all(calls)).map(text), ["first", ...Array(19).fill("second")]);
  });

  it("get its error with shareErrors, and otherwise load again", async () => {
    using made = fresh();
    const sharing = Promise.allSettled(made.call(10, { shareErrors: true }));
    const others = made.call(3, { ttl: 0 });
    const error = new Error("the database is down");
    made.runs[0].reject(error);
    assert.ok((await sharing).every(({ reason }) => reason === error));
    (await made.run(1)).resolve("up again");
    assert.deepEqual((await Promise.all(others)).map(text), Array(3).fill("up again"));
    assert.equal(made.runs.length, 2);
    await assert.rejects(made.caches[0].getOrLoad("key", () => "", { shareErrors: 1 }), TypeError);
  });

  it("get the value though the loader's own cache object was closed, and none of another cache", async () => {
    using made = fresh();
    using elsewhere = fresh();
    const [own, ...waiting] = made.call(3, { shareErrors: true });
    const foreign = elsewhere.call(2, { ttl: 0 });
    made.caches[0].close();
    made.runs[0].resolve("here");
    await assert.rejects(own, shmError("CLOSED"));
    assert.deepEqual((await Promise.all(waiting)).map(text), ["here", "here"]);
    elsewhere.runs[0].resolve("there");
    assert.deepEqual((await Promise.all(foreign)).map(text), ["there", "there"]);
  });
});
