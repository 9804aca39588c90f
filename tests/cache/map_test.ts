import { inspect } from "node:util";
import { Segment, SharedCache, SharedMap } from "../../mod.ts";
import { assert, assertSound, describe, isPending, it, KiB, MiB, shmError, until } from "../support/harness.ts";

const upTo = (length) => Array.from({ length }, (_, index) => index);
const never = () => assert.fail("a second loader ran");
const HOUR = 3_600_000;

/** A test with a map. Clearing it afterwards must leave nothing. */
function itWithMap(title, options, body) {
  it(title, async () => {
    using segment = Segment.temp();
    using map = SharedMap.open(segment, "map", options);
    await body(map, segment);
    map.clear();
    assert.deepEqual([map.size, map.stats().entries, map.stats().bytes], [0, 0, 0]);
    assertSound(segment);
  });
}

/** Repeats an action until it is refused for lack of memory, and returns how often it succeeded. */
function untilFull(action) {
  for (let count = 0; count < 1e6; count++) {
    try {
      action(count);
    } catch (error) {
      shmError("OUT_OF_MEMORY")(error);
      return count;
    }
  }
  assert.fail("it was never refused");
}

describe("SharedMap", () => {
  itWithMap("loses no value to an update that returns nothing, and makes no key for one", {}, (map) => {
    map.set("tags", new Set(["a"]));
    assert.throws(() => map.update("tags", (old) => void old.add("b")), /TypeError.*returned undefined/);
    assert.equal(map.update("missing", (old) => old && { ...old, seen: true }), undefined);
    assert.throws(() => map.update("missing", (list = []) => void list.push(1)), /TypeError.*returned undefined/);
    assert.deepEqual([...map], [["tags", new Set(["a"])]]);
  });

  itWithMap("sets, gets, lists and deletes values", {}, (map) => {
    const values = { a: { list: [1, 2n], at: new Date(5) }, "\ud800": undefined, "": null, é: "x".repeat(200_000) };
    for (const [key, value] of Object.entries(values)) map.set(key, value);
    for (const [key, value] of Object.entries(values)) assert.deepEqual([map.has(key), map.get(key)], [true, value]);
    assert.deepEqual(Object.fromEntries(map), values);
    assert.deepEqual([...map.keys()].sort(), Object.keys(values).sort());
    assert.deepEqual([[...map.values()].length, map.size], [4, 4]);
    assert.deepEqual([map.delete("a"), map.delete("a"), map.get("a"), map.size], [true, false, undefined, 3]);
    assert.match(inspect(map), /^SharedMap \{ name: ['"]map['"], maxBytes: \d+, evict: false, entries: 3/);
  });

  itWithMap("refuses bad arguments and keeps the old value", { maxBytes: 4 * KiB }, (map) => {
    map.set("key", 1);
    for (const method of ["get", "has", "delete", "ttl", "set"]) {
      assert.throws(() => map[method](new Uint8Array(1)), TypeError);
    }
    assert.throws(() => map.set("key", { f() {} }), TypeError);
    assert.throws(() => map.set("key", "x".repeat(4 * KiB)), RangeError);
    assert.throws(() => map.set("key", 2, { ttl: -1 }), RangeError);
    assert.throws(() => map.touch("key"), TypeError);
    assert.throws(() => map.update("key", () => Promise.resolve(2)), TypeError);
    assert.equal(map.get("key"), 1);
  });

  it("has names of its own, checks its options, and is closed by its removal", () => {
    using segment = Segment.temp();
    assert.throws(() => SharedMap.open(segment, "one", { create: false }), shmError("NOT_FOUND"));
    const map = SharedMap.open(segment, "one", { maxBytes: MiB, evict: true });
    assert.throws(() => SharedCache.open(segment, "one", { create: false }), shmError("NOT_FOUND"));
    assert.deepEqual(segment.names(), [{ type: "SharedMap", name: "one" }]);
    for (const options of [{ evict: false }, { maxBytes: KiB }]) {
      assert.throws(() => SharedMap.open(segment, "one", options), shmError("INCOMPATIBLE"));
    }
    const other = SharedMap.open(segment, "one");
    map.set("key", 1);
    assert.deepEqual([other.evict, other.maxBytes, other.get("key"), map.get("key")], [true, MiB, 1, 1]);
    other.close();
    assert.throws(() => other.get("key"), shmError("CLOSED"));
    assert.deepEqual([SharedMap.remove(segment, "one"), SharedMap.remove(segment, "one")], [true, false]);
    assert.throws(() => map.get("key"), shmError("CLOSED"));
    const last = SharedMap.open(segment, "two");
    last.update("key", (_) => last.get("key"));
    last.get("key");
    segment.close();
    assert.throws(() => last.get("key"), shmError("CLOSED"));
  });

  itWithMap("stores the output of its schema, whichever way it is written", {}, async (_, segment) => {
    const validate = (value) =>
      typeof value === "string" ? { value: value.trim() } : { issues: [{ message: "no text" }] };
    using map = SharedMap.open(segment, "map", { schema: { "~standard": { version: 1, vendor: "test", validate } } });
    map.set("a", " 1 ");
    assert.deepEqual([map.get("a"), map.update("b", () => " 2"), await map.getOrLoad("c", () => "3 ")], [
      "1",
      "2",
      "3",
    ]);
    assert.throws(() => map.set("a", 1), /no text/);
    assert.throws(() => map.update("a", () => 1), /no text/);
    await assert.rejects(map.getOrLoad("d", () => 1), /no text/);
  });
});

describe("SharedMap.get", () => {
  itWithMap(
    "gives the same object until the key changes, whatever its neighbours do",
    { maxBytes: KiB },
    (map, segment) => {
      using writer = SharedMap.open(segment, "map");
      for (const round of upTo(40)) {
        writer.set("key", { round });
        const first = map.get("key");
        assert.deepEqual(first, { round });
        // With three buckets, one neighbour in three shares the key's.
        writer.set(`${round}`, round);
        writer.delete(`${round}`);
        assert.equal(map.get("key"), first);
        assert.equal(map.get("key"), first);
        round % 2 ? writer.delete("key") : writer.clear();
        assert.equal(map.get("key"), undefined);
      }
      assert.deepEqual([map.stats().hits, map.stats().misses], [120, 40]);
    },
  );

  itWithMap("lets nothing that a caller does to a result change a later one", {}, (map) => {
    const shared = new Date(7);
    const cases = [
      [{ list: [{ n: 1 }] }, (value) => assert.throws(() => value.list[0].n = 2, TypeError)],
      [{ list: [new Date(1)], plain: {} }, (value) => value.list[0].setTime(2)],
      [new Date(1), (value) => value.setTime(2)],
      [{ ["__proto__"]: new Date(1) }, (value) => Object.values(value)[0].setTime(2)],
      [[shared, shared], (value) => value[0].setTime(2)],
      [{ bytes: new Uint8Array(3) }, (value) => value.bytes.fill(1)],
      [new Map([[1, new Set()]]), (value) => value.get(1).add(1)],
    ];
    for (const [value, change] of cases) {
      map.set("key", value);
      for (const read of [() => map.get("key"), () => map.get("key"), () => map.update("key", (old) => old)]) {
        change(read());
        assert.deepEqual(map.get("key"), value);
      }
    }
  });

  itWithMap("keeps a bounded number of values, and of bytes", {}, (map) => {
    for (const [count, value] of [[70_000, []], [20, ["x".repeat(MiB)]]]) {
      for (const key of upTo(count)) map.set(`${key}`, value);
      const first = upTo(count).map((key) => map.get(`${key}`));
      assert.equal(map.get(`${count - 1}`), first.at(-1));
      assert.notEqual(map.get("0"), first[0]);
      assert.deepEqual(map.get("0"), value);
    }
  });

  itWithMap("does not return a value that it remembers once that has expired", {}, async (map) => {
    map.set("key", { n: 1 }, { ttl: HOUR });
    map.get("key");
    map.touch("key", 20);
    await until(() => map.get("key") === undefined, "the key has expired");
    assert.equal(map.size, 0);
  });

  itWithMap(
    "keeps a key that is only read from memory from being evicted",
    { maxBytes: 64 * KiB, evict: true },
    (map) => {
      map.set("hot", { n: 1 });
      for (const key of upTo(20_000)) {
        assert.deepEqual(map.get("hot"), { n: 1 });
        map.set(`${key}`, key);
        map.get(`${key}`);
      }
      assert.ok(map.stats().evictions > 19_000);
    },
  );
});

describe("SharedMap.update, ttl and touch", () => {
  itWithMap("runs the function again after another write, and keeps the time limit", {}, (map) => {
    assert.equal(map.update("count", (old = 0) => old + 1, { ttl: HOUR }), 1);
    assert.equal(map.update("count", (old) => old + 1, { ttl: 10 * HOUR }), 2);
    assert.ok(map.ttl("count") <= HOUR && map.ttl("count") > HOUR / 2);
    const seen = [];
    const result = map.update("count", (old) => {
      if (seen.push(old) === 1) map.set("count", 10);
      return old + 1;
    });
    assert.deepEqual([seen, result, map.ttl("count")], [[2, 10], 11, Infinity]);
    assert.throws(() => map.update("count", (old) => (map.set("count", old), 0)), /writes to that key itself/);
  });

  for (const [Class, value] of [[SharedMap, { n: 1 }], [SharedCache, new Uint8Array([1, 2])]]) {
    it(`${Class.name}.touch changes the time limit and nothing else`, () => {
      using segment = Segment.temp();
      using table = Class.open(segment, "table");
      assert.deepEqual([table.ttl("key"), table.touch("key", HOUR)], [undefined, false]);
      table.set("key", value);
      assert.deepEqual([table.ttl("key"), table.touch("key", HOUR)], [Infinity, true]);
      assert.ok(table.ttl("key") <= HOUR && table.ttl("key") > HOUR / 2);
      assert.deepEqual([table.touch("key", Infinity), table.ttl("key"), table.get("key")], [true, Infinity, value]);
      assert.deepEqual([...table.keys()], ["key"]);
      assert.deepEqual([table.touch("key", 0), table.touch("key", HOUR), table.get("key")], [true, false, undefined]);
      assertSound(segment);
    });
  }
});

describe("A full SharedMap", () => {
  itWithMap("refuses, loses nothing, and takes the room of expired entries", { maxBytes: 64 * KiB }, async (map) => {
    const count = untilFull((key) => map.set(`${key}`, "a".repeat(100)));
    assert.throws(() => map.set("0", "a".repeat(1000)), shmError("OUT_OF_MEMORY", /maxBytes of 65536 bytes/));
    assert.throws(() => map.update("new", () => "a".repeat(100)), shmError("OUT_OF_MEMORY"));
    for (const key of upTo(count)) map.update(`${key}`, (old) => old.toUpperCase());
    assert.deepEqual([...map.values()], Array(count).fill("A".repeat(100)));
    for (const key of upTo(100)) assert.equal(await map.getOrLoad(`load ${key}`, () => key), key);
    assert.ok(map.stats().bytes <= map.maxBytes);
    map.delete("0");
    map.touch("1", 0);
    assert.equal(untilFull((key) => map.set(`new ${key}`, "a".repeat(100))), 2);
    assert.equal(map.stats().evictions, 0);
  });

  for (const length of [100, 100_000]) {
    it(`replaces values of ${length} bytes in a segment that is filled again after each`, () => {
      using segment = Segment.temp({ size: 8 * MiB });
      using map = SharedMap.open(segment, "map");
      for (const key of upTo(20)) map.set(`${key}`, "a".repeat(length));
      const blocks = [];
      for (const key of upTo(20)) {
        for (const size of [100_000, 1000, 100]) untilFull(() => blocks.push(segment.alloc(size)));
        assert.throws(() => map.set("new", "b".repeat(length)), shmError("OUT_OF_MEMORY", /segment/));
        map.set(`${key}`, "b".repeat(length - key));
        assert.ok(map.touch(`${key}`, HOUR));
      }
      for (const key of upTo(20)) assert.equal(map.get(`${key}`), "b".repeat(length - key));
      map.clear();
      assertSound(segment, blocks.length);
    });
  }

  it("replaces and deletes in long buckets while the system heap is full", () => {
    using segment = Segment.temp({ size: 64 * MiB });
    using map = SharedMap.open(segment, "map", { maxBytes: 2 * MiB });
    const count = untilFull((key) => map.set(`${key}`, 1));
    using block = segment.alloc(1);
    const fillers = [];
    for (const maxBytes of [64 * MiB, 4 * MiB, KiB]) {
      untilFull(() => fillers.push(SharedCache.open(segment, `${fillers.length}`, { maxBytes })));
    }
    let names = 0;
    const fill = () => untilFull(() => segment.publish(`${names++}`, block));
    fill();
    for (const key of upTo(count)) {
      if (key % 1000 === 0) fill();
      assert.equal(map.update(`${key}`, (old) => old + 1), 2);
    }
    fill();
    for (const key of upTo(count).reverse()) assert.ok(map.delete(`${key}`));
    assertSound(segment, 1);
  });
});

describe("SharedMap.getOrLoad", () => {
  /** Runs a load that waits for its gate, and two callers who wait for it. */
  async function withWaiters(map, options) {
    const gate = Promise.withResolvers();
    const calls = [() => gate.promise, never, never].map((load) => map.getOrLoad("key", load, options));
    const outcomes = Promise.allSettled(calls);
    assert.ok(await isPending(outcomes));
    return { ...gate, outcomes: outcomes.then((all) => all.map((one) => "value" in one ? one.value : one.reason)) };
  }

  itWithMap("gives one outcome to all who waited, and none to later callers", { maxBytes: 4 * KiB }, async (map) => {
    for (
      const [settle, outcome] of [["reject", new Error("down")], ["resolve", "x".repeat(MiB)], ["resolve", undefined]]
    ) {
      const load = await withWaiters(map);
      assert.equal(map.size, 0);
      load[settle](outcome);
      for (const result of await load.outcomes) assert.equal(result, outcome);
      assert.equal(map.stats().entries, outcome === undefined ? 1 : 0);
    }
    assert.equal(await map.getOrLoad("key", never), undefined);
  });

  itWithMap("does not store a value that a delete has overtaken", {}, async (map) => {
    const load = await withWaiters(map);
    map.delete("key");
    const later = map.getOrLoad("key", () => "new");
    load.resolve("old");
    assert.deepEqual([await load.outcomes, await later, map.get("key")], [["old", "old", "old"], "new", "new"]);
  });

  itWithMap("serves the old value while one caller refreshes, and after that fails", {}, async (map) => {
    const options = { ttl: 0, staleFor: HOUR };
    await map.getOrLoad("key", () => "old", options);
    assert.deepEqual([map.get("key"), map.has("key"), map.size, [...map]], [undefined, false, 0, []]);
    for (const [settle, outcome] of [["reject", new Error("down")], ["resolve", "new"]]) {
      const gate = Promise.withResolvers();
      const refresh = map.getOrLoad("key", () => gate.promise, { ...options, ttl: HOUR }).catch((error) => error);
      assert.equal(await map.getOrLoad("key", never, options), "old");
      const strict = map.getOrLoad("key", never).catch((error) => error);
      gate[settle](outcome);
      assert.deepEqual([await refresh, await strict], [outcome, outcome]);
    }
    assert.equal(map.get("key"), "new");
  });

  itWithMap("serves no old value after a delete, or once staleFor is over", {}, async (map) => {
    for (
      const [staleFor, end] of [[HOUR, () => map.delete("key")], [
        1,
        () => until(() => map.size + map.stats().entries === 0, "it has gone"),
      ]]
    ) {
      await map.getOrLoad("key", () => "old", { ttl: 0, staleFor });
      await end();
      const load = await withWaiters(map, { staleFor: HOUR });
      load.resolve("new");
      assert.deepEqual(await load.outcomes, ["new", "new", "new"]);
      map.clear();
    }
  });
});
