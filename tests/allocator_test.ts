import { statSync } from "node:fs";
import fc from "fast-check";
import { Segment } from "../mod.ts";
import { assert, assertSound, describe, freshName, GiB, it, KiB, leavesOut, MiB, shmError } from "./support/harness.ts";
import { needs, PROC, TMPFS } from "./support/needs.ts";
import { statusField } from "./support/system.ts";

/** The `fraction`s are evenly spread over [0, 1) and the same on every run. */
function fill(segment, sizeOf) {
  const handles = [];
  let payload = 0;
  for (let index = 1;; index++) {
    const size = Math.floor(sizeOf(index * 0.6180339887498949 % 1));
    const handle = segment.raw.alloc(size);
    if (handle === 0) return { handles, payload };
    handles.push(handle);
    payload += size;
  }
}

describe("Segment.alloc()", () => {
  it("gives zeroed, aligned blocks that do not overlap, for any size and alignment", () => {
    const size = fc.oneof(fc.nat(300), fc.nat(70_000), fc.nat(3 * MiB));
    const step = fc.record({ size, shift: fc.nat(21), free: fc.option(fc.nat()) });
    using segment = Segment.temp();
    const property = fc.property(fc.array(step, { minLength: 30 }), (steps) => {
      const live = [];
      for (const { size, shift, free } of steps) {
        const block = segment.alloc(size, { align: 2 ** shift });
        const start = segment.raw.offset(block.handle);
        assert.equal((segment.raw.address + BigInt(start)) % BigInt(Math.max(16, 2 ** shift)), 0n);
        assert.equal(block.bytes.length, size);
        assert.equal(Buffer.compare(block.bytes, new Uint8Array(size)), 0);
        block.bytes.fill(255);
        const end = start + block.bytes.buffer.byteLength;
        assert.ok(live.every((other) => end <= other.start || other.end <= start));
        live.push({ block, start, end });
        if (free !== null && free % 2 === 0) live.splice(free % live.length, 1)[0].block.release();
      }
      for (const { block } of live) block.release();
      assertSound(segment);
    });
    fc.assert(property, { seed: 1, numRuns: 25 });
  });

  it("gives a block of 4 GiB, and places others beyond it", () => {
    using segment = Segment.temp({ size: 5 * GiB });
    using huge = segment.alloc(4 * GiB, { zero: false });
    using next = segment.allocFrom("beyond");
    huge.bytes[4 * GiB - 1] = 9;
    using again = segment.retain(huge.handle);
    assert.deepEqual([again.size, again.bytes.at(-1), next.text()], [4 * GiB, 9, "beyond"]);
    assert.ok(segment.raw.offset(next.handle) >= 4 * GiB);
    assert.equal(segment.raw.bytes.length, 4 * GiB);
  });

  it("works in the smallest and the largest segment", () => {
    for (const size of [1, 64 * GiB]) {
      using segment = Segment.temp({ size });
      using block = segment.allocFrom("x");
      assert.ok(Number.isSafeInteger(block.handle) && block.handle > 0);
      assertSound(segment, 1);
    }
  });

  it("rejects misuse", () => {
    using segment = Segment.temp();
    for (
      const allocate of [
        (size) => segment.alloc(size),
        (size) => segment.tryAlloc(size),
        (size) => segment.raw.alloc(size),
      ]
    ) {
      for (const size of [-1, 0.5, NaN, Infinity, 4 * GiB + 1]) assert.throws(() => allocate(size), RangeError);
      for (const size of ["8", 8n, undefined, null]) assert.throws(() => allocate(size), TypeError);
    }
    for (const align of [0, 3, 4 * MiB, 1.5]) assert.throws(() => segment.alloc(8, { align }), RangeError);
    for (const data of [5, null, [1], { length: 1 }]) assert.throws(() => segment.allocFrom(data), TypeError);
    assertSound(segment);
  });

  it("refuses at the ceiling, loses nothing and goes on after a release", () => {
    using segment = Segment.temp({ size: 8 * MiB });
    const first = segment.alloc(5 * MiB);
    first.bytes.fill(3);
    assert.throws(() => segment.alloc(5 * MiB), shmError("OUT_OF_MEMORY", /5242880 bytes/));
    assert.deepEqual([segment.tryAlloc(5 * MiB), segment.tryAlloc(GiB), segment.raw.alloc(5 * MiB)], [null, null, 0]);
    assert.ok(first.bytes.every((byte) => byte === 3));
    first.release();
    segment.alloc(5 * MiB).release();
    assertSound(segment);
  });

  it("can still share and name blocks in a full segment", () => {
    using segment = Segment.temp({ size: 4 * MiB });
    const block = segment.allocFrom("first");
    fill(segment, () => 100);
    segment.publish("first", segment.adopt(segment.retain(block.handle).transfer()));
    assert.equal(segment.lookup("first").text(), "first");
  });

  it("uses the slots that an idle attachment freed", () => {
    using idle = Segment.temp({ size: 4 * MiB });
    using busy = Segment.open(idle.name);
    const { handles } = fill(idle, () => 100);
    for (let index = 0; index < 40; index++) idle.raw.free(handles[index * 500]);
    assert.equal(fill(busy, () => 100).handles.length, 40);
  });
});

describe("memory use", () => {
  leavesOut(TMPFS, "that committed is the size of the file's blocks");

  it("an empty segment commits at most 1 MiB, whatever its ceiling", () => {
    for (const size of [MiB, GiB, 64 * GiB]) {
      using fresh = freshName();
      using segment = Segment.open(fresh.name, { size });
      if (TMPFS.isMet) assert.equal(segment.stats().committed, statSync(fresh.path).blocks * 512);
      assert.ok(segment.stats().committed <= MiB);
    }
  });

  const mixes = {
    "32 to 543 B": (fraction) => 32 + fraction * 512,
    "1 B to 64 KiB": (fraction) => 1 + fraction * 64 * KiB,
    "16 B to 1 MiB, logarithmic": (fraction) => 16 * 2 ** (fraction * 16),
  };
  for (const [mix, sizeOf] of Object.entries(mixes)) {
    it(`sizes of ${mix} fill 80% of the ceiling and stay under it; then one block of 95% fits`, () => {
      for (const size of [32 * MiB, 256 * MiB]) {
        using segment = Segment.temp({ size });
        const { handles, payload } = fill(segment, sizeOf);
        assert.ok(payload >= 0.8 * size, `${payload / size} of ${size}`);
        assert.ok(segment.stats().committed <= size);
        for (const handle of handles) segment.raw.free(handle);
        segment.alloc(Math.ceil(0.95 * size), { zero: false }).release();
        assertSound(segment);
      }
    });
  }

  it("freed memory serves other sizes before the segment grows much", () => {
    using segment = Segment.temp();
    for (const size of [200, 3000, 50_000, 700, 4 * MiB, 100]) {
      const handles = Array.from({ length: Math.floor(32 * MiB / size) }, () => segment.raw.alloc(size));
      for (const handle of handles) segment.raw.free(handle);
    }
    assert.ok(segment.stats().committed < 56 * MiB, `${segment.stats().committed}`);
  });

  for (const [what, size, least] of [["slots of a larger class", 1000, 200_000], ["single pages", 16 * KiB, 400_000]]) {
    it(`a full segment serves small blocks from scattered ${what}, and large ones again afterwards`, () => {
      using segment = Segment.temp({ size: 512 * MiB });
      const { handles } = fill(segment, () => size);
      for (let index = 0; index < handles.length; index += 2) segment.raw.free(handles[index]);
      const small = fill(segment, () => 500).handles;
      assert.ok(small.length >= least, String(small.length));
      for (const handle of [...small, ...handles.filter((_, index) => index % 2 === 1)]) segment.raw.free(handle);
      assertSound(segment);
      for (let count = 0; count < 100; count++) segment.alloc(16);
      assert.equal(segment.stats().used, 1600);
    });
  }

  it("passes over many gaps that are too short, but not for long over one that has grown", () => {
    using segment = Segment.temp();
    const { raw } = segment;
    const count = 8000;
    const pages = Array.from({ length: 2 * count }, () => raw.alloc(16 * KiB));
    for (let index = 0; index < pages.length; index += 2) raw.free(pages[index]);
    segment.trim();
    for (let index = 0; index < count; index++) assert.ok(raw.offset(raw.alloc(32 * KiB)) >= 2 * count * 16 * KiB);
    raw.free(pages[1]);
    segment.trim();
    assert.ok(Array.from({ length: count / 8 }, () => raw.offset(raw.alloc(32 * KiB))).includes(0));
  });

  it("trim() gives back what is free and keeps what is not", () => {
    using segment = Segment.temp();
    const blocks = Array.from({ length: 64 }, (_, index) => segment.alloc(index % 2 ? MiB : 5000));
    const kept = blocks.splice(31, 1)[0];
    kept.bytes.fill(8);
    for (const block of blocks) block.release();
    const before = segment.stats().committed;
    assert.equal(segment.trim(), before - segment.stats().committed);
    assert.ok(segment.stats().committed < 2 * MiB);
    assert.ok(kept.bytes.every((byte) => byte === 8));
    assert.equal(segment.stats().used, MiB);
  });

  it("reserve() commits ahead, and what it committed is used first", () => {
    using segment = Segment.temp({ size: 64 * MiB });
    segment.reserve(16 * MiB);
    const { committed } = segment.stats();
    assert.ok(committed >= 16 * MiB);
    segment.reserve(16 * MiB);
    using _block = segment.alloc(16 * MiB);
    assert.equal(segment.stats().committed, committed);
    assert.throws(() => segment.reserve(60 * MiB), shmError("OUT_OF_MEMORY"));
    assert.ok(segment.stats().committed < 18 * MiB);
  });

  it("a stray write over all of raw.bytes harms no bookkeeping and costs no room", () => {
    using segment = Segment.temp({ size: 16 * MiB });
    segment.publish("name", segment.alloc(1));
    segment.raw.bytes.fill(255);
    assert.ok(segment.alloc(12 * MiB).bytes.every((byte) => byte === 0));
    assert.equal(segment.lookup("name").size, 1);
    assertSound(segment, 2);
  });

  it(needs(PROC, "pin locks what is touched, and stats() says so"), () => {
    const locked = () => statusField("VmLck") * KiB;
    const before = locked();
    using segment = Segment.temp({ pin: true });
    using plain = Segment.open(segment.name);
    using _block = segment.alloc(2 * MiB);
    assert.deepEqual([segment.stats().pinned, plain.stats().pinned], [true, false]);
    assert.ok(locked() - before >= 2 * MiB);
  });
});

describe("Segment.raw", () => {
  it("shows a block at the same offset in every attachment, and any of them may free it", () => {
    using first = Segment.temp();
    using second = Segment.open(first.name);
    const handle = first.raw.alloc(4);
    first.raw.bytes.set([1, 2, 3, 4], first.raw.offset(handle));
    const offset = second.raw.offset(handle);
    assert.deepEqual([...second.raw.bytes.subarray(offset, offset + 4)], [1, 2, 3, 4]);
    const block = second.retain(handle);
    second.raw.free(handle);
    assert.throws(() => first.raw.free(handle), shmError("STALE_HANDLE"));
    assert.deepEqual([...block.bytes], [1, 2, 3, 4]);
    block.release();
    assertSound(first);
  });

  it("offset() finds a block of every small size for as long as any reference holds it", () => {
    using segment = Segment.temp();
    const { raw } = segment;
    const handles = Array.from({ length: 4200 }, (_, index) => raw.alloc(index + 1));
    for (const [index, handle] of handles.entries()) {
      const offset = raw.offset(handle);
      const block = segment.retain(handle);
      block.bytes[0] = 0;
      raw.bytes[offset] = 7;
      assert.equal(block.bytes[0], 7);
      raw.free(handle);
      assert.equal(raw.offset(handle), offset);
      block.release();
      assert.throws(() => raw.offset(handle), shmError("STALE_HANDLE"));
      const successor = raw.alloc(index + 1);
      assert.throws(() => raw.offset(handle), shmError("STALE_HANDLE"));
      raw.free(successor);
    }
    assertSound(segment);
  });

  it("free() cannot take a Block's reference", () => {
    using segment = Segment.temp();
    assert.throws(() => segment.raw.free(segment.alloc(8).handle), shmError("STALE_HANDLE"));
    assertSound(segment, 1);
  });

  it("a handle stays stale through reuse of its slot, re-carving of its page and trim()", () => {
    using segment = Segment.temp({ size: 4 * MiB });
    const seen = new Set();
    for (const size of [64, 64, 5000, 64, 2 * MiB, 16, 2 * MiB, 64]) {
      const handles = fill(segment, () => size).handles;
      assert.ok(handles.every((handle) => !seen.has(handle)));
      for (const old of [...seen].filter((_, index) => index % 997 === 0)) {
        assert.throws(() => segment.raw.free(old), shmError("STALE_HANDLE"));
      }
      for (const handle of handles) {
        segment.raw.free(handle);
        seen.add(handle);
      }
      if (size === 16) segment.trim();
    }
  });

  it("invented numbers are stale and commit nothing; numbers that cannot be handles are misuse", () => {
    using segment = Segment.temp();
    const handle = segment.raw.alloc(100);
    const { committed } = segment.stats();
    const near = fc.integer({ min: -(2 ** 28), max: 2 ** 28 }).map((delta) => Math.abs(handle + delta));
    const uses = [
      (n) => segment.raw.free(n),
      (n) => segment.raw.offset(n),
      (n) => segment.retain(n),
      (n) => segment.adopt(n),
    ];
    const invented = fc.oneof(fc.maxSafeNat(), near).filter((n) => n !== handle && Number.isSafeInteger(n));
    const property = fc.property(
      invented,
      (n) => uses.forEach((use) => assert.throws(() => use(n), shmError("STALE_HANDLE"))),
    );
    fc.assert(property, { seed: 2, numRuns: 1000, examples: [[0]] });
    for (const use of uses) for (const n of [-1, 1.5, NaN, 2 ** 53]) assert.throws(() => use(n), RangeError);
    assert.equal(segment.stats().committed, committed);
    assertSound(segment, 1);
  });

  it("a handle stays stale past a whole cycle of generations, and new ones stay positive safe integers", () => {
    using segment = Segment.temp({ size: 64 * GiB });
    const first = segment.raw.alloc(8);
    let [handle, reuses] = [first, 0];
    do {
      segment.raw.free(handle);
      handle = segment.raw.alloc(8);
      reuses++;
    } while (handle !== first && handle > 0 && Number.isSafeInteger(handle) && reuses < 2 ** 22);
    assert.equal(reuses, 2 ** 22);
    // The slots that reached their last generation are resting. A trim ends that, and their page starts again.
    segment.raw.free(handle);
    segment.trim();
    const next = segment.raw.alloc(8);
    assert.ok(next > 0 && Number.isSafeInteger(next));
    assert.ok(Math.floor(next / 2 ** 32) < 2 ** 21 - 1);
  });
});
