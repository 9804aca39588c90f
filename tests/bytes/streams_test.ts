import { BufferPool, BytesBuf, BytesView, heapProvider, Segment, TestProvider } from "../../mod.ts";
import { assert, describe, isPending, it, KiB, MiB, shmError, until } from "../support/harness.ts";
import { Peer, THIS_RUNTIME } from "../support/processes.ts";
import { assertBytes, join, pattern, viewOf } from "./support.ts";

const CONTENTS = pattern(300 * KiB);

/** An endless stream, and the reason for which it was cancelled. */
function endless(chunk) {
  const source = { pull: (controller) => chunk && controller.enqueue(chunk), cancel: (why) => void (source.why = why) };
  return Object.assign(source, { stream: new ReadableStream(source) });
}

describe("views and web streams", () => {
  it("toStream gives blocks back as it is read, and its chunks outlive them", async () => {
    const provider = new TestProvider({ blockSize: 4 * KiB });
    const view = viewOf(provider, CONTENTS);
    const reader = view.toStream().getReader();
    assert.throws(() => view.length, shmError("CLOSED"));
    const chunks = [(await reader.read()).value];
    assert.ok(await isPending(reader.closed));
    assert.equal(provider.inUse, (300 - 64) / 4);
    for (let next; !(next = await reader.read()).done;) chunks.push(next.value);
    assert.equal(provider.inUse, 0);
    assertBytes(join(chunks), CONTENTS);
    assert.deepEqual(await Array.fromAsync(viewOf(provider, "").toStream()), []);
  });

  it("toStream gives every block back on a cancel or an error", async () => {
    const provider = new TestProvider({ blockSize: 4 * KiB });
    await viewOf(provider, CONTENTS).toStream().cancel();
    for await (const _ of viewOf(provider, CONTENTS).toStream()) break;
    const segment = Segment.temp();
    using buf = new BytesBuf(provider).putView(viewOf(segment, "gone")).putBytes(CONTENTS);
    const stream = buf.consumeAll().toStream();
    segment.close();
    await assert.rejects(stream.getReader().read(), shmError("CLOSED"));
    assert.equal(provider.inUse, 0);
  });

  it("toStream gives the blocks of a dropped stream back when it is collected", async () => {
    const script = new URL("./peers.ts", import.meta.url);
    await using peer = new Peer(THIS_RUNTIME, script, "abandon", {}, { flags: ["--v8-flags=--expose-gc"] });
    assert.deepEqual(await peer.result(), [1, "kept"]);
  });

  it("pipeTo follows the destination's pace, and gives every block back however it fails", async () => {
    const provider = new TestProvider({ blockSize: 4 * KiB });
    const { readable, writable } = new TransformStream();
    const piping = viewOf(provider, CONTENTS).pipeTo(writable);
    assert.ok(await isPending(piping));
    assert.ok(provider.inUse >= (300 - 128) / 4);
    assertBytes(join(await Array.fromAsync(readable)), CONTENTS);
    await piping;

    const failing = () => new WritableStream({ write: () => Promise.reject(new Error("full")) });
    const locked = new WritableStream();
    locked.getWriter();
    await assert.rejects(viewOf(provider, CONTENTS).pipeTo(failing()), /full/);
    await assert.rejects(viewOf(provider, CONTENTS).pipeTo(failing(), { preventCancel: true }), /full/);
    await assert.rejects(viewOf(provider, CONTENTS).pipeTo(locked), TypeError);
    const signal = AbortSignal.abort(new Error("stop"));
    await assert.rejects(viewOf(provider, CONTENTS).pipeTo(new WritableStream(), { signal }), /stop/);
    assert.equal(provider.inUse, 0);
  });

  it("fromStream collects streams and iterables", async () => {
    using pool = BufferPool.create();
    const halves = [CONTENTS.subarray(0, 999), new Uint8Array(0), CONTENTS.subarray(999)];
    const generate = async function* () {
      yield* halves;
    };
    for (const source of [new Response(CONTENTS).body, halves, generate()]) {
      using view = await BytesView.fromStream(source, pool, { maxLength: CONTENTS.length });
      assert.ok(view.equals(CONTENTS) && view.parts().every((part) => part.provider === pool));
    }
    assert.equal(pool.stats().inUse, 0);
    assert.equal((await BytesView.fromStream(halves)).parts()[0].provider, heapProvider);
  });

  it("fromStream cancels its source and gives every block back on any failure", async () => {
    using pool = BufferPool.create({ maxBytes: MiB });
    const cases = [
      [pattern(1000), { maxLength: 5000 }, RangeError],
      [pattern(1000), undefined, shmError("EXHAUSTED")],
      ["text", undefined, TypeError],
      [pattern(1000), { signal: AbortSignal.abort() }, { name: "AbortError" }],
      [undefined, { signal: AbortSignal.timeout(100) }, { name: "TimeoutError" }],
    ];
    for (const [chunk, options, error] of cases) {
      const source = endless(chunk);
      await assert.rejects(BytesView.fromStream(source.stream, pool, options), error);
      await until(() => source.why !== undefined, "the source is cancelled");
    }
    const broken = function* () {
      yield CONTENTS;
      throw new Error("reset");
    };
    await assert.rejects(BytesView.fromStream(broken(), pool), /reset/);
    await assert.rejects(BytesView.fromStream("text", pool), TypeError);
    assert.equal(pool.stats().inUse, 0);
  });

  it("a buffer's writable passes a chunk larger than its pool, and can be aborted while it waits", async () => {
    using pool = BufferPool.create({ sizes: [64 * KiB], maxBuffers: 1 });
    const buf = new BytesBuf(pool);
    const writer = buf.writable.getWriter();
    const writing = writer.write(CONTENTS);
    const received = [];
    while (join(received).length < CONTENTS.length) {
      await until(() => buf.length > 0, "more has been written");
      received.push(buf.consumeAll().getBytes());
    }
    await writing;
    assertBytes(join(received), CONTENTS);

    const stuck = writer.write(CONTENTS);
    assert.ok(await isPending(stuck));
    await Promise.all([assert.rejects(stuck, /stop/), writer.abort(new Error("stop")).catch(() => {})]);
    buf.release();
    assert.equal(pool.stats().inUse, 0);
  });

  it("toResponse sets the length, and leaves the view alone if init is refused", async () => {
    const provider = new TestProvider({ blockSize: KiB });
    for (const contents of [pattern(10), CONTENTS]) {
      const view = viewOf(provider, contents);
      assert.throws(() => view.toResponse({ status: 1 }), RangeError);
      const response = view.toResponse({ status: 201, headers: { "x-kind": "view" } });
      const headers = ["content-length", "x-kind"].map((name) => response.headers.get(name));
      assert.deepEqual([response.status, ...headers], [201, String(contents.length), "view"]);
      assertBytes(await response.bytes(), contents);
      assert.equal(provider.inUse, 0);
    }
    assert.equal(viewOf(provider, "").toResponse({ status: 204 }).body, null);
  });
});
