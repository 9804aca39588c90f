// Where an object and a view for each block cost more than the JavaScript heap does.

import { Buffer } from "node:buffer";
import { BufferPool, Segment } from "shmpool";
import { type Comparison, IS_BUN, showSize } from "../support/comparison.ts";
import type { Suite } from "../support/suites.ts";

const BATCH = 1 << 12;

/** Every block or array lands here, so that the JIT cannot leave out making it. */
const escaped: object[] = [{}];

function small(size: number): Comparison {
  const segment = Segment.temp();
  return {
    title: `Allocate ${showSize(size)} with a view, write a byte, release`,
    batch: BATCH,
    contenders: [{
      name: "segment.alloc",
      run() {
        for (let step = 0; step < BATCH; step++) {
          const block = escaped[0] = segment.alloc(size);
          block.bytes[step & 15] = step;
          block.release();
        }
        return escaped.length;
      },
    }, {
      name: "new Uint8Array",
      run() {
        for (let step = 0; step < BATCH; step++) (escaped[0] = new Uint8Array(size))[step & 15] = step;
        return escaped.length;
      },
    }, {
      name: "Buffer.allocUnsafe",
      run() {
        for (let step = 0; step < BATCH; step++) (escaped[0] = Buffer.allocUnsafe(size))[step & 15] = step;
        return escaped.length;
      },
    }],
    close: () => segment.close(),
  };
}

/** More live blocks than the library keeps views for at first. */
function many(): Comparison {
  const count = 1 << 15;
  const segment = Segment.temp();
  const blocks = Array.from({ length: count }, () => segment.alloc(64));
  const arrays = blocks.map(() => new Uint8Array(64));
  return {
    title: "Replace each of 32,768 live blocks of 64 B, with a view",
    batch: count,
    contenders: [{
      name: "segment.alloc",
      run() {
        for (let step = 0; step < count; step++) {
          blocks[step].release();
          (blocks[step] = segment.alloc(64)).bytes[0] = step;
        }
        return blocks[1].bytes[0];
      },
    }, {
      name: "new Uint8Array",
      limit: IS_BUN ? 5 : 1,
      run() {
        for (let step = 0; step < count; step++) (arrays[step] = new Uint8Array(64))[0] = step;
        return arrays[1][0];
      },
    }],
    close: () => segment.close(),
  };
}

function disposal(): Comparison {
  const pool = BufferPool.create();
  return {
    title: "Give a pooled buffer back by using",
    batch: BATCH,
    contenders: [{
      name: "using",
      run() {
        for (let step = 0; step < BATCH; step++) {
          using buffer = escaped[0] = pool.acquireSync(BATCH);
          buffer.bytes[step] = step;
        }
        return escaped.length;
      },
    }, {
      name: "release()",
      run() {
        for (let step = 0; step < BATCH; step++) {
          const buffer = escaped[0] = pool.acquireSync(BATCH);
          buffer.bytes[step] = step;
          buffer.release();
        }
        return escaped.length;
      },
    }],
    close: () => pool.close(),
  };
}

export const comparisons: Suite["comparisons"] = [
  ...[16, 64, 1024].map((size) => () => small(size)),
  many,
  disposal,
];
