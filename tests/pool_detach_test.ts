import { BufferPool, Channel, Segment } from "../mod.ts";
import { assert, assertSound, describe, isPending, it, KiB, MiB, shmError, sleep } from "./support/harness.ts";
import { needs, RELEASE } from "./support/needs.ts";
import { OTHER_RUNTIME, Peer, THIS_RUNTIME } from "./support/processes.ts";
import { releasedPeer } from "./support/released.ts";

const PEERS = new URL("pool_detach_peers.ts", import.meta.url);
/** One that shares its span, one that is a span, and one above the largest class. */
const SIZES = [100, 256 * KiB, 3 * MiB];
const OPTIONS = { sizes: [128, 256 * KiB], maxBuffers: 2 };

function roomOf(pool, size = 100) {
  const buffers = pool.tryAcquireMany(100, size);
  for (const buffer of buffers) buffer.release();
  return buffers.length;
}

describe("BufferPool.detach()", () => {
  it("keeps the memory where it is, and gives the allowance back once", () => {
    using segment = Segment.temp();
    using pool = BufferPool.open(segment, "pool", OPTIONS);
    for (const size of SIZES) {
      const buffer = pool.acquireSync(size, { kind: "frames" });
      const { bytes } = buffer;
      assert.equal(roomOf(pool), 1);
      assert.equal(pool.detach(pool.detach(buffer)), buffer);
      bytes.fill(7);
      assert.equal(roomOf(pool), 2);
      const { inUse, inUseBytes, kinds } = pool.stats();
      assert.deepEqual([inUse, inUseBytes, kinds, buffer.bytes.at(-1)], [0, 0, {}, 7]);
      assertSound(segment, 1);
      buffer.release();
      assert.equal(roomOf(pool), 2);
    }
    assertSound(segment);
  });

  it("lifts maxBytes, also for the buffers that next have the slot", () => {
    using pool = BufferPool.create({ sizes: [1000], maxBytes: 3000 });
    for (let round = 0; round < 300; round++) {
      using kept = pool.detach(pool.acquireSync(10));
      assert.equal(roomOf(pool), 3, `beside ${kept.handle}`);
    }
    const kept = Array.from({ length: 20_000 }, () => pool.detach(pool.tryAcquire(10)));
    assert.deepEqual([roomOf(pool), pool.stats().inUse], [3, 0]);
    assertSound(pool.segment, kept.length);
  });

  it("wakes a request and a drain elsewhere, when a receiver detaches a slice", async () => {
    using segment = Segment.temp();
    using other = Segment.open(segment.name);
    using pool = BufferPool.open(segment, "pool", { maxBuffers: 1 });
    using same = BufferPool.open(other, "pool");
    {
      using buffer = pool.acquireSync(100);
      Channel.open(segment, "out").sendSync(buffer.slice(10));
    }
    const waiting = pool.acquire(100);
    assert.ok(await isPending(waiting));
    using _slice = same.detach(Channel.open(other, "out").receiveSync());
    using second = await waiting;
    const draining = pool.drain();
    assert.ok(await isPending(draining));
    pool.detach(second);
    await draining;
  });

  it("leaves nothing large idle in the pool, and outlives the pool", () => {
    using segment = Segment.temp();
    using pool = BufferPool.open(segment, "pool");
    pool.detach(pool.acquireSync(MiB)).release();
    assert.equal(pool.stats().idleBytes, 0);
    const kept = pool.detach(pool.acquireSync(100));
    kept.bytes.fill(9);
    pool.close();
    BufferPool.remove(segment, "pool");
    assert.equal(kept.bytes[99], 9);
    kept.release();
    using next = BufferPool.open(segment, "pool", OPTIONS);
    assert.equal(roomOf(next), 2);
    assertSound(segment);
  });

  it("refuses what is not its buffer", () => {
    using segment = Segment.temp();
    using pool = BufferPool.open(segment, "pool");
    using foreign = BufferPool.create();
    const released = pool.acquireSync(1);
    released.release();
    for (
      const block of [segment.alloc(1), BufferPool.open(segment, "other").acquireSync(1), foreign.acquireSync(1), 1]
    ) {
      assert.throws(() => pool.detach(block), TypeError);
    }
    assert.throws(() => pool.detach(released), shmError("CLOSED"));
  });

  it("keeps the limit exact when processes are killed as they detach", async () => {
    using segment = Segment.temp();
    using pool = BufferPool.open(segment, "pool", OPTIONS);
    using _own = pool.detach(pool.acquireSync(100));
    for (const [round, runtime] of [THIS_RUNTIME, OTHER_RUNTIME, THIS_RUNTIME].entries()) {
      await using peer = new Peer(runtime, PEERS, "churn", { name: segment.name, sizes: [100, 100] });
      await peer.next();
      for (let look = 0; look < 2000; look++) assert.ok(roomOf(pool) <= 2);
      await sleep(round);
      await peer.kill();
      assert.equal(roomOf(pool), 2);
      segment.recover();
      assertSound(segment, 1);
    }
  });

  for (const ending of ["frees", "dies with"]) {
    it(needs(RELEASE, `keeps the limit exact when the first release ${ending} detached buffers`), async () => {
      using segment = Segment.temp();
      using pool = BufferPool.open(segment, "pool", OPTIONS);
      const handles = SIZES.map((size) => pool.detach(pool.acquireSync(size)).transfer());
      assert.equal(roomOf(pool), 2);
      await using peer = releasedPeer(OTHER_RUNTIME, PEERS, "holdAsReleased", { name: segment.name, handles });
      assert.deepEqual([await peer.next(), roomOf(pool)], [[], 2]);
      if (ending === "frees") {
        peer.go();
        assert.deepEqual([await peer.next(), roomOf(pool)], [[], 2]);
      }
      await peer.kill();
      await using recoverer = releasedPeer(THIS_RUNTIME, PEERS, "recoverAsReleased", { name: segment.name });
      assert.deepEqual(await recoverer.result(), { problems: [], blocks: 0 });
      assert.equal(roomOf(pool), 2);
      assertSound(segment);
    });
  }

  it(needs(RELEASE, "is recovered by the first release after a kill"), async () => {
    using segment = Segment.temp();
    using pool = BufferPool.open(segment, "pool", OPTIONS);
    await using peer = new Peer(OTHER_RUNTIME, PEERS, "churn", { name: segment.name, sizes: SIZES });
    await peer.next();
    await peer.kill();
    await using recoverer = releasedPeer(THIS_RUNTIME, PEERS, "recoverAsReleased", { name: segment.name });
    assert.deepEqual([await recoverer.result(), roomOf(pool)], [{ problems: [], blocks: 0 }, 2]);
  });
});

describe("BufferPool's keepOversize", () => {
  it("frees what is above the largest class on release, whoever releases it", () => {
    for (const keepOversize of [undefined, false]) {
      using segment = Segment.temp();
      using stranger = Segment.open(segment.name);
      using pool = BufferPool.open(segment, "pool", { sizes: [MiB], keepOversize });
      pool.acquireSync(MiB).release();
      for (const size of [2, 3]) pool.acquireSync(size * MiB).release();
      for (const size of [4, 6]) stranger.adopt(pool.acquireSync(size * MiB).transfer()).release();
      assert.equal(pool.stats().idleBytes, (keepOversize === false ? 1 : 16) * MiB);
      assert.equal(segment.stats().committed < 3 * MiB, keepOversize === false);
      assertSound(segment);
    }
  });

  it(needs(RELEASE, "shares its pool with the first release, which recovers from a kill"), async () => {
    using segment = Segment.temp();
    using pool = BufferPool.open(segment, "pool", { ...OPTIONS, maxBuffers: 8, keepOversize: false });
    const input = { name: segment.name, sizes: SIZES };
    await using current = new Peer(THIS_RUNTIME, PEERS, "churn", input);
    await current.next();
    await using released = releasedPeer(OTHER_RUNTIME, PEERS, "churnAsReleased", input);
    assert.deepEqual(await released.result(), { overwritten: 0, kinds: {} });
    await current.kill();
    await using recoverer = releasedPeer(THIS_RUNTIME, PEERS, "recoverAsReleased", input);
    assert.deepEqual([await recoverer.result(), roomOf(pool)], [{ problems: [], blocks: 0 }, 8]);
    assertSound(segment);
  });

  it(needs(RELEASE, "is not inherited by a pool that the first release makes in its place"), async () => {
    using segment = Segment.temp();
    {
      using first = BufferPool.open(segment, "pool", { ...OPTIONS, keepOversize: false });
      first.detach(first.acquireSync(100)).release();
    }
    await using peer = releasedPeer(THIS_RUNTIME, PEERS, "replaceAsReleased", { name: segment.name, options: OPTIONS });
    assert.deepEqual(await peer.result(), []);
    using pool = BufferPool.open(segment, "pool", { keepOversize: true });
    pool.acquireSync(3 * MiB).release();
    assert.deepEqual([pool.stats().idleBytes, roomOf(pool)], [3 * MiB, 2]);
  });

  it("is stored with the pool, and not inherited by the next", () => {
    using segment = Segment.temp();
    BufferPool.open(segment, "pool", { keepOversize: false }).close();
    const open = () => BufferPool.open(segment, "pool", { keepOversize: true }).close();
    assert.throws(open, shmError("INCOMPATIBLE", /keepOversize is true here but false/));
    BufferPool.remove(segment, "pool");
    open();
  });
});
