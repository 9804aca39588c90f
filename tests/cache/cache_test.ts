import fc from "fast-check";
import { Segment, SharedCache } from "../../mod.ts";
import { assert, assertSound, describe, isPending, it, KiB, MiB, shmError, sleep, until } from "../support/harness.ts";

const utf8 = (text) => new TextEncoder().encode(text);

function fresh(maxBytes = MiB, size = undefined) {
  const segment = Segment.temp({ size });
  return { segment, cache: SharedCache.open(segment, "c", { maxBytes }), [Symbol.dispose]: () => segment.close() };
}

describe("SharedCache", () => {
  it("behaves as a Map while nothing is evicted", () => {
    const text = fc.constantFrom("", "1", "-7", "x", "é".repeat(30_000));
    const step = fc.tuple(
      fc.constantFrom("set", "add", "swap", "delete", "count", "get", "clear"),
      fc.nat(12),
      text,
      text,
    );
    fc.assert(
      fc.property(fc.array(step, { maxLength: 80, size: "max" }), (steps) => {
        using made = fresh();
        const { cache } = made;
        const model = new Map();
        for (const [action, number, value, expected] of steps) {
          const key = `k${number}`;
          const given = number % 2 ? value : utf8(value);
          const before = model.get(key);
          const applies = { set: true, add: before === undefined, swap: before === expected }[action];
          if (action === "set") cache.set(key, given);
          if (action === "add") assert.equal(cache.setIfAbsent(key, given), applies);
          if (action === "swap") assert.equal(cache.compareAndSet(key, expected, given), applies);
          if (applies) model.set(key, value);
          if (action === "delete") assert.equal(cache.delete(key), model.delete(key));
          if (action === "clear" && number === 0) cache.clear(), model.clear();
          if (action === "count" && /^-?\d+$/.test(before ?? "0")) {
            model.set(key, String(Number(before ?? 0) + number));
            assert.equal(String(cache.increment(key, number)), model.get(key));
          } else if (action === "count") assert.throws(() => cache.increment(key), shmError("INCOMPATIBLE"));
          assert.deepEqual([cache.getText(key), cache.has(key)], [model.get(key), model.has(key)]);
        }
        assert.deepEqual([...cache.keys()].sort(), [...model.keys()].sort());
        assert.equal(cache.stats().entries, model.size);
        assertSound(made.segment, model.size);
      }),
      { numRuns: 60 },
    );
  });

  it("keeps distinct keys distinct, and gives them back as they were set", () => {
    using made = fresh(8 * MiB);
    const keys = [
      ...[
        "",
        "\0",
        "a",
        "a\0",
        "\u0161",
        "\u0100",
        "\ufeffa",
        "\ufffd",
        "\ud800",
        "\udc00",
        "\ud800\ud800",
        "\ud800\udc00",
      ],
      ...[
        "\udc00\ud800",
        "x".repeat(65_536),
        "x".repeat(65_535) + "y",
        "x".repeat(65_000) + "\ud800",
        "é".repeat(32_768),
      ],
      ...[[0, 0xd8], [0xed, 0xa0, 0x80], [0xff], [0x61, 0x01]].map((bytes) => Uint8Array.from(bytes)),
      new Uint8Array(65_536),
    ];
    keys.forEach((key, index) => made.cache.set(key, String(index)));
    const listed = [...made.cache.keys()].sort((a, b) => made.cache.getText(a) - made.cache.getText(b));
    assert.deepEqual(listed, keys);
    assert.equal(made.cache.getText(utf8("\u0161")), "4");
    for (const key of ["x".repeat(65_537), "é".repeat(32_769), "€".repeat(60_000), new Uint8Array(65_537)]) {
      assert.throws(() => made.cache.get(key), RangeError);
    }
  });

  it("gives copies that share nothing, at every size", () => {
    using made = fresh(16 * MiB);
    for (const size of [0, 1, 256, 64 * KiB, 64 * KiB + 1, 3 * MiB]) {
      const value = Uint8Array.from({ length: size }, (_, index) => index % 251);
      made.cache.set("k", value);
      const copy = made.cache.get("k");
      assert.equal(Buffer.compare(copy, value), 0);
      assert.equal(copy.buffer.byteLength, size);
      copy.fill(0);
      const target = new Uint8Array(size);
      assert.equal(made.cache.getInto("k", target), size);
      assert.equal(Buffer.compare(target, value), 0);
      assert.equal(made.cache.getInto("k", new Uint8Array(0)), size);
    }
    assert.equal(made.cache.getInto("other", new Uint8Array(4)), undefined);
  });

  it("takes a Block with no copy, and lends values that outlast their entries", () => {
    using made = fresh();
    const { cache, segment } = made;
    const block = segment.allocFrom("hello world");
    using word = block.slice(6);
    cache.set("k", word);
    block.release();
    word.release();
    const borrowed = cache.borrow("k");
    assert.deepEqual([borrowed.handle, cache.getText("k")], [block.handle, "world"]);
    assert.ok([...segment.blocks()][0].holders.some(({ type }) => type === "cache"));
    cache.set("k", "other");
    for (let key = 0; key < 100; key++) cache.set(`${key}`, new Uint8Array(50_000));
    assert.equal(SharedCache.remove(segment, "c"), true);
    assert.equal(borrowed.text(), "world");
    assertSound(segment, 1);
    assert.throws(() => cache.get("k"), shmError("CLOSED", /removed/));
  });

  it("expires entries, and frees them without being asked", async () => {
    using made = fresh(64 * KiB);
    const { cache } = made;
    cache.set("long", "v", { ttl: 1e9 });
    cache.set("now", "v", { ttl: 0 });
    cache.set("renewed", "v", { ttl: 1 });
    cache.set("renewed", "v");
    for (const key of ["a", "b", "c", "d", "e"]) cache.set(key, "5", { ttl: 1 });
    await sleep(5);
    assert.deepEqual([...cache.keys()].sort(), ["long", "renewed"]);
    assert.deepEqual([cache.get("now"), cache.has("a"), cache.delete("b")], [undefined, false, false]);
    assert.deepEqual([cache.setIfAbsent("c", "x"), cache.compareAndSet("d", "5", "x"), cache.increment("e")], [
      true,
      false,
      1,
    ]);
    for (let key = 0; key < 5000; key++) cache.set(`${key}`, "v", { ttl: 0 });
    assert.ok(cache.stats().entries < 300);
    assert.equal(cache.stats().evictions, 0);
  });

  it("counts in a window that later increments do not extend", async () => {
    using made = fresh();
    const { cache } = made;
    assert.deepEqual([cache.increment("n", 5, { ttl: 1e9 }), cache.increment("n", -7, { ttl: 0 })], [5, -2]);
    assert.equal(cache.getText("n"), "-2");
    cache.increment("window", 1, { ttl: 20 });
    await until(() => cache.increment("window", 1, { ttl: 1e9 }) === 1, "the window ends");
    cache.increment("large", Number.MAX_SAFE_INTEGER);
    assert.throws(() => cache.increment("large"), RangeError);
    assert.throws(() => cache.increment("n", 0.5), RangeError);
    assert.equal(cache.increment("large", 0), Number.MAX_SAFE_INTEGER);
  });

  it("stays within maxBytes for any mix of sizes", () => {
    using made = fresh(256 * KiB);
    const { cache, segment } = made;
    for (const [key, power] of fc.sample(fc.tuple(fc.nat(3000), fc.nat(170)), { numRuns: 5000, seed: 6 })) {
      cache.set(`${key}`, new Uint8Array(2 ** (power / 10)));
      assert.ok(cache.has(`${key}`));
      assert.ok(cache.stats().bytes <= cache.maxBytes);
    }
    assert.ok(segment.stats().used <= cache.maxBytes);
    assertSound(segment, cache.stats().entries);
  });

  it("accepts a large value when it is full of small ones, even if the segment is what is full", () => {
    for (const size of [undefined, 8 * MiB]) {
      using made = fresh(7 * MiB, size);
      const { cache } = made;
      for (let key = 0; key < 60_000; key++) cache.set(`${key}`, new Uint8Array(100)), cache.get(`${key}`);
      assert.ok(cache.stats().entries > 20_000);
      cache.set("large", new Uint8Array(6 * MiB).fill(1));
      assert.equal(cache.get("large").length, 6 * MiB);
      cache.set("small", "again");
      assertSound(made.segment, cache.stats().entries);
    }
  });

  it("refuses a value that can never fit, and evicts nothing", () => {
    using made = fresh(100_000);
    const { cache, segment } = made;
    cache.set("k", "kept");
    using block = segment.alloc(200_000);
    using truncated = segment.alloc(200_000);
    truncated.truncate(1);
    for (const value of [new Uint8Array(100_000), "x".repeat(100_000), block, block.slice(0, 1), truncated]) {
      assert.throws(() => cache.set("k", value), RangeError);
      assert.throws(() => cache.setIfAbsent("new", value), RangeError);
    }
    assert.deepEqual([cache.getText("k"), cache.stats().evictions], ["kept", 0]);
    cache.set("k", new Uint8Array(100_000 - 113));
    cache.set("k", new Uint8Array(100_000 - 113));
    cache.set("k", segment.alloc(100_000 - 113));
    assert.deepEqual([cache.stats().bytes, cache.stats().evictions], [100_000, 0]);
  });

  it("evicts nothing for a value that fits maxBytes but not the segment", () => {
    for (const size of [272 * KiB, MiB, 4 * MiB, 16 * MiB]) {
      let refusals = 0;
      for (let length = size; length > size * 0.8; length -= size / 128) {
        using made = fresh(size, size);
        const { cache } = made;
        for (let key = 0; key < 200; key++) cache.set(`${key}`, "small");
        try {
          cache.set("large", new Uint8Array(length - 200));
        } catch (error) {
          shmError("OUT_OF_MEMORY")(error);
          assert.deepEqual([size, length, cache.stats().entries], [size, length, 200]);
          refusals++;
        }
      }
      assert.ok(size === MiB || refusals > 0);
      assert.ok(refusals < 20, `${refusals} refusals at ${size}`);
    }
  });

  it("evicts nothing for a value whose room is taken by other blocks, or by the key's old value", () => {
    using made = fresh(7 * MiB, 8 * MiB);
    const { cache, segment } = made;
    for (let key = 0; key < 200; key++) cache.set(`${key}`, "small");
    const value = new Uint8Array(4 * MiB);
    const other = segment.alloc(4 * MiB);
    assert.throws(() => cache.set("large", value), shmError("OUT_OF_MEMORY"));
    other.release();
    cache.set("large", value);
    assert.throws(() => cache.set("large", value), shmError("OUT_OF_MEMORY"));
    assert.deepEqual([cache.stats().entries, cache.stats().evictions], [201, 0]);
  });

  it("evicts nothing for a value that is larger than any gap between what else is kept", () => {
    const keepers = {
      held: ({ segment }, _, value) => segment.allocFrom(value),
      borrowed: ({ cache }, key) => cache.borrow(key),
      cached: ({ segment }, key, value) => SharedCache.open(segment, "other", { maxBytes: 4 * MiB }).set(key, value),
      published({ segment }, key, value) {
        using block = segment.allocFrom(value);
        segment.publish(key, block);
      },
    };
    for (const [name, keep] of Object.entries(keepers)) {
      using made = fresh(14 * MiB, 16 * MiB);
      const { cache } = made;
      const value = new Uint8Array(100_000);
      const kept = [];
      for (let key = 0; key < 110; key++) {
        cache.set(`${key}`, value);
        if (key % 35 === 0) kept.push(keep(made, `${key}`, value));
      }
      assert.throws(() => cache.set("large", new Uint8Array(5 * MiB)), shmError("OUT_OF_MEMORY"));
      assert.deepEqual([name, cache.stats().evictions], [name, 0]);
      for (const key of ["first", "second"]) cache.set(key, new Uint8Array(3 * MiB));
      assert.ok(cache.stats().evictions > 0 && kept.length > 0);
    }
  });

  it("evicts nothing for a large value while another cache has entries in all its pages", () => {
    using made = fresh(8 * MiB, 16 * MiB);
    const { cache } = made;
    const other = SharedCache.open(made.segment, "other", { maxBytes: 8 * MiB });
    const [small, large] = [new Uint8Array(128), new Uint8Array(5 * MiB)];
    for (let key = 0; key < 25_000; key++) cache.set(`${key}`, small), other.set(`${key}`, small);
    assert.throws(() => cache.set("large", large), shmError("OUT_OF_MEMORY"));
    assert.equal(cache.stats().evictions, 0);
    other.clear();
    cache.set("large", large);
  });

  it("takes a value of the same size when other blocks are in all its pages", () => {
    using made = fresh(4 * MiB, 4 * MiB);
    const { cache, segment } = made;
    const value = new Uint8Array(4000);
    for (let key = 0; key < 100; key++) cache.set(`${key}`, value), segment.raw.alloc(value.length);
    while (segment.raw.alloc(value.length) !== 0);
    assert.throws(() => cache.set("larger", new Uint8Array(300_000)), shmError("OUT_OF_MEMORY"));
    assert.equal(cache.stats().evictions, 0);
    for (let key = 100; key < 400; key++) cache.set(`${key}`, value);
  });

  it("keeps what is in use through a scan", () => {
    for (const scanned of [100, 20_000]) {
      using made = fresh();
      const { cache } = made;
      const hot = Array.from({ length: 1000 }, (_, index) => `hot${index}`);
      for (const key of hot) cache.set(key, new Uint8Array(256)), cache.get(key);
      for (let key = 0; key < 30_000; key++) cache.set(`scan${key}`, new Uint8Array(scanned));
      assert.ok(hot.filter((key) => cache.has(key)).length > 950);
    }
  });

  it("takes to a new working set", () => {
    using made = fresh();
    const { cache } = made;
    for (const era of ["old", "new"]) {
      let hits = 0;
      for (let step = 0; step < 10 * 2000; step++) {
        const key = `${era}${step % 2000}`;
        if (cache.get(key) === undefined) cache.set(key, new Uint8Array(256));
        else if (step >= 9 * 2000) hits++;
      }
      assert.ok(hits > 1900, `${hits} hits`);
    }
  });

  it("counts hits, misses and evictions for all attachments", () => {
    using made = fresh(4 * KiB);
    {
      using other = Segment.open(made.segment.name);
      const theirs = SharedCache.open(other, "c");
      assert.equal(theirs.maxBytes, 4 * KiB);
      theirs.set("a", new Uint8Array(3000));
      theirs.get("a"), theirs.get("b"), theirs.has("a");
    }
    made.cache.borrow("a").release();
    made.cache.set("b", new Uint8Array(3000));
    assert.deepEqual(made.cache.stats(), { entries: 1, bytes: 3200, hits: 2, misses: 1, evictions: 1 });
  });

  it("refuses misuse", () => {
    using made = fresh();
    const { cache, segment } = made;
    using other = Segment.temp();
    for (const key of [1, null, [1], new Uint16Array(1)]) assert.throws(() => cache.get(key), TypeError);
    for (const value of [1, null, {}, other.alloc(1)]) assert.throws(() => cache.set("k", value), TypeError);
    for (const ttl of [-1, NaN]) assert.throws(() => cache.set("k", "v", { ttl }), RangeError);
    for (const maxBytes of [1, 2 ** 40]) assert.throws(() => SharedCache.open(segment, "d", { maxBytes }), RangeError);
    assert.throws(() => SharedCache.open(segment, "c", { maxBytes: 2 * MiB }), shmError("INCOMPATIBLE"));
    cache.set("k", "v", {
      get ttl() {
        return cache.set("another key", "other");
      },
    });
    assert.equal(cache.getText("k"), "v");
    cache.close();
    assert.throws(() => cache.has("k"), shmError("CLOSED"));
  });
});

describe("SharedCache.getOrLoad", () => {
  it("runs one loader for all callers of all attachments", async () => {
    using made = fresh();
    using other = Segment.open(made.segment.name);
    const caches = [made.cache, SharedCache.open(other, "c"), SharedCache.open(other, "c")];
    const loads = [];
    const loader = async (key) => (loads.push(key), await sleep(5), `of ${key}`);
    const values = await Promise.all(
      Array.from({ length: 9000 }, (_, n) => caches[n % 3].getOrLoad(`${n % 2}`, loader)),
    );
    values.forEach((value, n) => assert.deepEqual(value, utf8(`of ${n % 2}`)));
    assert.deepEqual(loads, ["0", "1"]);
    assertSound(made.segment, 2);
  });

  it("loads thousands of keys side by side, and one within another", async () => {
    using made = fresh(8 * MiB);
    const gate = Promise.withResolvers();
    let running = 0;
    const loader = async (key) => {
      if (++running === 10_000) gate.resolve();
      await gate.promise;
      return made.cache.getOrLoad("inner", () => key);
    };
    await Promise.all(Array.from({ length: 10_000 }, (_, key) => made.cache.getOrLoad(`${key}`, loader)));
    assert.equal(made.cache.stats().entries, 10_001);
  });

  it("gives a loader's error to its own caller, and lets a waiter take over", async () => {
    using made = fresh();
    const results = await Promise.allSettled([
      made.cache.getOrLoad("k", () => sleep(5).then(() => Promise.reject(new RangeError("down")))),
      made.cache.getOrLoad("k", () => 42),
      made.cache.getOrLoad("k", () => "third", { ttl: 1e9 }),
      made.cache.getOrLoad("k", () => "fourth"),
    ]);
    assert.deepEqual(results.map((r) => r.reason?.name ?? r.value), [
      "RangeError",
      "TypeError",
      utf8("third"),
      utf8("third"),
    ]);
  });

  it("gives the loader a copy of the key, of the same class", async () => {
    using made = fresh();
    const key = Buffer.from("abc");
    const gate = Promise.withResolvers();
    const first = made.cache.getOrLoad("abc", () => gate.promise);
    const second = made.cache.getOrLoad(key, (given) => [given.toString(), given.fill(1)][0]);
    key.fill(0);
    gate.reject(new Error("down"));
    await assert.rejects(first, /down/);
    assert.deepEqual([await second, made.cache.getText("abc")], [utf8("abc"), "abc"]);
  });

  it("does not overwrite what was set during the load", async () => {
    using made = fresh();
    assert.deepEqual(await made.cache.getOrLoad("k", () => (made.cache.set("k", "newer"), "loaded")), utf8("loaded"));
    assert.equal(made.cache.getText("k"), "newer");
  });

  it("stores nothing after a delete or a clear during the load, from any attachment", async () => {
    using made = fresh();
    using segment = Segment.open(made.segment.name);
    const other = SharedCache.open(segment, "c");
    const invalidations = [
      () => assert.equal(other.delete("k"), false),
      () => other.clear(),
      () => (other.set("k", "newer"), other.delete("k")),
    ];
    for (const invalidate of invalidations) {
      const gate = Promise.withResolvers();
      const early = made.cache.getOrLoad("k", () => gate.promise);
      invalidate();
      const late = other.getOrLoad("k", () => "fresh");
      gate.resolve("stale");
      assert.deepEqual([await early, await late], [utf8("stale"), utf8("fresh")]);
      assert.equal(made.cache.getText("k"), "fresh");
      other.delete("k");
    }
    assertSound(made.segment, 0);
  });

  it("shows no value during a load, and keeps the load through reads and writes of other keys", async () => {
    using made = fresh(64 * KiB);
    const { cache } = made;
    await cache.getOrLoad("k", () => {
      assert.deepEqual([cache.get("k"), cache.borrow("k"), cache.has("k")], [undefined, undefined, false]);
      assert.deepEqual([[...cache.keys()], cache.compareAndSet("k", "", "v")], [[], false]);
      for (let key = 0; key < 5000; key++) cache.set(`${key}`, "scan", { ttl: 1e6 });
      cache.delete("4999");
      return "loaded";
    });
    assert.equal(cache.getText("k"), "loaded");
  });

  it("leaves nothing of a load that fails or cannot be kept", async () => {
    using made = fresh(KiB);
    await assert.rejects(made.cache.getOrLoad("k", () => Promise.reject(new Error("down"))), /down/);
    assert.equal((await made.cache.getOrLoad("k", () => new Uint8Array(KiB))).length, KiB);
    assert.deepEqual(await made.cache.getOrLoad("k".repeat(KiB), () => "v"), utf8("v"));
    assertSound(made.segment, 0);
  });

  it("returns a value that the segment has no room for", async () => {
    using made = fresh(8 * MiB, 8 * MiB);
    const { cache, segment } = made;
    assert.equal((await cache.getOrLoad("k", () => new Uint8Array(8 * MiB - KiB))).length, 8 * MiB - KiB);
    for (const size of [64 * KiB, KiB, 16]) while (segment.raw.alloc(size) !== 0);
    assert.deepEqual(await cache.getOrLoad("k", () => "v"), utf8("v"));
    assert.equal(cache.stats().entries, 0);
  });

  it("keeps what is in use through a scan of loads", async () => {
    using made = fresh(256 * KiB);
    const hot = Array.from({ length: 500 }, (_, key) => `hot ${key}`);
    for (const key of [...hot, ...hot]) await made.cache.getOrLoad(key, () => "v");
    for (let key = 0; key < 20_000; key++) await made.cache.getOrLoad(`${key}`, () => "v");
    assert.deepEqual(hot.filter((key) => !made.cache.has(key)), []);
  });

  it("lets a waiter give up, and returns a value that cannot be kept", async () => {
    using made = fresh();
    const gate = Promise.withResolvers();
    const first = made.cache.getOrLoad("k", () => gate.promise);
    await assert.rejects(made.cache.getOrLoad("k", assert.fail, { timeout: 5 }), shmError("TIMEOUT"));
    const second = SharedCache.open(made.segment, "c");
    const waiting = second.getOrLoad(utf8("k"), assert.fail);
    assert.ok(await isPending(waiting));
    second.close();
    await assert.rejects(waiting, shmError("CLOSED"));
    gate.resolve(new Uint8Array(2 * MiB));
    assert.equal((await first).length, 2 * MiB);
    assert.deepEqual(await made.cache.getOrLoad("k", () => "v"), utf8("v"));
  });
});
