// Caches in the chaos: one that is always evicting, and one with a single counter that must stay exact.

import { SharedCache } from "../../../mod.ts";
import { demand, tolerate } from "./actor.ts";
import { isIntact, write } from "./payload.ts";

const BYTES_MAX = 1 << 17;
/** Small enough that the writes of all runners fit at once. */
const VALUE_SIZE_MAX = BYTES_MAX / 8;
const KEY_COUNT = 300;
const FULL = ["OUT_OF_MEMORY"];

const openValues = (segment) => SharedCache.open(segment, "values", { maxBytes: BYTES_MAX });
export const openCounter = (segment) => SharedCache.open(segment, "counter", { maxBytes: 1 << 14 });

export function caches(actor) {
  const { segment, random, logbook } = actor;
  const cache = openValues(segment);
  const size = () => Math.min(actor.size(), VALUE_SIZE_MAX);
  const lifetime = () => random.oneIn(4) ? { ttl: random.below(5) } : undefined;
  const withKey = (action) => () => {
    const number = random.below(random.oneIn(2) ? 4 : KEY_COUNT);
    return tolerate(FULL, () => action(`${number}`));
  };
  let borrowed = null;

  /** A value vouches for its key too. */
  function fill(key, bytes = new Uint8Array(size())) {
    write(wordsOf(bytes), Number(key), random.below(2 ** 20), actor.runner);
    return bytes;
  }
  function check(key, bytes) {
    if (bytes !== undefined && !isIntact(wordsOf(bytes), Number(key))) logbook.fault("torn");
    return bytes;
  }
  function setBlock(key) {
    using block = segment.alloc(size(), { zero: false });
    fill(key, block.bytes);
    cache.set(key, block, lifetime());
  }
  function borrow(key) {
    if (borrowed !== null) check(borrowed.key, borrowed.block.bytes);
    borrowed?.block.release();
    const block = cache.borrow(key);
    borrowed = block ? { key, block } : null;
  }
  /** All peers load one key, and each signs the logbook for as long as its loader runs. */
  async function load() {
    async function loader(key) {
      const loadNumber = logbook.tally("loads");
      await new Promise((resolve) => setTimeout(resolve, 0));
      if (logbook.total("loads") !== loadNumber) logbook.fault("trespassed");
      return fill(key);
    }
    const key = `${KEY_COUNT}`;
    const value = await tolerate(["TIMEOUT", ...FULL], () => cache.getOrLoad(key, loader, { timeout: 1, ttl: 1 }));
    check(key, value ?? undefined);
  }
  function measure() {
    const { bytes } = cache.stats();
    demand(bytes <= BYTES_MAX, `the cache holds ${bytes} bytes`);
  }
  return {
    steps: [
      [16, withKey((key) => cache.set(key, fill(key), lifetime()))],
      [4, withKey(setBlock)],
      [2, withKey((key) => cache.setIfAbsent(key, fill(key), lifetime()))],
      [4, withKey((key) => cache.compareAndSet(key, check(key, cache.get(key)), fill(key)))],
      [10, withKey((key) => check(key, cache.get(key)))],
      [4, withKey(borrow)],
      [2, withKey((key) => cache.delete(key))],
      [0.2, load],
      [1, measure],
      [0.02, () => cache.clear()],
    ],
    finish() {
      measure();
      for (const key of cache.keys()) check(key, cache.get(key));
      cache.clear();
      const { entries, bytes } = cache.stats();
      // Room that a dead writer had claimed and nobody gave back would make this evict.
      cache.set("small", "value");
      cache.set("large", new Uint8Array(BYTES_MAX / 2));
      const hasRoom = cache.has("small") && cache.has("large");
      SharedCache.remove(segment, "values");
      demand(entries === 0 && bytes === 0, `an empty cache counts ${entries} entries and ${bytes} bytes`);
      demand(hasRoom, "the cache has lost room");
    },
  };
}

function wordsOf({ buffer, byteOffset, length }) {
  return new Int32Array(buffer, byteOffset, length >> 2);
}

/** Every increment that has returned is in the count, and none that has not begun. */
export function counters(actor) {
  const { segment, logbook } = actor;
  const cache = openCounter(segment);
  function increment() {
    const floor = logbook.total("increments");
    logbook.tally("incrementsBegun");
    const count = tolerate(FULL, () => cache.increment("count"));
    if (count === null) return void logbook.tally("incrementsBegun", -1);
    if (count <= floor || count > logbook.total("incrementsBegun")) logbook.fault("miscounted");
    logbook.raise("increments", count);
  }
  return {
    steps: [[10, increment]],
    finish() {
      increment();
      SharedCache.remove(segment, "counter");
    },
  };
}
