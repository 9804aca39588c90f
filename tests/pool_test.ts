import { BufferPool, Segment } from "../mod.ts";
import {
  assert,
  assertSound,
  describe,
  isPending,
  it,
  KiB,
  leavesOut,
  MiB,
  shmError,
  until,
} from "./support/harness.ts";
import { PROC } from "./support/needs.ts";
import { statusField } from "./support/system.ts";

const releaseAll = (buffers) => buffers.forEach((buffer) => buffer.release());
const resident = () => statusField("RssShmem") * KiB;

describe("BufferPool.open()", () => {
  it("joins with the stored options, and names a contradiction", () => {
    using segment = Segment.temp();
    using _first = BufferPool.open(segment, "pool", { sizes: [4096, 1024], maxBuffers: 1 });
    using second = BufferPool.open(segment, "pool", { sizes: [1024, 4096] });
    assert.equal(second.tryAcquireMany(5, 10).length, 1);
    const reopen = (options) => () => BufferPool.open(segment, "pool", options);
    assert.throws(reopen({ maxBuffers: 2 }), shmError("INCOMPATIBLE", /maxBuffers is 2 here but 1/));
    assert.throws(reopen({ sizes: [1] }), shmError("INCOMPATIBLE", /\[1\] here but \[1024, 4096\]/));
    assert.throws(reopen({ maxBytes: 5 }), shmError("INCOMPATIBLE", /5 here but Infinity/));
  });

  it("rejects misuse", async () => {
    using segment = Segment.temp();
    const open = (options) => () => BufferPool.open(segment, "pool", options);
    for (const options of [{ sizes: [] }, { sizes: [0] }, { maxBytes: 0 }, { maxBuffers: 1.5 }, { trimInterval: 0 }]) {
      assert.throws(open(options), RangeError);
    }
    for (const options of [null, { sizes: 5 }, { zero: "yes" }]) assert.throws(open(options), TypeError);
    assert.throws(() => BufferPool.open({}, "pool"), TypeError);
    using pool = open({ maxBytes: 1000 })();
    for (const size of [-1, NaN, 1001]) await assert.rejects(pool.acquire(size), RangeError);
    assert.throws(() => pool.tryAcquire(1, { kind: 5 }), TypeError);
    assert.equal(pool.acquireSync(1000).size, 1000);
  });

  it("takes 60 pools, and another once one is removed and its buffers are back", () => {
    using segment = Segment.temp();
    const pools = Array.from({ length: 60 }, (_, index) => BufferPool.open(segment, `pool ${index}`, { sizes: [100] }));
    const buffer = pools[7].acquireSync(100);
    const another = () => BufferPool.open(segment, "another", { sizes: [9000] });
    assert.ok(BufferPool.remove(segment, "pool 7"));
    pools[7].close();
    assert.throws(another, shmError("EXHAUSTED", /60/));
    buffer.release();
    const pool = another();
    assert.equal(pool.acquireSync(9000).bytes.length, 9000);
    assert.deepEqual([pool.stats().inUse, pool.stats().hits, pool.stats().misses], [1, 0, 1]);
    assertSound(segment, 1);
  });
});

describe("BufferPool.acquire()", () => {
  it("gives exactly the size asked, from the smallest class that holds it", () => {
    const sizes = [100, 110, 128, 129, 5000, 40_000, MiB];
    using pool = BufferPool.create({ sizes });
    for (const size of [0, 1, ...sizes.flatMap((size) => [size - 1, size, size + 1])]) {
      using buffer = pool.acquireSync(size);
      assert.deepEqual([buffer.size, buffer.bytes.length, buffer.state], [size, size, 1]);
      assert.equal(pool.stats().inUseBytes, sizes.find((limit) => limit >= size) ?? size);
    }
  });

  it("grows small classes a batch at a time and reuses buffers, oversize ones too", () => {
    using pool = BufferPool.create({ sizes: [4 * KiB] });
    releaseAll(pool.tryAcquireMany(17, 4 * KiB));
    assert.deepEqual(pool.stats(), {
      inUse: 0,
      inUseBytes: 0,
      idle: 32,
      idleBytes: 128 * KiB,
      hits: 15,
      misses: 2,
      kinds: {},
    });
    for (const size of [MiB, 2 * MiB, MiB, 2 * MiB]) pool.acquireSync(size).release();
    assert.deepEqual([pool.stats().hits, pool.stats().misses], [17, 4]);
  });

  it("zeroes only when asked", () => {
    for (const zero of [true, false]) {
      using pool = BufferPool.create({ zero });
      const first = pool.acquireSync(300);
      first.bytes.fill(6);
      first.release();
      assert.deepEqual(pool.acquireSync(300).bytes, new Uint8Array(300).fill(zero ? 0 : 6));
    }
  });

  it("counts bytes for each kind across attachments, for up to 64 kinds", () => {
    using pool = BufferPool.create({ sizes: [1024] });
    using other = Segment.open(pool.segment.name);
    BufferPool.open(other, pool.name).tryAcquireMany(2, 1000, { kind: "video" });
    for (const kind of ["video", "__proto__", undefined]) pool.acquireSync(1000, { kind });
    pool.acquireSync(10, { kind: "gone" }).release();
    assert.deepEqual(Object.entries(pool.stats().kinds), [["video", 3072], ["__proto__", 1024]]);
    for (let index = 3; index < 64; index++) pool.acquireSync(1, { kind: `kind ${index}` });
    assert.throws(() => pool.acquireSync(1, { kind: "one too many" }), shmError("EXHAUSTED", /64/));
  });

  it("holds maxBytes across attachments, and counts oversize requests", async () => {
    using pool = BufferPool.create({ sizes: [1000], maxBytes: 10_000 });
    using other = Segment.open(pool.segment.name);
    const oversize = BufferPool.open(other, pool.name).acquireSync(7500);
    assert.equal(pool.tryAcquireMany(10, 1).length, 2);
    assert.throws(() => pool.acquireSync(1, { timeout: 5 }), shmError("TIMEOUT"));
    const wait = pool.acquire(8000);
    const shared = pool.segment.retain(oversize.handle);
    oversize.release();
    assert.ok(await isPending(wait));
    shared.release();
    assert.equal((await wait).size, 8000);
    assertSound(other, 3);
  });

  it("tryAcquire() sees a buffer come back from a peer that took another's place and never opened the pool", () => {
    using first = Segment.temp();
    using segment = Segment.open(first.name);
    first.close();
    using pool = BufferPool.open(segment, "pool", { sizes: [KiB], maxBuffers: 1 });
    const handle = pool.tryAcquire(KiB)!.transfer();
    using successor = Segment.open(segment.name);
    successor.adopt(handle).release();
    using buffer = pool.tryAcquire(KiB);
    assert.notEqual(buffer, null);
  });

  it("serves waits in order, and moves on when the first is cancelled", async () => {
    using pool = BufferPool.create({ sizes: [1], maxBytes: 100 });
    pool.acquireSync(60);
    const controller = new AbortController();
    const large = pool.acquire(50, { signal: controller.signal });
    const small = pool.acquire(10);
    assert.ok(await isPending(small));
    controller.abort();
    await assert.rejects(large, { name: "AbortError" });
    assert.equal((await small).size, 10);
    assert.equal(pool.stats().inUseBytes, 70);
  });

  it("refuses when the segment is full, and gives its idle buffers to other uses", async () => {
    using segment = Segment.temp({ size: 8 * MiB });
    using pool = BufferPool.open(segment, "pool");
    const buffers = pool.tryAcquireMany(100, MiB);
    assert.equal(buffers.length, 7);
    await assert.rejects(pool.acquire(MiB), shmError("OUT_OF_MEMORY"));
    releaseAll(buffers);
    segment.alloc(7 * MiB).release();
    assertSound(segment);
  });
});

describe("BufferPool's idle buffers", () => {
  it("maxIdleBytes evicts the least recently used, whoever released it", () => {
    using pool = BufferPool.create({ sizes: [MiB], maxIdleBytes: 2 * MiB });
    using other = Segment.open(pool.segment.name);
    const buffers = pool.tryAcquireMany(5, MiB);
    buffers.forEach((buffer, index) => buffer.bytes.fill(index + 1));
    for (const index of [3, 0, 4, 2, 1]) {
      (index % 2 ? other.adopt(buffers[index].transfer()) : buffers[index]).release();
    }
    assert.equal(pool.stats().idleBytes, 2 * MiB);
    assert.ok(other.stats().committed < 3 * MiB);
    assert.deepEqual(pool.tryAcquireMany(2, MiB).map((buffer) => buffer.bytes[0]).sort(), [2, 3]);
  });

  it("maxIdleBytes holds after returns by a peer that came later and never opened the pool", () => {
    using pool = BufferPool.create({ sizes: [MiB], maxIdleBytes: 2 * MiB });
    releaseAll(pool.tryAcquireMany(4, MiB));
    using late = Segment.open(pool.segment.name);
    for (let count = 0; count < 20; count++) late.adopt(pool.tryAcquire(MiB).transfer()).release();
    releaseAll(pool.tryAcquireMany(10, MiB));
    assert.equal(pool.stats().idleBytes, 2 * MiB);
  });

  it("maxIdleBytes holds for many small buffers released in any order", () => {
    using pool = BufferPool.create({ maxIdleBytes: MiB });
    const buffers = pool.tryAcquireMany(20_011, KiB);
    for (const index of buffers.keys()) buffers[index * 7919 % buffers.length].release();
    const { idleBytes } = pool.stats();
    assert.ok(idleBytes <= MiB && idleBytes >= MiB / 2, `${idleBytes}`);
  });

  it("a buffer above maxIdleBytes goes alone", () => {
    using pool = BufferPool.create({ maxIdleBytes: MiB });
    for (const size of [256 * KiB, 4 * MiB]) pool.acquireSync(size).release();
    assert.equal(pool.stats().idleBytes, 256 * KiB);
  });

  leavesOut(PROC, "the fall in resident memory after trim()");

  it("trim() lowers resident memory and spares buffers in use", () => {
    using pool = BufferPool.create();
    const [kept, ...rest] = pool.tryAcquireMany(33, 2 * MiB);
    for (const buffer of [kept, ...rest]) buffer.bytes.fill(1);
    releaseAll(rest);
    const before = PROC.isMet && resident();
    assert.equal(pool.trim(), 64 * MiB);
    if (PROC.isMet) assert.ok(before - resident() >= 60 * MiB);
    assert.ok(!kept.bytes.includes(0));
    assert.equal(pool.stats().idle, 0);
  });

  it("trimInterval trims by itself", async () => {
    using pool = BufferPool.create({ trimInterval: 10 });
    releaseAll([...pool.tryAcquireMany(3, MiB), ...pool.tryAcquireMany(3, 100)]);
    assert.ok(pool.stats().idle > 0);
    await until(() => pool.stats().idle === 0, "the pool is trimmed");
  });

  it("pin pins the segment for whoever opens the pool", () => {
    using pool = BufferPool.create({ pin: true });
    using other = Segment.open(pool.segment.name);
    BufferPool.open(other, pool.name);
    assert.deepEqual([pool.segment.stats().pinned, other.stats().pinned], [true, true]);
  });
});

describe("BufferPool.drain()", () => {
  it("refuses everyone, waits for all returns, and lasts until close()", async () => {
    using segment = Segment.temp();
    using other = Segment.open(segment.name);
    const pool = BufferPool.open(segment, "pool", { maxBuffers: 2 });
    const theirs = BufferPool.open(other, "pool");
    const buffers = [pool.acquireSync(1), theirs.acquireSync(1)];
    const refused = assert.rejects(theirs.acquire(1), shmError("CLOSED", /draining/));
    const drained = pool.drain();
    await refused;
    buffers[0].release();
    assert.ok(await isPending(drained));
    buffers[1].release();
    await drained;
    assert.throws(() => pool.tryAcquire(1), shmError("CLOSED", /draining/));
    pool.close();
    theirs.acquireSync(1).release();
  });

  it("lifts the refusal when it times out", async () => {
    using pool = BufferPool.create();
    pool.acquireSync(1);
    await assert.rejects(pool.drain({ timeout: 5 }), shmError("TIMEOUT"));
    assert.notEqual(pool.tryAcquire(1), null);
  });
});

describe("BufferPool.close() and remove()", () => {
  it("close() rejects waits and later uses, and leaves buffers valid", async () => {
    using segment = Segment.temp();
    const pool = BufferPool.open(segment, "pool", { maxBuffers: 1 });
    const buffer = pool.acquireSync(5);
    const wait = pool.acquire(5);
    pool.close();
    pool.close();
    await assert.rejects(wait, shmError("CLOSED"));
    for (const method of ["tryAcquire", "acquireSync", "trim", "stats"]) {
      assert.throws(() => pool[method](1), shmError("CLOSED"));
    }
    buffer.bytes.fill(1);
    buffer.release();
    assert.equal(BufferPool.open(segment, "pool").stats().inUse, 0);
  });

  it("close() of a created pool removes its segment", () => {
    const pool = BufferPool.create();
    pool.close();
    assert.throws(() => Segment.open(pool.segment.name, { create: false }), shmError("NOT_FOUND"));
  });

  it("remove() frees idle buffers at once and the others as they return", async () => {
    using segment = Segment.temp();
    using pool = BufferPool.open(segment, "pool", { maxBuffers: 2 });
    pool.acquireSync(16 * MiB).release();
    const buffers = pool.tryAcquireMany(2, 4 * MiB);
    const wait = pool.acquire(1);
    assert.deepEqual([BufferPool.remove(segment, "pool"), BufferPool.remove(segment, "pool")], [true, false]);
    await assert.rejects(wait, shmError("CLOSED", /removed/));
    assert.ok(segment.stats().committed < 10 * MiB);
    releaseAll(buffers);
    assert.ok(segment.stats().committed < 2 * MiB);
    assert.equal(BufferPool.open(segment, "pool").tryAcquireMany(3, 1).length, 3);
    assertSound(segment, 3);
  });
});
