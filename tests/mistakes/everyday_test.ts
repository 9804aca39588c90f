// What a JavaScript programmer writes first gives the expected result, or an error that says why not.

import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import {
  BufferPool,
  BytesBuf,
  BytesPool,
  BytesView,
  Channel,
  MixedPool,
  ObjectPool,
  Segment,
  SharedCache,
  SlotPool,
  StableArray,
  Store,
  t,
  Topic,
} from "../../mod.ts";
import { assert, assertSound, describe, it, MiB, shmError, sleep } from "../support/harness.ts";

function tempPath(stack) {
  return `${stack.adopt(mkdtempSync(`${tmpdir()}/shmpool-test-`), (path) => rmSync(path, { recursive: true }))}/store`;
}

describe("binary data", () => {
  const bytes = Uint8Array.from({ length: 24 }, (_, index) => index);
  const middle = bytes.slice(8, 16);
  const shared = new SharedArrayBuffer(8);
  new Uint8Array(shared).set(middle);
  const forms = [
    new Uint16Array(bytes.buffer, 8, 4),
    new Float64Array(bytes.buffer, 8, 1),
    new BigInt64Array(bytes.buffer, 8, 1),
    new DataView(bytes.buffer, 8, 8),
    middle.buffer,
    shared,
  ];

  it("of any form is copied as the bytes that it shows", async () => {
    using stack = new DisposableStack();
    const segment = stack.use(Segment.temp());
    const channel = Channel.open(segment, "channel");
    const topic = Topic.open(segment, "topic");
    const subscription = topic.subscribe();
    const cache = SharedCache.open(segment, "cache");
    const record = t.struct({ fixed: t.bytes(8) });
    const store = stack.use(
      Store.open(tempPath(stack), t.struct({ fixed: t.bytes(8), blob: t.blob }), { durable: false }),
    );
    const copiers = {
      allocFrom: (data) => segment.allocFrom(data).bytes,
      send: async (data) => (await channel.send(data), channel.tryReceive().bytes),
      sendWithOptions: async (data) => (await channel.send(data, {}), channel.tryReceive().bytes),
      sendSync: (data) => (channel.sendSync(data), channel.tryReceive().bytes),
      trySend: (data) => (channel.trySend(data), channel.tryReceive().bytes),
      publish: async (data) => (await topic.publish(data), subscription.tryReceive().bytes),
      set: (data) => (cache.set("set", data), cache.get("set")),
      compareAndSet: (
        data,
      ) => (cache.set("swap", middle), cache.compareAndSet("swap", data, data) && cache.get("swap")),
      getOrLoad: (data) => cache.getOrLoad(crypto.randomUUID(), () => data),
      putBytes: (data) => new Response(new BytesBuf().putBytes(data).consumeAll().toStream()).bytes(),
      shareBytes: (data) => new Response(new BytesPool().shareBytes(data).toStream()).bytes(),
      fromStream: async (data) => new Response((await BytesView.fromStream([data])).toStream()).bytes(),
      field: (data) => Object.assign(segment.alloc(8).as(record), { fixed: data }).fixed,
      storeField: (data) => store.transaction((root) => (root.fixed = data, root.fixed.slice())),
      storeBlob: (data) => store.transaction((root) => (root.blob = data, root.blob.slice())),
    };
    for (const [name, copy] of Object.entries(copiers)) {
      for (const data of forms) {
        assert.deepEqual([...await copy(data)], [...middle], `${name} of ${data.constructor.name}`);
      }
    }
  });

  it("is not what merely looks like it", () => {
    using segment = Segment.temp();
    const channel = Channel.open(segment, "channel");
    using block = segment.alloc(8);
    for (
      const data of [[1], { byteLength: 1 }, { [Symbol.toStringTag]: "ArrayBuffer" }, block.as(t.struct({ a: t.u32 }))]
    ) {
      assert.throws(() => segment.allocFrom(data), { name: "TypeError", message: /typed array, a DataView/ });
      assert.throws(() => channel.trySend(data), TypeError);
    }
    assert.equal(channel.length, 0);
  });
});

describe("OUT_OF_MEMORY", () => {
  it("names the segment's ceiling", async () => {
    using segment = Segment.temp({ size: 16 * MiB });
    const full = shmError("OUT_OF_MEMORY", /ceiling of 16777216 bytes \(16 MiB\)/);
    assert.throws(() => segment.alloc(17 * MiB), full);
    using _most = segment.alloc(10 * MiB);
    assert.throws(() => segment.alloc(10 * MiB), full);
    await assert.rejects(Channel.open(segment, "channel").send(new Uint8Array(10 * MiB)), full);
    assert.throws(() => BufferPool.open(segment, "pool").acquireSync(10 * MiB, { timeout: 0 }), full);
  });

  it("names a store's maxSize", () => {
    using stack = new DisposableStack();
    using store = Store.open(tempPath(stack), t.struct({ blob: t.blob }), { maxSize: MiB });
    const overfill = () => store.transaction((root) => void (root.blob = new Uint8Array(2 * MiB)));
    assert.throws(overfill, shmError("OUT_OF_MEMORY", /maxSize of 1048576 bytes \(1 MiB\)/));
  });
});

describe("use after a `using` has ended", () => {
  const scopeEnded = shmError("CLOSED", /scope of its `using` has ended.*`const`/);

  it("says so, and use after close() does not", () => {
    using stack = new DisposableStack();
    const segment = stack.use(Segment.temp());
    const path = tempPath(stack);
    const cases = [
      [() => Segment.temp(), (own) => own.alloc(8)],
      [() => Channel.open(segment, "channel"), (channel) => channel.trySend("x")],
      [() => BufferPool.open(segment, "pool"), (pool) => pool.tryAcquire(8)],
      [() => SharedCache.open(segment, "cache"), (cache) => cache.get("key")],
      [() => Topic.open(segment, "topic"), (topic) => topic.tryPublish("x")],
      [() => Topic.open(segment, "topic").subscribe(), (subscription) => subscription.tryReceive()],
      [() => SlotPool.open(segment, "slots", t.u32), (pool) => pool.length],
      [() => MixedPool.open(segment, "mixed"), (pool) => pool.length],
      [() => StableArray.open(segment, "array", t.u32), (array) => array.length],
      [() => Store.open(path, t.struct({ count: t.u32 })), (store) => store.transaction(() => {})],
      [() => ObjectPool.arrays(), (pool) => pool.tryAcquire()],
    ];
    for (const [open, use] of cases) {
      const [disposed, closed] = [open(), open()];
      disposed[Symbol.dispose]();
      assert.throws(() => use(disposed), scopeEnded, String(open));
      closed.close();
      closed[Symbol.dispose]();
      assert.throws(() => use(closed), shmError("CLOSED", /^[^`]*$/), String(open));
    }
  });

  it("says so of what was opened in that segment, and to a wait", async () => {
    const segment = Segment.temp();
    const channel = Channel.open(segment, "channel");
    const block = segment.alloc(8);
    const pending = channel.receive();
    segment[Symbol.dispose]();
    await assert.rejects(pending, scopeEnded);
    assert.throws(() => channel.trySend("x"), scopeEnded);
    assert.throws(() => block.bytes, scopeEnded);
  });
});

describe("an async iterator", () => {
  const sources = {
    "a Channel": (segment) => Channel.open(segment, "channel"),
    "a Channel's readable": (segment) => Channel.open(segment, "channel").readable,
    "a Subscription": (segment) => Topic.open(segment, "topic").subscribe(),
  };
  for (const [title, open] of Object.entries(sources)) {
    it(`of ${title} is iterable, and return() ends each next() that waits or comes later`, async () => {
      using segment = Segment.temp();
      const iterator = open(segment)[Symbol.asyncIterator]();
      assert.equal(iterator[Symbol.asyncIterator](), iterator);
      const pending = [iterator.next(), iterator.next()];
      await sleep(5);
      const results = await Promise.all([iterator.return(), ...pending, iterator.next()]);
      assert.deepEqual(results.map(({ done }) => done), [true, true, true, true]);
      const channel = Channel.open(segment, "channel");
      channel.sendSync("kept");
      await sleep(5);
      using message = channel.tryReceive();
      assert.equal(message.text(), "kept");
    });
  }

  it("of a BytesView is iterable, and return() gives its blocks back", async () => {
    using segment = Segment.temp();
    const iterator = new BytesBuf(segment).putBytes(new Uint8Array(MiB)).consumeAll()[Symbol.asyncIterator]();
    assert.equal(iterator[Symbol.asyncIterator](), iterator);
    await iterator.next();
    assert.deepEqual([(await iterator.return()).done, (await iterator.next()).done], [true, true]);
    assertSound(segment);
  });
});
