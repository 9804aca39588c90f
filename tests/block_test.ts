import { Block, BufferPool, Segment } from "../mod.ts";
import { assert, assertSound, describe, isPending, it, KiB, shmError } from "./support/harness.ts";

describe("Block", () => {
  it("text() returns what allocFrom() took, byte-order mark and empty string included", () => {
    using segment = Segment.temp();
    for (const text of ["", "plain", "\ufeffmark", "κόσμε 🌍"]) assert.equal(segment.allocFrom(text).text(), text);
    assert.equal(segment.allocFrom(Buffer.from("abcdef").subarray(2, 4)).text(), "cd");
    assert.ok(segment.alloc(0) instanceof Block);
  });

  it("view() gives typed arrays and DataViews on the same bytes, and checks alignment", () => {
    using segment = Segment.temp();
    using block = segment.alloc(24);
    block.slice(8, 16).view(Float64Array)[0] = 1.5;
    assert.deepEqual([...block.view(Float64Array)], [0, 1.5, 0]);
    assert.equal(block.slice(1, 17).view(DataView).getFloat64(7, true), 1.5);
    assert.throws(() => block.slice(2, 6).view(Uint32Array), RangeError);
    assert.throws(() => block.slice(0, 6).view(Uint32Array), RangeError);
    for (const type of [Array, null, "Uint8Array"]) assert.throws(() => block.view(type), TypeError);
  });

  it("slice() and clone() share bytes and each keep the block alive", () => {
    using segment = Segment.temp();
    const block = segment.allocFrom("0123456789");
    const [outer, clone] = [block.slice(2, 8), block.clone()];
    const inner = outer.slice(1, 3);
    assert.deepEqual([inner.text(), inner.offset, inner.size, inner.handle], ["34", 3, 2, block.handle]);
    for (const each of [block, block, outer, outer, clone]) each.release();
    assertSound(segment, 1);
    assert.equal(inner.clone().text(), "34");
    for (const range of [[-1], [3], [1, 0], [0, 3], [0.5]]) assert.throws(() => inner.slice(...range), RangeError);
  });

  it("truncate() shrinks the block for later references, and a slice only for itself", () => {
    using segment = Segment.temp();
    for (const size of [10, 100 * KiB]) {
      using block = segment.alloc(size);
      using earlier = segment.retain(block.handle);
      assert.equal(block.bytes.length, size);
      block.truncate(6);
      block.slice(1).truncate(2);
      assert.deepEqual([block.size, block.bytes.length, segment.retain(block.handle).size, earlier.size], [
        6,
        6,
        6,
        size,
      ]);
      for (const each of [block, earlier]) assert.throws(() => each.truncate(7), RangeError);
    }
  });

  it("release() makes every later use throw CLOSED", async () => {
    using segment = Segment.temp();
    const block = segment.alloc(8);
    block[Symbol.dispose]();
    const successor = segment.alloc(8);
    block.release();
    const uses = [
      ...["text", "slice", "clone", "transfer"].map((method) => () => block[method]()),
      ...["transition", "tryTransition"].map((method) => () => block[method](1, 50)),
      () => block.bytes,
      () => block.state,
      () => block.state = 50,
      () => block.view(DataView),
      () => block.truncate(0),
      () => block.waitForSync(1),
      () => block.holdUntil(Promise.resolve()),
      () => segment.publish("a", block),
    ];
    for (const use of uses) assert.throws(use, shmError("CLOSED"));
    await assert.rejects(block.waitFor(1), shmError("CLOSED"));
    assert.equal(successor.state, 1);
    assertSound(segment, 1);
  });
});

describe("Block.state", () => {
  it("starts at 1, also in a reused slot, and changes atomically", () => {
    using segment = Segment.temp();
    const block = segment.alloc(8);
    block.transition(1, 49);
    assert.deepEqual([block.tryTransition(1, 60), block.tryTransition(49, 2 ** 32 - 1)], [false, true]);
    assert.throws(() => block.transition(49, 50), { code: "TRANSITION_FAILED", actual: 2 ** 32 - 1 });
    assert.deepEqual([block.size, segment.retain(block.handle).state], [8, 2 ** 32 - 1]);
    const other = segment.alloc(8);
    other.state = 99;
    other.release();
    assert.equal(segment.alloc(8).state, 1);
  });

  it("refuses reserved and impossible states", () => {
    using segment = Segment.temp();
    using block = segment.alloc(8);
    for (const state of [0, 1, 48]) {
      assert.throws(() => block.state = state, shmError("RESERVED_STATE"));
      assert.throws(() => block.tryTransition(1, state), shmError("RESERVED_STATE"));
    }
    for (const state of [-1, 2 ** 32, 50.5]) {
      assert.throws(() => block.state = state, RangeError);
      assert.throws(() => block.transition(state, 50), RangeError);
    }
    assert.equal(block.state, 1);
  });

  it("waitFor() serves waits for different states in any order", async () => {
    using segment = Segment.temp();
    using block = segment.alloc(8);
    await block.waitFor(1);
    const [late, early] = [block.waitFor(70), block.waitFor(60)];
    block.state = 60;
    await early;
    assert.ok(await isPending(late));
    block.state = 70;
    await late;
    assert.throws(() => block.waitForSync(80, { timeout: 5 }), shmError("TIMEOUT"));
  });

  it("waitFor() rejects when its own Block is released, and not for a clone", async () => {
    using segment = Segment.temp();
    const block = segment.alloc(8);
    const wait = block.waitFor(70);
    block.clone().release();
    assert.ok(await isPending(wait));
    block.release();
    await assert.rejects(wait, shmError("CLOSED"));
    assertSound(segment);
  });
});

describe("Block.holdUntil()", () => {
  it("keeps a released block until the work settles, and passes its outcome on", async () => {
    using segment = Segment.temp();
    const work = Promise.withResolvers();
    const block = segment.alloc(8);
    const held = block.holdUntil(work.promise);
    assert.equal(await block.holdUntil(Promise.resolve(5)), 5);
    block.release();
    assertSound(segment, 1);
    work.reject(new Error("failed"));
    await assert.rejects(held, /failed/);
    assertSound(segment);
  });

  it("keeps the mapping through close(), which still releases the rest", async () => {
    using watcher = Segment.temp();
    const segment = Segment.open(watcher.name);
    const work = Promise.withResolvers();
    const block = segment.retain(segment.alloc(1).handle);
    segment.alloc(8);
    const { bytes } = block;
    const held = block.holdUntil(work.promise);
    segment.close();
    assertSound(watcher, 1);
    bytes[0] = 42;
    assert.equal(watcher.raw.bytes[watcher.raw.offset(block.handle)], 42);
    work.resolve();
    await held;
    assertSound(watcher);
    assert.equal(watcher.stats().attachments, 1);
  });
});

describe("a block's view", () => {
  it("is harmless after close(), and reaches no later segment", () => {
    using watcher = Segment.temp();
    const segment = Segment.open(watcher.name);
    const block = segment.allocFrom("kept");
    using kept = watcher.retain(block.handle);
    const views = [block.bytes, segment.alloc(3000 * KiB).bytes];
    segment.close();
    using next = Segment.temp();
    const fresh = [next.alloc(4), next.alloc(3000 * KiB)];
    for (const view of views) view.fill(1);
    assert.equal(kept.text(), "kept");
    assert.ok(fresh.every((each) => !each.bytes.includes(1)));
  });

  it("is not made if the segment closes in the middle of the call", () => {
    const segment = Segment.temp();
    class Treacherous extends Uint8Array {
      static get BYTES_PER_ELEMENT() {
        segment.close();
        return 1;
      }
    }
    assert.throws(() => segment.alloc(8).view(Treacherous), shmError("CLOSED"));
  });

  it("is harmless after release() and trim()", () => {
    using segment = Segment.temp();
    const block = segment.alloc(2000 * KiB);
    const { bytes } = block;
    block.release();
    segment.trim();
    bytes.fill(255);
    segment.publish("a", segment.alloc(2000 * KiB));
    assert.ok(!segment.lookup("a").bytes.includes(255));
    assertSound(segment, 1);
  });

  const journeys = {
    "structuredClone": (bytes) => {
      const copy = structuredClone(bytes);
      assert.ok(!new Uint8Array(copy.buffer).includes(7), "the copy holds a neighbour's bytes");
    },
    "structuredClone with transfer": (bytes) => structuredClone(bytes, { transfer: [bytes.buffer] }),
    "ArrayBuffer.transfer()": (bytes) => new Uint8Array(bytes.buffer.transfer(4096)).fill(9),
    "postMessage": async (bytes) => {
      const { port1, port2 } = new MessageChannel();
      const arrived = new Promise((resolve) => port2.onmessage = resolve);
      port1.postMessage(bytes, [bytes.buffer]);
      new Uint8Array((await arrived).data.buffer).fill(9);
      port1.close();
      port2.close();
    },
    "a byte stream": (bytes) =>
      new ReadableStream({ type: "bytes", start: (stream) => stream.enqueue(bytes) }).getReader().read(),
    "a BYOB read": (bytes) =>
      new ReadableStream({ type: "bytes", start: (stream) => stream.enqueue(new Uint8Array(64).fill(9)) })
        .getReader({ mode: "byob" }).read(bytes),
  };
  for (const [journey, travel] of Object.entries(journeys)) {
    it(`breaks no other block and no later use of its slot after ${journey}`, async () => {
      using segment = Segment.temp();
      using pool = BufferPool.open(segment, "pool");
      for (const make of [() => segment.alloc(64), () => pool.acquireSync(64)]) {
        const [before, block, after] = [make(), make(), make()];
        const neighbours = [before.bytes.fill(7), after.bytes.fill(7)];
        const offset = segment.raw.offset(block.handle);
        await travel(block.bytes);
        assert.equal(block.bytes.length, 64);
        await travel(block.bytes);
        block.release();
        const successor = make();
        assert.equal(segment.raw.offset(successor.handle), offset);
        successor.bytes.fill(5);
        assert.deepEqual(segment.raw.bytes.slice(offset, offset + 64), new Uint8Array(64).fill(5));
        for (const bytes of neighbours) assert.deepEqual(bytes, new Uint8Array(64).fill(7));
      }
    });
  }
});
