import fc from "fast-check";
import { BufferPool, BytesBuf, BytesPool, BytesView, Channel, heapProvider, Segment, TestProvider } from "../../mod.ts";
import { assert, assertSound, describe, isPending, it, KiB, MiB, shmError, sleep, until } from "../support/harness.ts";
import { assertBytes, detach, join, pattern, viewOf } from "./support.ts";

const inParts = (segment, data, blockSize = 4) => viewOf(segment, data, { blockSize });
const decode = (bytes) => new TextDecoder().decode(bytes);

describe("views through a Channel", () => {
  it("arrive as they were sent, from any mix of providers, by every way to send and receive", async () => {
    const piece = fc.tuple(fc.nat(5), fc.integer({ min: 1, max: 40 }), fc.uint8Array({ maxLength: 60, size: "max" }));
    const sends = fc.constantFrom("send", "sendSync", "trySend");
    const receives = ["receive", "receiveSync", "tryReceive", "receiveView", "receiveViewSync", "tryReceiveView"];
    for (const checked of [false, true]) {
      using segment = Segment.temp({ checked });
      using other = Segment.temp();
      using peer = Segment.open(segment.name, { checked });
      using pool = BufferPool.open(segment, "buffers", { sizes: [16] });
      const tiny = new TestProvider();
      const providers = [segment, pool, other, peer, heapProvider, tiny];
      const cases = [fc.array(piece, { maxLength: 5 }), sends, fc.constantFrom(...receives), fc.boolean()];
      const property = fc.asyncProperty(...cases, async (pieces, send, receive, redeliver) => {
        using outbox = Channel.open(segment, `messages ${redeliver}`, { redeliver });
        using inbox = Channel.open(peer, outbox.name);
        const sources = pieces.map(([index, blockSize, bytes]) => viewOf(providers[index], bytes, { blockSize }));
        const view = BytesView.concat(sources);
        for (const source of sources) source.release();
        assert.notEqual(await outbox[send](view), false);
        assert.throws(() => view.length, shmError("CLOSED"));
        assert.equal(inbox.length, 1);
        const message = await inbox[receive]();
        assertBytes(message.bytes ?? message.toBytes(), join(pieces.map((piece) => piece[2])));
        assert.equal(message.deliveries, 1);
        message.release();
        assert.equal(segment.stats().blocks + other.stats().blocks + tiny.inUse, 0);
      });
      await fc.assert(property, { numRuns: 150 });
      assertSound(segment);
    }
  });

  it("are the sender's own memory, apart from what was outside the segment", () => {
    using segment = Segment.temp();
    using channel = Channel.open(segment, "views");
    using first = segment.allocFrom("--one ");
    using last = segment.allocFrom(" four");
    using slice = first.slice(2);
    const sources = [BytesView.wrap(slice), viewOf(new TestProvider(), "two three"), BytesView.wrap(last)];
    channel.sendSync(BytesView.concat(sources));
    channel.sendSync(sources[0].range(1));
    for (const source of sources) source.release();
    assert.equal(segment.stats().blocks, 3);
    first.bytes[3] = last.bytes[4] = 0x2a;
    using many = channel.receiveViewSync();
    using single = channel.receiveSync();
    assert.deepEqual(many.slices().map(decode), ["o*e ", "two three", " fou*"]);
    assert.ok(many.parts().every((part) => part.provider === channel.provider) && channel.provider === segment);
    assert.deepEqual([single.handle, single.text()], [first.handle, "*e "]);
    for (const part of many.slices()) detach(part);
    assert.equal(many.text(), "o*e two three fou*");
  });

  it("give each buffer back to its pool as the receiver reads past it", () => {
    using pool = BufferPool.create({ sizes: [64] });
    using channel = Channel.open(pool.segment, "views");
    channel.sendSync(viewOf(pool, pattern(256)));
    const view = channel.receiveViewSync();
    assert.deepEqual([0, 64, 127, 65].map((length) => (view.advance(length), pool.stats().inUse)), [4, 3, 2, 0]);
  });

  it("are still the caller's if the send fails", async () => {
    using segment = Segment.temp();
    using channel = Channel.open(segment, "views", { capacity: 1 });
    channel.sendSync("filler");
    using buf = new BytesBuf(segment, { blockSize: 4 });
    for (const text of ["one", "many parts"]) {
      using view = buf.putString(text).putView(viewOf(heapProvider, text === "one" ? "" : "!")).consumeAll();
      const { blocks } = segment.stats();
      assert.equal(channel.trySend(view), false);
      assert.throws(() => channel.sendSync(view, { timeout: 1 }), shmError("TIMEOUT"));
      await assert.rejects(channel.send(view, { signal: AbortSignal.timeout(5) }), { name: "TimeoutError" });
      assert.deepEqual([view.text().replace("!", ""), segment.stats().blocks], [text, blocks]);
    }
    buf.release();
    const view = inParts(segment, "too late");
    channel.end();
    await assert.rejects(channel.send(view), shmError("CLOSED", /ended/));
    assert.equal(view.getString(), "too late");
    assertSound(segment, 1);
  });

  it("wait in order among other messages, and are not sent once released", async () => {
    using segment = Segment.temp();
    using channel = Channel.open(segment, "views", { capacity: 1 });
    const [dropped, read] = [inParts(segment, "dropped"), inParts(segment, "read meanwhile")];
    const sends = ["first", dropped, read, "last"].map((message) => channel.send(message));
    const refused = assert.rejects(sends.splice(1, 1)[0], shmError("CLOSED", /released/));
    dropped.release();
    assert.equal(read.getString(), "read meanwhile");
    for (const text of ["first", "read meanwhile", "last"]) {
      assert.equal((await channel.receiveView()).getString(), text);
    }
    await Promise.all([...sends, refused]);
    await assert.rejects(channel.receiveView({ timeout: 1 }), shmError("TIMEOUT"));
    channel.end();
    assert.deepEqual([await channel.receiveView(), channel.receiveViewSync(), channel.tryReceiveView()], [
      null,
      null,
      null,
    ]);
    assertSound(segment);
  });

  it("stay first in line when there is no room to join them, though the channel is full or has ended", () => {
    for (const [redeliver, ended] of [[false, false], [false, true], [true, false], [true, true]]) {
      using segment = Segment.temp({ size: 16 * MiB });
      using channel = Channel.open(segment, "views", { redeliver, capacity: redeliver ? 2 : 3 });
      const contents = pattern(9 * MiB);
      channel.sendSync(inParts(segment, contents, MiB));
      channel.sendSync("next");
      {
        using peer = Segment.open(segment.name);
        using hasty = Channel.open(peer, "views");
        for (const _ of [1, 2]) assert.throws(() => hasty.receiveSync(), shmError("OUT_OF_MEMORY", /receiveView/));
        assert.deepEqual([channel.trySend("last"), channel.trySend("too many")], [true, false]);
        if (ended) channel.end();
      }
      assert.deepEqual(segment.verify(), []);
      assert.throws(() => channel.tryReceive(), shmError("OUT_OF_MEMORY"));
      const view = channel.tryReceiveView();
      assertBytes(view.toBytes(), contents);
      assert.equal(view.deliveries, 1);
      view.release();
      for (const text of ["next", "last"]) {
        using message = channel.tryReceive();
        assert.equal(message.text(), text);
      }
      assert.equal(ended ? channel.receiveSync({ timeout: 1000 }) : channel.tryReceive(), null);
      assertSound(segment);
    }
  });

  it("are joined once there is room, or freed with the channel, after they were put back", () => {
    for (const isRemoved of [false, true]) {
      using segment = Segment.temp({ size: 16 * MiB });
      const channel = Channel.open(segment, "views");
      const contents = pattern(5 * MiB);
      channel.sendSync(inParts(segment, contents, MiB));
      const ballast = segment.alloc(8 * MiB);
      assert.throws(() => channel.tryReceive(), shmError("OUT_OF_MEMORY"));
      ballast.release();
      if (isRemoved) Channel.remove(segment, "views");
      else {
        using joined = channel.tryReceive();
        assertBytes(joined.bytes, contents);
      }
      channel.close();
      assertSound(segment);
    }
  });

  it("are freed with a channel that is removed, or a segment that is closed", () => {
    using segment = Segment.temp();
    const peer = Segment.open(segment.name);
    const channel = Channel.open(peer, "views", { redeliver: true });
    for (const text of ["received", "left in the ring"]) channel.sendSync(inParts(peer, text));
    const view = channel.receiveViewSync();
    peer.close();
    assert.throws(() => view.text(), shmError("CLOSED"));
    view.release();
    Channel.remove(segment, "views");
    assertSound(segment);
  });

  it("can have 5,000 parts, and be sent on", () => {
    using segment = Segment.temp();
    using channel = Channel.open(segment, "views", { redeliver: true });
    channel.sendSync(inParts(segment, pattern(20_000)));
    channel.sendSync(channel.receiveViewSync());
    const view = channel.receiveViewSync();
    assert.ok(view.equals(pattern(20_000)) && view.slices().length === 5000);
    view.release();
    assertSound(segment);
  });

  it("can have more slices in one block, or outside the segment, than a block has references", () => {
    using segment = Segment.temp();
    using channel = Channel.open(segment, "views", { redeliver: true });
    const outside = BytesView.wrap(Uint8Array.of(2));
    for (const blockSize of [70_000, 10_000]) {
      const buf = new BytesBuf(segment, { blockSize });
      for (let index = 0; index < 70_000; index++) buf.putU8(1).putView(outside);
      channel.sendSync(buf.consumeAll());
      const view = channel.receiveViewSync();
      assertBytes(view.toBytes(), new Uint8Array(140_000).map((_, index) => 1 + index % 2));
      view.release();
      assertSound(segment);
    }
  });

  it("keep a BytesPool from overwriting a share that a receiver has yet to read", () => {
    using segment = Segment.temp();
    using channel = Channel.open(segment, "views");
    const pool = new BytesPool(channel.provider, { blockSize: 16 });
    for (let index = 0; index < 10; index++) {
      channel.sendSync(pool.shareString(`share ${index}`));
      assert.equal(pool.tryReclaim(), false);
    }
    pool.release();
    for (let index = 0; index < 10; index++) assert.equal(channel.receiveViewSync().getString(), `share ${index}`);
    assertSound(segment);
  });
});

describe("a Channel's streams", () => {
  it("carry every kind of message, with back-pressure, to the end", async () => {
    using segment = Segment.temp();
    using channel = Channel.open(segment, "stream", { capacity: 1 });
    const messages = ["text", pattern(100 * KiB), segment.allocFrom("block"), inParts(segment, "a view"), ""];
    const piping = ReadableStream.from(messages).pipeTo(channel.writable);
    const { readable } = channel;
    assert.ok(await isPending(piping));
    assert.deepEqual([channel.length, channel.readable === readable], [1, true]);
    const chunks = await Array.fromAsync(readable);
    await piping;
    assertBytes(chunks.splice(1, 1)[0], messages[1]);
    assert.deepEqual(chunks.map(decode), ["text", "block", "a view", ""]);
    assertSound(segment);
  });

  it("lose no message to a cancel, or to a reader that lets go", async () => {
    using segment = Segment.temp();
    using channel = Channel.open(segment, "stream");
    const first = channel.readable.getReader();
    const abandoned = first.read();
    assert.ok(await isPending(abandoned));
    first.releaseLock();
    await assert.rejects(abandoned, TypeError);
    channel.sendSync("one");
    await sleep(30);
    assert.equal(channel.length, 1);

    const second = channel.readable.getReader();
    assert.equal(decode((await second.read()).value), "one");
    const waiting = second.read();
    assert.ok(await isPending(waiting));
    channel.sendSync("two");
    await second.cancel();
    assert.equal((await waiting).done, true);
    assert.equal((await channel.receiveView()).getString(), "two");
    assertSound(segment);
  });

  it("take no message for a reader that comes after an abandoned read, and never reads", async () => {
    const construct = (stream) => new ReadableStreamDefaultReader(stream);
    const abandon = (reader) => (reader.read().catch(() => {}), () => reader.releaseLock());
    const starts = [
      (stream) => abandon(stream.getReader()),
      (stream) => abandon(construct(stream)),
      (stream) => {
        const stop = new AbortController();
        const piping = stream.pipeTo(new WritableStream(), { signal: stop.signal, preventCancel: true });
        return () => (stop.abort(), piping.catch(() => {}));
      },
      (stream) => {
        const stop = new AbortController();
        const through = new TransformStream({}, {}, { highWaterMark: 1 });
        stream.pipeThrough(through, { signal: stop.signal, preventCancel: true });
        return () => (stop.abort(), until(() => !through.writable.locked, "the pipe has ended"));
      },
      (stream) => {
        const letGo = abandon(construct(stream));
        return () => (letGo(), assert.equal(stream.locked, false));
      },
    ];
    const cancelling = (reader) => () => reader.cancel();
    const returning = (iterator) => () => iterator.return();
    const locks = [
      (stream) => cancelling(stream.getReader()),
      (stream) => returning(stream.values()),
      (stream) => returning(stream[Symbol.asyncIterator]()),
    ];
    const cases = starts.flatMap((start) => locks.map((lock) => [start, lock]));
    const constructed = starts.toSpliced(1, 1).map((start) => [start, (stream) => cancelling(construct(stream))]);
    for (const [start, lock] of [...cases, ...constructed]) {
      for (const redeliver of [false, true]) {
        using segment = Segment.temp();
        using channel = Channel.open(segment, "stream", { redeliver });
        const letGo = start(channel.readable);
        await sleep(1);
        await letGo();
        const cancel = lock(channel.readable);
        channel.sendSync("kept");
        await sleep(10);
        await cancel();
        using message = channel.tryReceive();
        assert.equal(message?.text(), "kept", `${start} and then ${lock}`);
      }
    }
  });

  it("give a message to a reader that takes over from an abandoned read, whenever it reads", async () => {
    for (const lock of [(stream) => stream.getReader(), (stream) => new ReadableStreamDefaultReader(stream)]) {
      for (const pause of [null, 10]) {
        using segment = Segment.temp();
        using channel = Channel.open(segment, "stream");
        const first = lock(channel.readable);
        first.read().catch(() => {});
        await sleep(1);
        first.releaseLock();
        const second = lock(channel.readable);
        for (const text of ["one", "two"]) channel.sendSync(text);
        if (pause !== null) await sleep(pause);
        for (const text of ["one", "two"]) {
          const reading = second.read();
          first.releaseLock();
          assert.throws(() => channel.readable.getReader(), TypeError);
          assert.equal(decode((await reading).value), text);
        }
        await second.cancel();
      }
    }
  });

  it("say so if a cancel may drop a message, which takes two readers that the stream did not make", async () => {
    using segment = Segment.temp();
    using channel = Channel.open(segment, "stream");
    const first = new ReadableStreamDefaultReader(channel.readable);
    first.read().catch(() => {});
    await sleep(1);
    first.releaseLock();
    const second = new ReadableStreamDefaultReader(channel.readable);
    channel.sendSync("taken");
    await until(() => channel.length === 0, "the message is taken");
    await assert.rejects(second.cancel(), shmError("CLOSED", /getReader/));
  });

  it("hold a redelivering channel's message until the next read, a cancel or a close", async () => {
    using segment = Segment.temp();
    for (const leave of [(reader) => reader.cancel(), (_, channel) => channel.close()]) {
      using channel = Channel.open(segment, "stream", { redeliver: true });
      for (const text of ["one", "two"]) channel.sendSync(text);
      const reader = channel.readable.getReader();
      for (const blocks of [2, 1]) {
        await reader.read();
        assert.equal(segment.stats().blocks, blocks);
      }
      await leave(reader, channel);
      assertSound(segment);
    }
  });

  it("fail when the channel is closed under them", async () => {
    using segment = Segment.temp();
    const channel = Channel.open(segment, "stream");
    const reading = channel.readable.getReader().read();
    assert.ok(await isPending(reading));
    channel.close();
    await assert.rejects(reading, shmError("CLOSED"));
  });

  it("give back all that is queued on an abort or an error, and leave the channel open on an abort", async () => {
    for (const fail of [(writer) => writer.abort().catch(() => {}), (_, channel) => channel.end()]) {
      using segment = Segment.temp();
      using channel = Channel.open(segment, "stream", { capacity: 1 });
      const writer = channel.writable.getWriter();
      await writer.write("sent");
      const messages = [inParts(segment, "waiting"), segment.allocFrom("queued"), inParts(segment, "queued too")];
      const writes = Promise.allSettled(messages.map((message) => writer.write(message)));
      assert.ok(await isPending(writes));
      await fail(writer, channel);
      assert.deepEqual((await writes).map(({ status }) => status), Array(3).fill("rejected"));
      assert.equal(channel.receiveViewSync().getString(), "sent");
      assertSound(segment);
      if (fail.length === 1) assert.ok(channel.trySend("more"));
    }
  });
});
