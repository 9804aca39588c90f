import { BufferPool, BytesBuf, BytesView, callbackProvider, heapProvider, Segment, TestProvider } from "../../mod.ts";
import { assert, assertSound, describe, GiB, isPending, it, KiB, MiB, shmError } from "../support/harness.ts";
import { Peer } from "../support/processes.ts";
import { assertBytes, detach, FORMATS, pattern, viewOf } from "./support.ts";

describe("BytesBuf", () => {
  it("goes on writing in the block that earlier views are in", () => {
    const provider = new TestProvider({ blockSize: 16 });
    using buf = new BytesBuf(provider);
    using other = viewOf(heapProvider, "-");
    using first = buf.putString("one").consumeAll();
    using second = buf.putString("two").putView(other).putString("three").peek();
    assert.deepEqual([first.text(), second.text(), provider.provided], ["one", "two-three", 1]);
    assert.deepEqual([buf.length, buf.remainingCapacity, buf.capacity], [9, 5, 14]);
    assert.equal(second.slices()[1].buffer, other.firstSlice().buffer);
  });

  it("refuses a number that does not fit, in every format", () => {
    using buf = new BytesBuf();
    for (const { name, width } of FORMATS) {
      const bits = BigInt(8 * width);
      const [min, max] = name[0] === "U" ? [0n, 2n ** bits - 1n] : [-(2n ** (bits - 1n)), 2n ** (bits - 1n) - 1n];
      const convert = width === 8 ? BigInt : Number;
      const floats = { 2: [65520, -65520], 4: [2 ** 128 - 2 ** 103], 8: [] }[width];
      const bad = name[0] === "F" ? floats : [convert(min - 1n), convert(max + 1n), 0.5, NaN, 2 ** 53];
      for (const value of bad) assert.throws(() => buf[`put${name}`](value), RangeError, `${name} ${value}`);
      for (const value of ["1", undefined]) assert.throws(() => buf[`put${name}`](value), TypeError, name);
      assert.equal(buf.length, 0);
      for (const value of name[0] === "F" ? [-Infinity, NaN, -0, 65504] : [convert(min), convert(max)]) {
        assert.equal(buf[`put${name}`](value).consumeAll()[`get${name}`](), value, name);
      }
    }
    assert.equal(buf.putI64BE(-5).consumeAll().getI64BE(), -5n);
  });

  it("keeps to the range in a subclass whose constructor takes only a length", async () => {
    class Packet extends Uint8Array {
      constructor(length) {
        super(length);
      }
    }
    const packet = Packet.from({ length: 200 }, (_, index) => index);
    assert.equal(BytesView.wrap(packet).range(0, 100).indexOf(150), -1);

    using packets = new BytesBuf(callbackProvider((size) => new Packet(size)));
    using first = packets.putString("first").consumeAll();
    assert.deepEqual([packets.putString("é").consumeAll().text(), first.text()], ["é", "first"]);

    using buf = new BytesBuf(new TestProvider({ blockSize: 64, maxBlocks: 7 })).putBytes(packet);
    await buf.writable.getWriter().write(packet);
    assert.deepEqual([...buf.consumeAll().getBytes()], [...packet, ...packet]);
  });

  it("refuses other bad arguments", () => {
    using buf = new BytesBuf().putString("abc");
    for (const method of ["reserve", "advance", "consume", "peek", "unfilledSlices"]) {
      for (const bad of [-1, 0.5, NaN, 2 ** 60]) assert.throws(() => buf[method](bad), RangeError, method);
    }
    assert.throws(() => buf.putRepeated(256, 1), RangeError);
    assert.throws(() => buf.putRepeated(0, 4 * GiB + 1), RangeError);
    for (const method of ["putBytes", "putString", "putView"]) assert.throws(() => buf[method]([1]), TypeError);
    for (const bad of [null, {}, () => {}]) assert.throws(() => new BytesBuf(bad), TypeError);
    assert.throws(() => new BytesBuf(heapProvider, { blockSize: 0 }), RangeError);
    assert.equal(buf.consumeAll().text(), "abc");
  });

  it("appends nothing and keeps no block when the provider fails", () => {
    const provider = new TestProvider({ blockSize: 2, maxBlocks: 3 });
    using buf = new BytesBuf(provider).putString("a");
    const appends = [["putU64BE", 1], ["putString", "€€€"], ["putBytes", pattern(6)], ["putRepeated", 0, 6]];
    for (const [method, ...values] of [...appends, ["reserve", 6]]) {
      assert.throws(() => buf[method](...values), shmError("EXHAUSTED"));
      assert.deepEqual([buf.length, provider.inUse], [1, 1]);
    }
    assert.equal(buf.putString("bcdef").consumeAll().text(), "abcdef");
  });

  it("throws CLOSED after its release, and its views live on", () => {
    const provider = new TestProvider({ blockSize: 8 });
    const buf = new BytesBuf(provider).putRepeated(1, 20);
    using view = buf.consume(2);
    buf.release();
    buf.release();
    assert.deepEqual([provider.inUse, view.getU8()], [1, 1]);
    const uses = [["putU8", 1], ["putString", ""], ["putView", view], ["reserve", 0], ["advance", 0], ["consumeAll"]];
    for (const [method, value] of [...uses, ["peek"], ["unfilledSlice"], ["unfilledSlices"]]) {
      assert.throws(() => buf[method](value), shmError("CLOSED"), method);
    }
    assert.throws(() => buf.length, shmError("CLOSED"));
  });

  it("takes a BYOB read into shared memory, and refuses to lose one into the heap", async () => {
    const readInto = (buf) => {
      const pull = ({ byobRequest }) => (byobRequest.view.set([1, 2, 3]), byobRequest.respond(3));
      return new ReadableStream({ type: "bytes", pull }).getReader({ mode: "byob" }).read(buf.unfilledSlice());
    };
    using segment = Segment.temp();
    using shared = new BytesBuf(segment).putU8(0);
    shared.advance((await readInto(shared)).value.length);
    assert.equal(shared.consumeAll().getU32BE(), 0x010203);

    using heap = new BytesBuf().putU8(0);
    const { value } = await readInto(heap);
    assert.throws(() => heap.advance(3), shmError("CLOSED", /detached/));
    assert.equal(heap.putBytes(value).consumeAll().getU32BE(), 0x010203);
  });

  it("waits for a pool at its limit, and a wait that ends early takes nothing", async () => {
    using pool = BufferPool.create({ sizes: [64], maxBuffers: 1 });
    const taken = viewOf(pool, "x");
    const [buf, doomed] = [new BytesBuf(pool), new BytesBuf(pool)];
    assert.throws(() => buf.putU8(1), shmError("EXHAUSTED", /waitForCapacity/));
    await assert.rejects(buf.waitForCapacity(1, { timeout: 5 }), shmError("TIMEOUT"));
    await assert.rejects(buf.waitForCapacity(1, { signal: AbortSignal.timeout(5) }), { name: "TimeoutError" });
    const [cut, wait] = [doomed.waitForCapacity(1), buf.waitForCapacity(64)];
    doomed.release();
    await assert.rejects(cut, shmError("CLOSED", /released/));
    assert.ok(await isPending(wait));
    taken.release();
    await wait;
    assert.equal(buf.remainingCapacity, 64);
    buf.release();

    const late = new BytesBuf(pool);
    const granted = late.waitForCapacity(1);
    late.release();
    await assert.rejects(granted, shmError("CLOSED"));
    assert.equal(pool.stats().inUse, 0);
  });

  it("ends a wait when another has brought the room that it needs", async () => {
    using pool = BufferPool.create({ sizes: [64], maxBuffers: 1 });
    const taken = viewOf(pool, "x");
    const buf = new BytesBuf(pool);
    const [first, second, larger] = [1, 64, 65].map((size) => buf.waitForCapacity(size, { timeout: 30_000 }));
    taken.release();
    await Promise.all([first, second]);
    assert.ok(await isPending(larger));
    buf.release();
    await assert.rejects(larger, shmError("CLOSED"));
    assert.equal(pool.stats().inUse, 0);
  });
});

describe("providers", () => {
  it("BufferPool gives whole buffers of its own classes", () => {
    using pool = BufferPool.create({ sizes: [100, 1000] });
    const sizes = [1, 100, 101, MiB].map((size) => pool.provide(size).size);
    assert.deepEqual(sizes, [100, 100, 1000, 1000]);
    assert.throws(() => pool.provide(-1), RangeError);
    pool.close();
    assert.throws(() => pool.provide(1), shmError("CLOSED"));
  });

  it("BufferPool lets a buffer fill most of maxBytes, however small", () => {
    for (const options of [{ maxBytes: MiB }, { maxBytes: 1000 }, { maxBytes: 100, sizes: [4096] }]) {
      using pool = BufferPool.create(options);
      const bytes = pattern(Math.floor(options.maxBytes * 7 / 8));
      using view = viewOf(pool, bytes);
      assertBytes(view.toBytes(), bytes);
    }
  });

  it("a full Segment gives OUT_OF_MEMORY and loses no block", () => {
    using segment = Segment.temp({ size: 8 * MiB });
    using buf = new BytesBuf(segment);
    assert.throws(() => buf.reserve(16 * MiB), shmError("OUT_OF_MEMORY"));
    assertSound(segment);
  });

  it("a callback is asked for growing sizes, and may give arrays or blocks", () => {
    using segment = Segment.temp();
    const asked = [];
    const provider = callbackProvider((size) => asked.push(size) % 2 ? new Uint8Array(size) : segment.alloc(size));
    const buf = new BytesBuf(provider);
    while (asked.length < 6) buf.putRepeated(1, KiB);
    buf.reserve(buf.remainingCapacity + 5 * MiB);
    assert.deepEqual(asked.map((size) => size / KiB), [4, 8, 16, 32, 64, 64, 4096, 1024]);
    assert.equal(buf.peek(1).parts()[0].provider, provider);
    buf.release();
    assertSound(segment);
  });

  it("a block that will not do is refused, and given back", () => {
    let released = 0;
    const empty = { bytes: new Uint8Array(0), release: () => released++ };
    for (const result of [null, 5, { bytes: new Uint8Array(1) }, new Uint8Array(0), new Uint16Array(1), empty]) {
      assert.throws(() => new BytesBuf(callbackProvider(() => result)).putU8(1), TypeError);
    }
    assert.equal(released, 1);
    assert.throws(() => callbackProvider({}), TypeError);
  });

  it("a callback's array that is detached gives an error and not zeros", () => {
    using buf = new BytesBuf(callbackProvider((size) => new Uint8Array(size)));
    detach(buf.unfilledSlice());
    assert.throws(() => buf.advance(1), shmError("CLOSED", /detached/));
  });

  it("TestProvider shows bytes that were never written", () => {
    using buf = new BytesBuf(new TestProvider({ blockSize: 2 }));
    buf.unfilledSlice()[0] = 1;
    buf.advance(2);
    assert.equal(buf.consumeAll().getU16BE(), 0x01aa);
  });

  it("TestProvider shows a use after release", () => {
    const view = viewOf(new TestProvider({ blockSize: 2 }), "ab");
    const slice = view.firstSlice();
    view.release();
    assert.deepEqual([...slice], [0xdd, 0xdd]);
    for (const blockSize of [0, [], [1, 0.5]]) assert.throws(() => new TestProvider({ blockSize }), RangeError);
  });

  it("the heap needs no native code", async () => {
    const script = new URL("./peers.ts", import.meta.url);
    await using peer = new Peer("deno", script, "useHeap", {}, { flags: ["--deny-ffi"] });
    assert.deepEqual(await peer.result(), ["no ffi", "PERMISSION_DENIED"]);
  });
});
