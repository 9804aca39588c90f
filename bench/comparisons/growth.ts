// Costs that should not grow: with the number of names, and with the attachments that have come and gone.

import { BufferPool, Segment, SharedCache } from "shmpool";
import { makeKeys, VALUE } from "../support/caches.ts";
import { type Comparison, inTurns, IS_QUICK, type Measurement } from "../support/comparison.ts";
import type { Suite } from "../support/suites.ts";

const DEPARTED_COUNT = 500;
const BATCH = 2000;

/** Nanoseconds to publish so many names in a new segment, look each up and remove it. */
function timeNames(count: number): number {
  using segment = Segment.temp();
  // A block takes 65,535 references.
  const blocks = Array.from({ length: 20 }, () => segment.alloc(8));
  const start = performance.now();
  for (let index = 0; index < count; index++) segment.publish(`name ${index}`, blocks[index % 20]);
  for (let index = 0; index < count; index++) segment.lookup(`name ${index}`)!.release();
  for (let index = 0; index < count; index++) {
    if (!segment.unpublish(`name ${index}`)) throw new Error("A name is lost");
  }
  return (performance.now() - start) * 1e6;
}

async function* names(): AsyncGenerator<Measurement> {
  timeNames(100_000);
  const [many, few] = await inTurns([1_000_000, 100_000], timeNames, IS_QUICK ? 1 : 5);
  yield {
    title: "Publish, look up and remove 1,000,000 names",
    unit: "ns",
    series: [{ name: "shmpool", values: many }, { name: "100,000 names", values: few, limit: 15 }],
  };
}

/** `prepare` gives the timed loop for a segment. */
function afterDepartures(what: string, prepare: (segment: Segment) => () => number): Comparison {
  const [used, fresh] = [Segment.temp(), Segment.temp()];
  for (const guest of Array.from({ length: DEPARTED_COUNT }, () => Segment.open(used.name))) {
    prepare(guest)();
    guest.close();
  }
  return {
    title: `${what}, after ${DEPARTED_COUNT} attachments have gone`,
    batch: BATCH,
    contenders: [{ name: "shmpool", run: prepare(used) }, { name: "a new segment", limit: 1.5, run: prepare(fresh) }],
    close: () => [used, fresh].forEach((segment) => segment.close()),
  };
}

function acquiring(segment: Segment): () => number {
  const pool = BufferPool.open(segment, "pool", { maxBuffers: 8 });
  return () => {
    let bytes = 0;
    for (let count = 0; count < BATCH; count++) {
      const buffer = pool.tryAcquire(4096)!;
      bytes += buffer.size;
      buffer.release();
    }
    return bytes;
  };
}

const KEYS = makeKeys(BATCH);

/** The cache holds a quarter of the keys, so nearly every write evicts. */
function evicting(segment: Segment): () => number {
  const cache = SharedCache.open(segment, "cache", { maxBytes: BATCH * 100 });
  return () => {
    for (const key of KEYS) cache.set(key, VALUE);
    return Number(cache.has(KEYS[BATCH - 1]));
  };
}

export const comparisons: Suite["comparisons"] = [
  () => afterDepartures("Acquire from a limited pool", acquiring),
  () => afterDepartures("Write to a full cache", evicting),
];
export const figures: Suite["figures"] = [names];
