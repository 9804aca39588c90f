// What a cache gives up when it, or its segment, is full.

import { Segment, SharedCache } from "../../mod.ts";
import { assert, describe, it, KiB, MiB, shmError, sleep, until } from "../support/harness.ts";
import { needs, RELEASE } from "../support/needs.ts";
import { importReleased } from "../support/released.ts";

/** Writes and reads entries with a time limit until the cache has been full for a while. Returns how many fit. */
function fillWithExpiring(cache, value) {
  let count = 0;
  const use = () => {
    cache.set(`old ${count}`, value, { ttl: 400 });
    cache.get(`old ${count++}`);
  };
  // Entries that expire meanwhile keep it from ever filling on a slow machine.
  while (cache.stats().evictions === 0 && count < 20_000) use();
  for (let more = count; more > 0; more--) use();
  return Math.floor(cache.maxBytes / (cache.stats().bytes / cache.stats().entries));
}

describe("a full SharedCache", () => {
  for (const maker of ["this release", "the first release"]) {
    for (const [size, ttl] of [[100, undefined], [1000, 3_600_000], [10_000, 3_600_000]]) {
      it(
        needs(
          maker === "the first release" ? RELEASE : [],
          `made by ${maker} keeps every live entry of ${size} bytes while expired ones can go`,
        ),
        async () => {
          using segment = Segment.temp();
          if (maker === "the first release") {
            const old = await importReleased();
            using theirs = old.Segment.open(segment.name);
            old.SharedCache.open(theirs, "c", { maxBytes: MiB });
          }
          const [cache, value] = [SharedCache.open(segment, "c", { maxBytes: MiB }), new Uint8Array(size)];
          const fits = fillWithExpiring(cache, value);
          await sleep(420);
          await until(() => [...cache.keys()].length === 0, "all have expired");
          const { evictions } = cache.stats();
          const keys = Array.from({ length: Math.floor(fits * 0.95) }, (_, index) => `new ${index}`);
          for (const key of keys) cache.set(key, value, { ttl });
          assert.deepEqual(keys.filter((key) => !cache.has(key)), []);
          assert.equal(cache.stats().evictions, evictions);
          assert.deepEqual(segment.verify(), []);
        },
      );
    }
  }

  it("finds the few entries that have expired among many that have not", async () => {
    using segment = Segment.temp();
    const [cache, value] = [SharedCache.open(segment, "c", { maxBytes: 4 * MiB }), new Uint8Array(100)];
    const key = (index) => `key ${String(index).padStart(6)}`;
    cache.set(key(0), value);
    const fits = Math.floor(4 * MiB / cache.stats().bytes);
    for (let index = 1; index < fits; index++) cache.set(key(index), value, { ttl: 3_600_000 });
    for (let index = 1; index <= 50; index++) cache.set(key(index * 300), value, { ttl: 1 });
    await sleep(5);
    for (let index = 0; index < 50; index++) cache.set(key(fits + index), value);
    assert.deepEqual([cache.stats().evictions, [...cache.keys()].length], [0, fits]);
    cache.set(key(fits + 50), value);
    assert.equal(cache.stats().evictions, 1);
  });
});

describe("a write that the segment refuses", () => {
  const large = new Uint8Array(4 * MiB);

  for (const neighbour of ["nothing else", "another cache", "borrowed values"]) {
    it(`costs no entry at any size, beside ${neighbour}`, () => {
      const outcomes = { refused: 0, accepted: 0 };
      for (let size = 2_000_000; size <= 4_150_000; size += 50_000) {
        using segment = Segment.temp({ size: 4 * MiB });
        const cache = SharedCache.open(segment, "pages", { maxBytes: 4 * MiB });
        const other = neighbour === "another cache" ? SharedCache.open(segment, "other", { maxBytes: MiB }) : null;
        for (let index = 0; index < 800; index++) {
          cache.set(`k${index}`, large.subarray(0, 1000));
          if (index % 4 === 0) other?.set(`k${index}`, large.subarray(0, 1000));
          if (index % 100 === 0 && neighbour === "borrowed values") cache.borrow(`k${index}`);
        }
        try {
          cache.set("large", large.subarray(0, size));
          outcomes.accepted++;
          assert.equal(cache.get("large").length, size);
        } catch (error) {
          shmError("OUT_OF_MEMORY")(error);
          outcomes.refused++;
          assert.equal(cache.stats().entries, 800, `${size} bytes`);
        }
      }
      assert.ok(outcomes.refused > 0 && outcomes.accepted > 0, JSON.stringify(outcomes));
    });
  }

  it("costs no entry when every value that could make room is borrowed", () => {
    using segment = Segment.temp({ size: 256 * KiB });
    const cache = SharedCache.open(segment, "c", { maxBytes: 256 * KiB });
    for (let index = 0; index < 100; index++) {
      cache.set(`k${index}`, large.subarray(0, 1000));
      cache.borrow(`k${index}`);
    }
    while (segment.tryAlloc(1000) !== null);
    assert.throws(() => cache.set("more", large.subarray(0, 1000)), shmError("OUT_OF_MEMORY"));
    assert.equal(cache.stats().entries, 100);
  });
});
