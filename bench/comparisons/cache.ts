// SharedCache beside LMDB and Redis, with 10,000 keys and 256-byte values, and its hit rate beside an LRU.

import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { LRUCache } from "lru-cache";
import { Segment, SharedCache } from "shmpool";
import { drawKeys, keyFor, makeKeys, OPENERS, startRedis, VALUE, type Work } from "../support/caches.ts";
import { startChild } from "../support/child.ts";
import { type Comparison, type Contender, type Figure, IS_BUN } from "../support/comparison.ts";
import type { Suite } from "../support/suites.ts";

const KEY_COUNT = 10_000;
const KEYS = makeKeys(KEY_COUNT);
const BATCH = 2000;

interface Entrant {
  kind: string;
  name: string;
  location: string;
  operation: string;
  target?: number;
}

/** Takes turns through the batches, so that all the keys are used. */
function rotating(run: (keys: string[]) => number | Promise<number>, keys: string[]): Contender["run"] {
  const batches = Array.from({ length: Math.min(keys.length / 500, 250) }, () => drawKeys(BATCH, keys));
  let next = 0;
  return () => run(batches[next++ % batches.length]);
}

async function versus(operation: "get" | "getInto" | "set", processes: 1 | 2): Promise<Comparison> {
  const segment = Segment.temp();
  const folder = mkdtempSync(`${tmpdir()}/shmpool-bench-`);
  const server = operation === "get" ? await startRedis() : null;
  const lmdb = { kind: "lmdb", location: folder };
  const peers: Record<typeof operation, Entrant[]> = {
    get: [
      { ...lmdb, name: "lmdb getBinaryFast", operation: "get" },
      { ...lmdb, name: "lmdb getBinary", operation: "getCopy", target: IS_BUN ? 5 : 3 },
    ],
    getInto: [{ ...lmdb, name: "lmdb getBinaryFast", operation: "get", target: 5 }],
    set: [{ ...lmdb, name: "lmdb putSync", operation: "set", target: 15 }],
  };
  const entrants = [
    { kind: "shmpool", name: `cache.${operation}`, location: segment.name, operation },
    ...peers[operation],
  ];
  if (server !== null) {
    entrants.push({ kind: "redis", name: "Redis on loopback", location: server.url, operation, target: 100 });
  }
  const works = new Map<string, Work>();
  for (const { kind, location } of entrants) if (!works.has(kind)) works.set(kind, await OPENERS[kind](location));
  for (const work of works.values()) await work.operations.set(KEYS);
  return {
    title: `Cache: ${operation}, ${processes === 1 ? "one process" : "while a second process does the same"}`,
    batch: BATCH,
    missing: operation === "get" && server === null ? "Redis: apt-get install redis-server" : undefined,
    contenders: entrants.map(({ kind, name, location, operation, target }: Entrant) => ({
      name,
      target,
      run: rotating(works.get(kind)!.operations[operation], KEYS),
      beside: processes === 1 ? undefined : () => startChild("useCache", kind, location, operation, KEY_COUNT),
    })),
    async close() {
      for (const work of works.values()) await work.close();
      await server?.stop();
      segment.close();
      rmSync(folder, { recursive: true });
    },
  };
}

/** The same 10,000 keys in a cache of a million show the cost of size apart from the CPU's cache misses. */
async function scaling(operation: "getInto" | "set"): Promise<Comparison> {
  const [small, large] = [Segment.temp(), Segment.temp({ size: 2 ** 31 })];
  const works: Work[] = [];
  for (const [segment, count] of [[small, KEY_COUNT], [large, 1_000_000]] as const) {
    const cache = SharedCache.open(segment, "bench", { maxBytes: count * 512 });
    for (let index = 0; index < count; index++) cache.set(keyFor(index), VALUE);
    works.push(await OPENERS.shmpool(segment.name));
  }
  return {
    title: `Cache: ${operation} on 10,000 of 1,000,000 keys`,
    batch: BATCH,
    contenders: [
      { name: "10,000 of 1,000,000", run: rotating(works[1].operations[operation], KEYS) },
      { name: "a cache of 10,000", run: rotating(works[0].operations[operation], KEYS) },
      { name: "all 1,000,000 keys", run: rotating(works[1].operations[operation], makeKeys(1_000_000)) },
    ],
    close: () => [...works, small, large].forEach((open) => open.close()),
  };
}

/** A million requests for 100,000 keys by Zipf's law, and after each 50,000 a scan of 10,000 new ones. */
function zipfWithScans(exponent: number): string[] {
  let sum = 0;
  const bounds = Float64Array.from({ length: 100_000 }, (_, rank) => sum += (rank + 1) ** -exponent);
  const trace: string[] = [];
  for (let request = 0; request < 1_000_000; request++) {
    const point = Math.random() * sum;
    let low = 0;
    for (let high = bounds.length - 1; low < high;) {
      bounds[low + high >> 1] < point ? low = (low + high >> 1) + 1 : high = low + high >> 1;
    }
    trace.push(keyFor(low));
    if (request % 50_000 === 0) { for (let step = 0; step < 10_000; step++) trace.push(`scan:${request + step}`); }
  }
  return trace;
}

function* hitRates(): Generator<Figure> {
  for (const [exponent, entries] of [[1, 10_000], [1, 1000], [0.7, 10_000]]) {
    using segment = Segment.temp();
    const probe = SharedCache.open(segment, "probe", { maxBytes: 1024 });
    probe.set(keyFor(0), VALUE);
    const cache = SharedCache.open(segment, "bench", { maxBytes: entries * probe.stats().bytes });
    const lru = new LRUCache<string, Uint8Array>({ max: entries });
    const target = new Uint8Array(VALUE.length);
    const trace = zipfWithScans(exponent);
    let lruHits = 0;
    for (const key of trace) {
      if (cache.getInto(key, target) === undefined) cache.set(key, VALUE);
      if (lru.get(key) === undefined) lru.set(key, VALUE);
      else lruHits++;
    }
    const { hits, entries: held } = cache.stats();
    if (held !== entries) throw new Error(`The cache holds ${held} entries and not ${entries}`);
    const percent = (count: number): string => `${(100 * count / trace.length).toFixed(1)} %`;
    yield {
      name: `Hit rate, Zipf ${exponent} with scans, ${entries.toLocaleString("en")} entries`,
      value: `${percent(hits)}, lru-cache ${percent(lruHits)}`,
      verdict: { target: "no lower", met: hits >= lruHits },
    };
  }
}

export const comparisons: Suite["comparisons"] = [
  ...(["get", "getInto", "set"] as const).flatMap((
    operation,
  ) => [() => versus(operation, 1), () => versus(operation, 2)]),
  () => scaling("getInto"),
  () => scaling("set"),
];
export const figures: Suite["figures"] = [hitRates];
