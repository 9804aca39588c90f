import {
  BufferPool,
  BytesBuf,
  BytesPool,
  BytesView,
  callbackProvider,
  Channel,
  heapProvider,
  Segment,
  TestProvider,
} from "../../mod.ts";
import { assert, assertSound, describe, it, MiB, shmError } from "../support/harness.ts";
import { assertBytes, detach, pattern, viewOf } from "./support.ts";

describe("BytesView", () => {
  it("gives a block back when the last view over it goes, and no sooner", () => {
    const provider = new TestProvider({ blockSize: 4 });
    const view = viewOf(provider, "aaaabbbbccccdddd");
    const middle = view.range(7, 9);
    view.advance(3);
    assert.equal(provider.inUse, 4);
    view.getU8();
    assert.equal(provider.inUse, 3);
    view.release();
    view.release();
    assert.deepEqual([provider.inUse, middle.text()], [2, "bc"]);
    middle.advance(1);
    assert.equal(provider.inUse, 1);
    middle.release();
    assert.equal(provider.inUse, 0);
  });

  it("wraps an array or a Block with no copy", () => {
    const array = pattern(100).subarray(10, 20);
    const slice = BytesView.wrap(array).range(2).firstSlice();
    assert.deepEqual([slice.buffer === array.buffer, slice.byteOffset, slice.length], [true, 12, 8]);

    using segment = Segment.temp();
    const block = segment.allocFrom("shared");
    const view = BytesView.wrap(block);
    assert.equal(view.firstSlice().buffer, block.bytes.buffer);
    block.release();
    assert.deepEqual([view.text(), segment.stats().blocks], ["shared", 1]);
    view.release();
    assertSound(segment);
  });

  it("mixes providers, and tells each slice's", () => {
    using pool = BufferPool.create();
    const providers = [pool, pool.segment, heapProvider, new TestProvider()];
    const sources = [...providers.map((provider) => viewOf(provider, "x")), BytesView.wrap(Uint8Array.of(121))];
    using view = BytesView.concat(sources);
    for (const source of sources) source.release();
    assert.equal(view.text(), "xxxxy");
    assert.deepEqual(view.parts().map((part) => providers.indexOf(part.provider)), [0, 1, 2, 3, -1]);
    assert.equal(view.parts()[4].provider, null);
  });

  it("joins neighbours in one block into one slice", () => {
    using view = viewOf(heapProvider, "left right");
    using joined = view.range(0, 4).concat(view.range(4));
    assert.equal(joined.slices().length, 1);
  });

  it("survives the detaching of any slice that it or its buffer handed out", () => {
    using pool = BufferPool.create();
    for (const provider of [pool, pool.segment, heapProvider, new TestProvider({ blockSize: 64 })]) {
      using buf = new BytesBuf(provider);
      using first = buf.putString("first").consumeAll();
      const slice = first.firstSlice();
      using second = buf.putString("second").consumeAll();
      new ReadableStream({ type: "bytes", start: (controller) => controller.enqueue(slice) });
      assert.equal(slice.length, 0);
      detach(buf.unfilledSlice());
      using third = buf.putString("third").consumeAll();
      const texts = [first, second, third].map((view) => new TextDecoder().decode(view.firstSlice()));
      assert.deepEqual(texts, ["first", "second", "third"]);
    }
  });

  it("says so when a wrapped array has been detached", () => {
    const array = pattern(100);
    using view = BytesView.wrap(array);
    detach(array);
    for (const use of ["getU8", "toBytes", "text", "slices"]) {
      assert.throws(() => view[use](), shmError("CLOSED", /detached/));
    }
    assert.equal(view.length, 100);
  });

  it("throws CLOSED after its release, or its segment's close", () => {
    const segment = Segment.temp();
    const orphan = viewOf(segment, "orphan");
    segment.close();
    const released = viewOf(heapProvider, "released");
    released.release();
    const reads = ["getU8", "getF64BE", "getString", "getBytes", "toBytes", "text", "slices", "firstSlice", "parts"];
    for (const view of [orphan, released]) {
      for (const read of reads.filter((name) => view === released || name !== "getF64BE")) {
        assert.throws(() => view[read](), shmError("CLOSED"), read);
      }
    }
    for (const use of ["clone", "range", "concat", "toStream", "toResponse"]) {
      assert.throws(() => released[use](), shmError("CLOSED"), use);
    }
    assert.throws(() => released.length, shmError("CLOSED"));
    assert.throws(() => released.advance(0), shmError("CLOSED"));
    assert.throws(() => new BytesBuf().putView(released), shmError("CLOSED"));
    orphan.release();
  });

  it("refuses bad arguments, and consumes and holds nothing", () => {
    const provider = new TestProvider();
    const view = viewOf(provider, "abc");
    for (const method of ["advance", "getView", "getBytes", "getString", "range"]) {
      for (const bad of [-1, 1.5, NaN, 4]) assert.throws(() => view[method](bad), RangeError, method);
      for (const bad of ["1", null, 1n]) assert.throws(() => view[method](bad), TypeError, method);
    }
    assert.throws(() => view.getU32LE(), { name: "RangeError", message: /Cannot read 4 bytes: the view has 3 left/ });
    for (const misuse of [() => view.range(2, 1), () => view.indexOf(256), () => view.indexOf(0, 4)]) {
      assert.throws(misuse, RangeError);
    }
    assert.throws(() => view.slices(0), RangeError);
    for (const method of ["concat", "equals", "indexOf", "copyTo", "holdUntil"]) {
      assert.throws(() => view[method]([1]), TypeError, method);
    }
    assert.throws(() => BytesView.wrap(new Uint16Array(1)), TypeError);
    assert.equal(view.getString(), "abc");
    assert.equal(provider.inUse, 0);
  });

  it("reads a number rightly although a block's release reads another", () => {
    const release = () => BytesView.wrap(pattern(8)).getF64BE();
    using buf = new BytesBuf({ provide: () => (release(), { bytes: new Uint8Array(4), release }) });
    using view = buf.putU32BE(1).putF64BE(0.1).consumeAll();
    assert.deepEqual([view.getU32BE(), view.getF64BE()], [1, 0.1]);
  });

  it("gives each block back once although a provider releases the owner", () => {
    const blocks = new TestProvider();
    let owner;
    const provider = callbackProvider(() => {
      const block = blocks.provide();
      return { bytes: block.bytes, release: () => (block.release(), owner.release()) };
    });
    (owner = new BytesBuf(provider).putString("abcd")).release();
    (owner = viewOf(provider, "abcd")).release();
    (owner = viewOf(provider, "abcd")).advance(3);
    assert.throws(() => owner.length, shmError("CLOSED"));
    owner = new BytesPool(callbackProvider(() => (owner.release(), blocks.provide())));
    assert.throws(() => owner.shareString("abcd"), shmError("CLOSED"));
    assert.equal(blocks.inUse, 0);
  });

  it("holdUntil keeps the memory through a release and a close", async () => {
    const segment = Segment.temp();
    const view = viewOf(segment, pattern(100), { blockSize: 60 });
    const slices = view.slices();
    const work = Promise.withResolvers();
    const held = view.holdUntil(work.promise);
    view.release();
    assert.equal(segment.stats().blocks, 2);
    segment.close();
    assertBytes(slices[1], pattern(100).subarray(60));
    work.resolve("done");
    assert.equal(await held, "done");
    assertBytes(slices[1], new Uint8Array(40));
  });

  it("works at 100,000 slices, and searches the worst input in one pass", () => {
    const provider = new TestProvider();
    const sources = Array.from({ length: 100_000 }, () => viewOf(provider, "a"));
    const view = BytesView.concat(sources);
    for (const source of sources) source.release();
    assert.equal(view.slices().length, 100_000);
    assert.equal(view.indexOf(`${"a".repeat(50_000)}b`), -1);
    view.release();
    assert.equal(provider.inUse, 0);
  });
});

describe("BytesPool", () => {
  it("packs many shares into few blocks, each share in one piece", () => {
    using pool = BufferPool.create();
    const strings = new BytesPool(pool);
    const shares = Array.from({ length: 5000 }, (_, index) => strings.shareString(`né ${index}`));
    assert.equal(pool.stats().inUse, 4);
    strings.release();
    for (const [index, share] of shares.entries()) {
      assert.equal(new TextDecoder().decode(share.firstSlice()), `né ${index}`);
      share.release();
    }
    assert.equal(pool.stats().inUse, 0);
    assert.throws(() => strings.shareString(""), shmError("CLOSED"));
    assert.throws(() => strings.shareBytes(new Uint8Array(0)), shmError("CLOSED"));
  });

  for (const blockSize of [1, 7, 100]) {
    it(`reclaims without allocating once no share is left, with blocks of ${blockSize}`, () => {
      const provider = new TestProvider({ blockSize });
      using pool = new BytesPool(provider);
      pool.reserve(70);
      const { capacity } = pool;
      const { provided } = provider;
      for (let round = 0; round < 3; round++) {
        const shares = [pool.shareBytes(pattern(30, round)), pool.shareBytes(pattern(40, round))];
        assert.equal(pool.capacity, capacity - 70);
        assertBytes(shares[0].firstSlice(), pattern(Math.min(blockSize, 30), round));
        const last = shares[1].range(39);
        for (const share of shares) share.release();
        assert.deepEqual([pool.tryReclaim(), pool.tryReclaim(capacity), pool.tryReclaim(0)], [false, false, true]);
        last.release();
        assert.deepEqual([pool.tryReclaim(), pool.capacity, pool.tryReclaim(capacity + 1)], [true, capacity, false]);
      }
      assert.equal(provider.provided, provided);
    });
  }

  it("reuses its storage by itself, and keeps it when the provider refuses more", () => {
    const provider = new TestProvider({ blockSize: 8, maxBlocks: 1 });
    using pool = new BytesPool(provider);
    for (let round = 0; round < 10; round++) pool.shareString("12345").release();
    assert.equal(provider.provided, 1);
    using kept = pool.shareString("12345");
    assert.throws(() => pool.shareString("too long"), shmError("EXHAUSTED"));
    assert.deepEqual([kept.text(), pool.shareString("abc").text()], ["12345", "abc"]);
  });

  it("lets go of storage that it has sent before it asks a provider at its limit for more", () => {
    using buffers = BufferPool.create({ sizes: [64], maxBuffers: 1 });
    using channel = Channel.open(buffers.segment, "shares");
    using pool = new BytesPool(buffers);
    for (let round = 0; round < 3; round++) {
      assert.ok(channel.trySend(pool.shareBytes(pattern(40, round))));
      using received = channel.tryReceiveView();
      assert.throws(() => pool.shareBytes(pattern(40, 9)), shmError("EXHAUSTED"));
      assertBytes(received.toBytes(), pattern(40, round));
    }
  });

  it("refuses bad arguments", () => {
    using pool = new BytesPool();
    assert.throws(() => pool.shareString(new Uint8Array(1)), TypeError);
    assert.throws(() => pool.shareBytes("text"), TypeError);
    for (const bad of [-1, 0.5, 8192 * MiB]) assert.throws(() => pool.reserve(bad), RangeError);
    assert.throws(() => pool.tryReclaim(-1), RangeError);
  });
});
