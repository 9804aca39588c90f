// The adapter under Keyv's own suite. That is written for Vitest, and gets the few parts of it that it uses from here.
// package.json replaces the suite's dependencies on Vitest and SQLite, which it never imports, by a small package.

import keyvTestSuite, { keyvIteratorTests } from "@keyv/test-suite";
import Keyv from "keyv";
import Keyv6 from "keyv-6";
import { KeyvShmpool } from "../../lib/adapters/keyv.ts";
import { Segment, SharedMap } from "../../mod.ts";
import { assert, describe, it, KiB, shmError } from "../support/harness.ts";

/** Vitest's `expect`, and a check that it was called as often as the test announced, and at least once. */
function expectations() {
  let count = 0;
  let announced = null;
  const expect = (actual) => {
    count++;
    return {
      toBe: (expected) => assert.equal(actual, expected),
      toEqual: (expected) => assert.deepEqual(actual, expected),
      toBeTruthy: () => assert.ok(actual),
      toBeFalsy: () => assert.ok(!actual),
      toBeNull: () => assert.equal(actual, null),
      toBeDefined: () => assert.notEqual(actual, undefined),
      toBeUndefined: () => assert.equal(actual, undefined),
    };
  };
  expect.assertions = (expected) => announced = expected;
  return { expect, verify: () => assert.equal(count, announced ?? Math.max(1, count)) };
}

describe("KeyvShmpool under @keyv/test-suite", () => {
  const hooks = { before: [], after: [] };
  let map;
  const vitest = {
    beforeEach: (hook) => hooks.before.push(hook),
    afterEach: (hook) => hooks.after.push(hook),
    it: (title, body) =>
      it(title, async () => {
        using segment = Segment.temp();
        map = SharedMap.open(segment, "keyv", { maxBytes: 64 * KiB });
        const { expect, verify } = expectations();
        for (const hook of hooks.before) await hook();
        await body({ expect });
        for (const hook of hooks.after) await hook();
        verify();
      }),
  };
  for (const suite of [keyvTestSuite, keyvIteratorTests]) suite(vitest, Keyv, () => new KeyvShmpool(map));
});

describe("KeyvShmpool", () => {
  for (const [version, Class] of [[5, Keyv], [6, Keyv6]]) {
    it(`keeps the namespaces of Keyv ${version} apart, and passes its time limits on`, async () => {
      using segment = Segment.temp();
      using map = SharedMap.open(segment, "keyv");
      const [one, other] = ["a", "ab"].map((namespace) => new Class({ store: new KeyvShmpool(map), namespace }));
      await one.set("key", { n: 1 }, 3_600_000);
      const left = map.ttl([...map.keys()][0]);
      assert.ok(left > 1_800_000 && left <= 3_600_000);
      await other.set("key", 2);
      assert.deepEqual(await Array.fromAsync(one.iterator()), [["key", { n: 1 }]]);
      await one.clear();
      assert.deepEqual([await one.has("key"), await other.get(["key", "none"]), map.size], [false, [2, undefined], 1]);
    });
  }

  it("keeps apart the namespaces that Keyv does not put in the keys", async () => {
    using segment = Segment.temp();
    using map = SharedMap.open(segment, "keyv");
    const open = (namespace) => new Keyv({ store: new KeyvShmpool(map), namespace, useKeyPrefix: false });
    const [one, other] = [open("a"), open("b")];
    await one.set("key", 1);
    await other.set("key", 2);
    assert.deepEqual([await one.get("key"), await other.get("key")], [1, 2]);
    await one.clear();
    assert.deepEqual([map.size, await other.delete("key"), map.size], [1, true, 0]);
  });

  it("refuses to clear for one of two Keyvs that share it", async () => {
    using segment = Segment.temp();
    using map = SharedMap.open(segment, "keyv");
    const store = new KeyvShmpool(map);
    const one = new Keyv({ store, namespace: "a" });
    await one.set("key", 1);
    const other = new Keyv({ store, namespace: "b" });
    await other.set("key", 2);
    const errors = [];
    one.on("error", (error) => errors.push(error));
    await one.clear();
    assert.match(errors.join(), /TypeError.*for each Keyv/);
    assert.deepEqual([await one.get("key"), await other.get("key")], [1, 2]);
  });

  it("rejects what a map refuses, and takes only a map", async () => {
    using segment = Segment.temp();
    using map = SharedMap.open(segment, "keyv", { maxBytes: KiB });
    const store = new KeyvShmpool(map);
    await store.set("one", "x".repeat(500));
    await assert.rejects(store.set("two", "x".repeat(500)), shmError("OUT_OF_MEMORY"));
    assert.throws(() => new KeyvShmpool(segment), TypeError);
  });
});

describe("KeyvShmpool over a map that has other values", () => {
  it("takes none of them for its own", async () => {
    using segment = Segment.temp();
    const map = SharedMap.open(segment, "m");
    const store = new KeyvShmpool(map);
    for (const [key, value] of Object.entries({ text: "hello", nothing: null, pair: [1, 2] })) map.set(key, value);
    await store.set("own", 1);
    for (const key of ["text", "nothing", "pair"]) await assert.rejects(store.get(key), /TypeError.*map of its own/);
    assert.deepEqual(await Array.fromAsync(store.iterator()), [["own", 1]]);
  });
});
