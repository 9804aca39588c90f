import * as today from "../mod.ts";
import { go, play, report } from "./support/peer.ts";
import { importReleased } from "./support/released.ts";

await play({
  /** Takes over the parked buffers, and keeps them until it is told to go on or is killed. */
  async holdAsReleased({ name, handles }) {
    const { Segment } = await importReleased();
    using segment = Segment.open(name);
    const blocks = handles.map((handle) => segment.adopt(handle));
    report(segment.verify());
    await go();
    for (const block of blocks) block.release();
    report(segment.verify());
    await go();
  },

  async recoverAsReleased({ name }) {
    const { Segment } = await importReleased();
    using segment = Segment.open(name);
    return { problems: segment.verify(), blocks: segment.stats().blocks };
  },

  /** Takes buffers from the pool beside today's processes, and checks that nobody else writes to them. */
  async churnAsReleased({ name, sizes }) {
    const { BufferPool, Segment } = await importReleased();
    using segment = Segment.open(name);
    using pool = BufferPool.open(segment, "pool");
    let overwritten = 0;
    for (let round = 0; round < 3000; round++) {
      using buffer = pool.acquireSync(sizes[round % sizes.length]);
      const head = buffer.bytes.subarray(0, 100).fill(round);
      if (round % 100 === 0) pool.trim();
      if (head.some((byte) => byte !== (round & 0xff))) overwritten++;
    }
    return { overwritten, kinds: pool.stats().kinds };
  },

  /** Puts another pool, with its own settings, in the record of this one. */
  async replaceAsReleased({ name, options }) {
    const { BufferPool, Segment } = await importReleased();
    using segment = Segment.open(name);
    BufferPool.remove(segment, "pool");
    BufferPool.open(segment, "pool", options).close();
    return segment.verify();
  },

  churn({ name, sizes }) {
    const pool = today.BufferPool.open(today.Segment.open(name), "pool");
    const kept = sizes.map((size) => pool.detach(pool.acquireSync(size)));
    report("started");
    for (let round = 0; round < 50_000_000; round++) {
      kept.push(pool.detach(pool.acquireSync(sizes[round % sizes.length])));
      kept.at(-1).bytes.fill(0xee, 0, 100);
      pool.acquireSync(sizes.at(-1)).release();
      kept.shift().release();
    }
  },
});
