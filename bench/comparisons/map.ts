// SharedMap beside LMDB and a private lru-cache, with 10,000 sessions of seven fields.

import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { open } from "lmdb";
import { LRUCache } from "lru-cache";
import { Segment, SharedMap } from "shmpool";
import { drawKeys, makeKeys } from "../support/caches.ts";
import { type Comparison, inTurns, IS_QUICK, type Measurement } from "../support/comparison.ts";
import type { Suite } from "../support/suites.ts";

const KEYS = makeKeys(10_000);
const BATCH = 2000;
const HOUR = 3_600_000;

interface Session {
  userId: number;
  name: string;
  email: string;
  roles: string[];
  createdAt: number;
  csrf: string;
  isAdmin: boolean;
}

const SESSIONS = KEYS.map((_, userId): Session => ({
  userId,
  name: `User ${userId}`,
  email: `user${userId}@example.com`,
  roles: ["reader", "writer"],
  createdAt: 1_700_000_000_000 + userId,
  csrf: crypto.randomUUID(),
  isAdmin: false,
}));

/** The three stores, each with every session. */
function openAll(ttl?: number) {
  const segment = Segment.temp();
  const path = mkdtempSync(`${tmpdir()}/shmpool-bench-`);
  const map = SharedMap.open<Session>(segment, "bench");
  const database = open<Session, string>({ path, noSync: true, sharedStructuresKey: Symbol.for("structures") });
  const lru = new LRUCache<string, Session>({ max: KEYS.length, ttl });
  KEYS.forEach((key, index) => {
    map.set(key, SESSIONS[index], { ttl });
    database.putSync(key, SESSIONS[index]);
    lru.set(key, SESSIONS[index]);
  });
  async function close(): Promise<void> {
    await database.close();
    segment.close();
    rmSync(path, { recursive: true });
  }
  return { map, database, lru, close };
}

/** Gives the next batch at each call, so that all the keys are used. */
function batches(): () => string[] {
  const all = Array.from({ length: 20 }, () => drawKeys(BATCH, KEYS));
  let next = 0;
  return () => all[next++ % all.length];
}

// One loop for each store, so that none shares a call site with another.
function readMap(map: SharedMap<Session>, keys: string[]): number {
  let sum = 0;
  for (const key of keys) sum += map.get(key)!.userId;
  return sum;
}

function readLmdb(database: { get(key: string): Session | undefined }, keys: string[]): number {
  let sum = 0;
  for (const key of keys) sum += database.get(key)!.userId;
  return sum;
}

function readLru(lru: LRUCache<string, Session>, keys: string[]): number {
  let sum = 0;
  for (const key of keys) sum += lru.get(key)!.userId;
  return sum;
}

function getUnchanged(ttl?: number): Comparison {
  const { map, database, lru, close } = openAll(ttl);
  const next = batches();
  return {
    title: `Map: get of an unchanged key${ttl === undefined ? "" : " with a ttl"}`,
    batch: BATCH,
    contenders: [
      { name: "map.get", run: () => readMap(map, next()) },
      { name: "lmdb get", target: 10, run: () => readLmdb(database, next()) },
      { name: "a private lru-cache", limit: 2, run: () => readLru(lru, next()) },
    ],
    close,
  };
}

function set(): Comparison {
  const { map, database, close } = openAll();
  const next = batches();
  return {
    title: "Map: set",
    batch: BATCH,
    contenders: [
      { name: "map.set", run: () => (next().forEach((key, index) => map.set(key, SESSIONS[index])), BATCH) },
      {
        name: "lmdb putSync",
        target: 5,
        run: () => (next().forEach((key, index) => database.putSync(key, SESSIONS[index])), BATCH),
      },
    ],
    close,
  };
}

/** Every key is written again, untimed, before each pass that reads them all in a random order. */
async function* getChanged(): AsyncGenerator<Measurement> {
  const { map, database, close } = openAll();
  const order = KEYS.map((key) => ({ key, rank: Math.random() })).sort((a, b) => a.rank - b.rank).map(({ key }) => key);
  const entrants = [
    {
      name: "map.get",
      write: () => KEYS.forEach((key, index) => map.set(key, SESSIONS[index])),
      read: () => readMap(map, order),
    },
    {
      name: "lmdb get",
      limit: 1,
      write: () => database.transactionSync(() => KEYS.forEach((key, index) => database.putSync(key, SESSIONS[index]))),
      read: () => readLmdb(database, order),
    },
  ];
  const passes = IS_QUICK ? 1 : 8;
  function measure({ write, read }: typeof entrants[number]): number {
    let elapsed = 0;
    for (let pass = 0; pass < passes; pass++) {
      write();
      const start = performance.now();
      read();
      elapsed += performance.now() - start;
    }
    return elapsed * 1e6 / passes / KEYS.length;
  }
  entrants.forEach(measure);
  const times = await inTurns(entrants, measure);
  await close();
  const series = entrants.map(({ name, limit }, index) => ({ name, limit, values: times[index] }));
  yield { title: "Map: get of a changed key", unit: "ns", series };
}

export const comparisons: Suite["comparisons"] = [() => getUnchanged(), () => getUnchanged(HOUR), set];
export const figures: Suite["figures"] = [getChanged];
