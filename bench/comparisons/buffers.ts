// Get a buffer from a pool, write to it and let it go.

import { Buffer } from "node:buffer";
import { BufferPool } from "shmpool";
import { type Comparison, showSize } from "../support/comparison.ts";
import { libc } from "../support/libc.ts";
import type { Suite } from "../support/suites.ts";

const BATCH = 1 << 12;
const HUGE_SIZE = 500e6;

/** Every wrapper or array lands here, so that the JIT cannot leave out making it. */
const escaped: object[] = [{}];

const { abs } = libc;

/** The least that a pool behind an FFI can do: a call to get, an object, a view made earlier, a call to give back. */
class Floor {
  readonly #handle: number;
  readonly bytes: Uint8Array;

  constructor(views: Uint8Array[], size: number) {
    this.#handle = abs(size);
    this.bytes = views[this.#handle & 1];
  }

  release(): void {
    if (abs(this.#handle) === 0) throw new Error("The call gave nothing");
  }
}

function buffers(size: number): Comparison {
  const pool = BufferPool.create();
  const views = [new Uint8Array(size), new Uint8Array(size)];
  const freshBatch = Math.min(BATCH, (64 << 20) / size);
  return {
    title: `Pool: acquire ${showSize(size)}, write a byte, release`,
    batch: BATCH,
    contenders: [{
      name: "pool.acquireSync",
      run() {
        for (let step = 0; step < BATCH; step++) {
          const buffer = escaped[0] = pool.acquireSync(size);
          buffer.bytes[step] = step;
          buffer.release();
        }
        return escaped.length;
      },
    }, {
      name: "the floor",
      run() {
        for (let step = 0; step < BATCH; step++) {
          const buffer = escaped[0] = new Floor(views, size);
          buffer.bytes[step] = step;
          buffer.release();
        }
        return escaped.length;
      },
    }, {
      name: "new Uint8Array",
      target: size === 64 << 10 ? 120 : undefined,
      batch: freshBatch,
      run() {
        for (let step = 0; step < freshBatch; step++) (escaped[0] = new Uint8Array(size))[step] = step;
        return escaped.length;
      },
    }, {
      name: "Buffer.allocUnsafe",
      target: size === 64 << 10 ? 8 : undefined,
      batch: freshBatch,
      run() {
        for (let step = 0; step < freshBatch; step++) (escaped[0] = Buffer.allocUnsafe(size))[step] = step;
        return escaped.length;
      },
    }],
    close: () => pool.close(),
  };
}

function huge(): Comparison {
  const pool = BufferPool.create({ maxIdleBytes: 2 * HUGE_SIZE });
  let count = 0;
  return {
    title: "Get and fill 500 MB, repeatedly",
    batch: 1,
    contenders: [{
      name: "pool.acquireSync",
      run() {
        using buffer = pool.acquireSync(HUGE_SIZE);
        return buffer.bytes.fill(++count | 1)[count];
      },
    }, { name: "new Uint8Array", target: 5, run: () => new Uint8Array(HUGE_SIZE).fill(++count | 1)[count] }],
    close: () => pool.close(),
  };
}

export const comparisons: Suite["comparisons"] = [
  ...[4 << 10, 64 << 10, 1 << 20].map((size) => () => buffers(size)),
  huge,
];
