import * as current from "../../mod.ts";
import { assert, describe, it, KiB, MiB, sleep } from "../support/harness.ts";
import { needs, RELEASE, SIGNALS } from "../support/needs.ts";
import { OTHER_RUNTIME, Peer, THIS_RUNTIME } from "../support/processes.ts";
import { importReleased, releasedPeer } from "../support/released.ts";

const { BufferPool, Segment, SharedCache } = current;
const PEERS = new URL("./ledgers_peers.ts", import.meta.url);

describe(needs(SIGNALS, "a process that is stopped in the middle of a sum"), () => {
  it("neither evicts from a cache that is nearly empty, nor is refused by a pool that has room", async () => {
    using segment = Segment.temp();
    const cache = SharedCache.open(segment, "cache", { maxBytes: MiB });
    BufferPool.open(segment, "pool", { maxBuffers: 3 });
    await using writer = new Peer(THIS_RUNTIME, PEERS, "write", { name: segment.name });
    await writer.next();
    await using seesaw = new Peer(OTHER_RUNTIME, PEERS, "seesaw", { name: segment.name });
    await seesaw.next();
    for (let index = 0; index < 100; index++) cache.set(`keep ${index}`, "x");
    for (let round = 0; round < 200; round++) {
      writer.signal("SIGSTOP");
      await sleep(1);
      writer.signal("SIGCONT");
      await sleep(1);
    }
    cache.set("stop", "");
    assert.equal(await writer.result(), "done");
    assert.equal(cache.stats().evictions, 0);
  });
});

describe("SharedCache.getInto", () => {
  it("copies a large value whole while a peer replaces it without pause", async () => {
    using segment = Segment.temp();
    const cache = SharedCache.open(segment, "cache", { maxBytes: 64 * MiB });
    await using writer = new Peer(OTHER_RUNTIME, PEERS, "replace", { name: segment.name });
    await writer.next();
    const target = new Uint8Array(16 * MiB);
    for (let round = 0; round < 20; round++) {
      assert.equal(cache.getInto("frame", target.fill(0)), target.length);
      assert.ok(target[0] !== 0 && !target.includes(3 - target[0]) && !target.includes(0));
    }
    // A read that starves ends only when the writer does.
    writer.signal("SIGKILL");
    assert.equal((await writer.exited).signal, "SIGKILL");
  });
});

describe("a pool's limit", () => {
  for (const release of ["this release", "the first release"]) {
    it(
      needs(
        release === "the first release" ? RELEASE : [],
        `counts a latecomer of ${release}, and what one returns without opening the pool`,
      ),
      async () => {
        const other = release === "this release" ? current : await importReleased();
        using segment = Segment.temp();
        const pool = BufferPool.open(segment, "pool", { maxBuffers: 2 });
        let held = pool.tryAcquire(100);
        using taker = other.Segment.open(segment.name);
        assert.notEqual(other.BufferPool.open(taker, "pool").tryAcquire(100), null);
        assert.equal(pool.tryAcquire(100), null);

        for (const acquire of [() => pool.tryAcquire(100), () => pool.acquire(100), () => pool.acquireSync(100)]) {
          const handle = held.transfer();
          assert.equal(pool.tryAcquire(100), null);
          const stranger = other.Segment.open(segment.name);
          stranger.adopt(handle).release();
          held = await acquire();
          assert.notEqual(held, null);
          stranger.close();
        }
      },
    );
  }
});

describe(needs(RELEASE, "two releases on one segment"), () => {
  for (const maker of ["this release", "the first release"]) {
    it(`share a cache, a pool and names that ${maker} made, and recover from each other's deaths`, async () => {
      const libraries = [current, await importReleased()];
      if (maker !== "this release") libraries.reverse();
      using made = libraries[0].Segment.temp();
      const cache = libraries[0].SharedCache.open(made, "cache", { maxBytes: 256 * KiB });
      const pool = libraries[0].BufferPool.open(made, "pool", { maxBuffers: 2 });
      const start = (release) => releasedPeer(THIS_RUNTIME, PEERS, "churn", { name: made.name, release });
      for (let round = 0; round < 6; round++) {
        await using newer = start("this");
        await using older = start("first");
        await Promise.all([newer.next(), older.next()]);
        for (const peer of round % 2 === 0 ? [newer, older] : [older, newer]) {
          await sleep(40);
          peer.signal("SIGKILL");
          assert.equal((await peer.exited).signal, "SIGKILL", peer.stderr);
          libraries[round >> 1 & 1].Segment.open(made.name).close();
        }
        for (const library of libraries) {
          using checker = library.Segment.open(made.name);
          assert.deepEqual(checker.verify(), []);
        }
        const buffers = [pool.tryAcquire(100), pool.tryAcquire(100), pool.tryAcquire(100)];
        assert.deepEqual(buffers.map((buffer) => buffer !== null), [true, true, false]);
        for (const buffer of buffers) buffer?.release();
        assert.ok(cache.stats().bytes <= cache.maxBytes + 6 * KiB);
      }
    });
  }

  it("agree on names in long buckets, whichever of them changed those", async () => {
    using ours = Segment.temp();
    using theirs = (await importReleased()).Segment.open(ours.name);
    const segments = [ours, ours, theirs];
    const blocks = segments.map((segment, index) => segment.allocFrom(`${index}`));
    const expected = new Map();
    for (let step = 0; step < 120_000; step++) {
      const [who, name] = [step % 3, `name ${step * step % 60_013 + step % 2 * 60_013}`];
      if (step % 5 === 4) assert.equal(segments[who].unpublish(name), expected.delete(name));
      else segments[who].publish(name, blocks[who]), expected.set(name, blocks[who].handle);
    }
    assert.ok(expected.size > 30_000);
    for (const segment of [ours, theirs]) {
      for (const [name, handle] of expected) {
        using found = segment.lookup(name);
        assert.equal(found.handle, handle);
      }
      assert.deepEqual(segment.verify(), []);
    }
  });
});
