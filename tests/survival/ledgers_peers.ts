// Peers that keep a cache's and a pool's ledgers moving, on this release or the first.

import * as current from "../../mod.ts";
import { assert, KiB, MiB } from "../support/harness.ts";
import { play, report } from "../support/peer.ts";

async function libraryOf(release) {
  return release === "first" ? await (await import("../support/released.ts")).importReleased() : current;
}

function* forAMinute() {
  for (let count = 0, end = Date.now() + 60_000; Date.now() < end; count++) yield count;
}

await play({
  /** Never has more than one value in the cache, or one buffer out of the pool. */
  seesaw({ name }) {
    const { BufferPool, Segment, SharedCache } = current;
    // The ledger that goes down is read first. Those between make a stop likely to fall before the other.
    const all = Array.from({ length: 100 }, () => Segment.open(name));
    const segments = [all.at(-1), all[0]];
    const caches = segments.map((segment) => SharedCache.open(segment, "cache"));
    const pools = segments.map((segment) => BufferPool.open(segment, "pool"));
    const value = new Uint8Array(16 * KiB);
    report("running");
    for (const _ of forAMinute()) {
      caches[0].set("job", value);
      caches[1].delete("job");
      const buffer = pools[0].tryAcquire(100);
      const reference = segments[1].retain(buffer.handle);
      buffer.release();
      reference.release();
    }
  },

  /** Goes on until it finds the key "stop". */
  write({ name }) {
    const segment = current.Segment.open(name);
    const [cache, pool] = [current.SharedCache.open(segment, "cache"), current.BufferPool.open(segment, "pool")];
    report("running");
    for (const _ of forAMinute()) {
      cache.set("mine", "x");
      cache.delete("mine");
      const buffer = pool.tryAcquire(100);
      assert.notEqual(buffer, null);
      buffer.release();
      if (cache.has("stop")) return "done";
    }
  },

  replace({ name }) {
    const segment = current.Segment.open(name);
    const cache = current.SharedCache.open(segment, "cache");
    const frames = [1, 2].map((shade) => segment.allocFrom(new Uint8Array(16 * MiB).fill(shade)));
    cache.set("frame", frames[0]);
    report("running");
    for (const count of forAMinute()) cache.set("frame", frames[count % 2]);
  },

  async churn({ name, release }) {
    const { BufferPool, Segment, SharedCache } = await libraryOf(release);
    const segment = Segment.open(name);
    const [cache, pool] = [SharedCache.open(segment, "cache"), BufferPool.open(segment, "pool")];
    const block = segment.alloc(8);
    report("running");
    for (const count of forAMinute()) {
      const key = count * 7919 % 500;
      cache.set(`k${key}`, new Uint8Array(10 * key).fill(key), count % 3 === 0 ? undefined : { ttl: count % 5 });
      const other = count % 500;
      const found = cache.get(`k${other}`);
      assert.ok(found === undefined || (found.length === 10 * other && found.every((byte) => byte === other % 256)));
      pool.tryAcquire(100)?.release();
      if (count % 2 === 0) segment.publish(`name ${count % 2000}`, block);
      else segment.unpublish(`name ${count * 31 % 2000}`);
    }
  },
});
