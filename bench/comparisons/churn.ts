// 256 live blocks of 32 to 543 bytes: free one at random and allocate one. Nobody touches the blocks.

import { Segment } from "shmpool";
import { type Comparison, type Contender, IS_BUN } from "../support/comparison.ts";
import { openLibrary } from "../support/libc.ts";
import type { Suite } from "../support/suites.ts";

const LIVE_COUNT = 256;
const BATCH = 1 << 14;

/** Drawn ahead, so that all do the same work and nobody pays for the dice. */
const dice = crypto.getRandomValues(new Uint32Array(BATCH));

type Allocator = [malloc: (size: number) => unknown, free: (pointer: unknown) => void];

/** Compiled afresh for each allocator, so that no call site sees two of them and both functions are constants. */
function loop([malloc, free]: Allocator, live: { [index: number]: unknown }): () => number {
  for (let index = 0; index < LIVE_COUNT; index++) live[index] = malloc(32);
  const body = `return function churn${loopCount++}() {
    for (let step = 0; step < ${BATCH}; step++) {
      const index = dice[step] & 255;
      free(live[index]);
      live[index] = malloc(32 + (dice[step] >>> 23));
    }
    return live[0] ? 1 : 0;
  }`;
  return new Function("malloc", "free", "live", "dice", body)(malloc, free, live, dice);
}

let loopCount = 0;

/** One contender for each way that the runtime has to carry an address. */
function throughFfi(peer: Omit<Contender, "run">, file: string, malloc: string, free: string): Contender[] {
  const ways = {
    pointer: IS_BUN ? new Float64Array(LIVE_COUNT) : [],
    u64: new BigUint64Array(LIVE_COUNT),
  };
  return Object.entries(ways).map(([way, live]) => {
    const symbols = openLibrary<Record<string, (value: unknown) => unknown>>(file, {
      [malloc]: { parameters: ["u32"], result: way },
      [free]: { parameters: [way], result: "void" },
    });
    return { ...peer, way, run: loop([symbols[malloc], symbols[free]], live) };
  });
}

/** It has no lock, so unlike the others it is safe for one thread only. */
async function inSharedArrayBuffer(): Promise<Contender[]> {
  // Not a literal, so that the rest is checked and runs without the package.
  const specifier = "@thi.ng/malloc";
  const { MemPool } = await import(specifier);
  return Object.entries({ defaults: {}, "no merging": { compact: false, split: false } }).map(([way, options]) => {
    const pool = new MemPool({ buf: new SharedArrayBuffer(16 << 20), ...options });
    const allocator: Allocator = [(size) => pool.malloc(size), (address) => pool.free(address)];
    return { name: specifier, way, run: loop(allocator, new Uint32Array(LIVE_COUNT)) };
  });
}

async function churn(): Promise<Comparison> {
  const segment = Segment.temp();
  const { raw } = segment;
  const handles = Float64Array.from({ length: LIVE_COUNT }, () => raw.alloc(32));
  const contenders: Contender[] = [{
    name: "raw.free + raw.alloc",
    run() {
      for (let step = 0; step < BATCH; step++) {
        const index = dice[step] & 255;
        raw.free(handles[index]);
        handles[index] = raw.alloc(32 + (dice[step] >>> 23));
      }
      return handles[0];
    },
  }];
  const peers = {
    "mimalloc: apt-get install libmimalloc-dev": () =>
      throughFfi({ name: "mimalloc", target: 1 }, "libmimalloc.so", "mi_malloc", "mi_free"),
    "glibc: apt-get install libc6": () => throughFfi({ name: "glibc", target: 1 }, "libc.so.6", "malloc", "free"),
    "@thi.ng/malloc: npm install": inSharedArrayBuffer,
  };
  const missing: string[] = [];
  for (const [advice, open] of Object.entries(peers)) {
    try {
      contenders.push(...await open());
    } catch (error) {
      console.error((error as Error).message);
      missing.push(advice);
    }
  }
  return {
    title: "Churn from JavaScript",
    batch: BATCH,
    contenders,
    missing: missing.join("; ") || undefined,
    roundTime: 150,
    close: () => segment.close(),
  };
}

export const comparisons: Suite["comparisons"] = [churn];
