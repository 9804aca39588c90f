import { once } from "node:events";
import { mkdtempSync, readFileSync, readvSync, rmSync, writeFileSync } from "node:fs";
import { open } from "node:fs/promises";
import net from "node:net";
import { tmpdir } from "node:os";
import { PassThrough } from "node:stream";
import { BufferPool, BytesBuf, heapProvider, Segment, TestProvider } from "../../mod.ts";
import { assert, describe, isPending, it, KiB, MiB, shmError, sleep } from "../support/harness.ts";
import { assertBytes, join, pattern, viewOf } from "./support.ts";

function scratchFile(contents) {
  const folder = mkdtempSync(`${tmpdir()}/shmpool-test-`);
  writeFileSync(`${folder}/file`, contents);
  return { path: `${folder}/file`, [Symbol.dispose]: () => rmSync(folder, { recursive: true }) };
}

const OPENERS = { FileHandle: (path) => open(path, "r+") };
if ("Deno" in globalThis) OPENERS["Deno.FsFile"] = (path) => Deno.open(path, { read: true, write: true });

describe("files and sockets", () => {
  for (const [kind, opener] of Object.entries(OPENERS)) {
    it(`copy one ${kind} to another through each provider`, async () => {
      using pool = BufferPool.create();
      for (const provider of [pool, heapProvider, new TestProvider({ blockSize: 201 })]) {
        const contents = pattern(300_001);
        using source = scratchFile(contents);
        using target = scratchFile("");
        const [input, output] = [await opener(source.path), await opener(target.path)];
        using buf = new BytesBuf(provider);
        assert.equal(await buf.readFrom(input, { maxLength: 10 }), 10);
        while (await buf.readFrom(input) > 0);
        assert.equal(await buf.consumeAll().writeTo(output), contents.length);
        await Promise.all([input.close(), output.close()]);
        assertBytes(readFileSync(target.path), contents);
      }
      assert.equal(pool.stats().inUse, 0);
    });
  }

  it("fill many slices with one vectored read", async () => {
    using file = scratchFile(pattern(1000));
    await using handle = await open(file.path);
    using pool = BufferPool.create({ sizes: [64] });
    using buf = new BytesBuf(pool);
    buf.reserve(2000);
    buf.advance(readvSync(handle.fd, buf.unfilledSlices()));
    assert.ok(buf.consumeAll().equals(pattern(1000)));
  });

  it("read a socket into pooled memory, no faster than the pool allows", async () => {
    const contents = pattern(2 * MiB);
    const server = net.createServer((socket) => socket.end(contents)).listen(0, "127.0.0.1");
    await once(server, "listening");
    const { port } = server.address();
    using pool = BufferPool.create({ sizes: [16 * KiB], maxBuffers: 2 });
    using buf = new BytesBuf(pool);
    const received = [];
    let reading;
    if (!("Deno" in globalThis)) {
      const socket = net.connect(port, "127.0.0.1");
      reading = ReadableStream.from(socket).pipeTo(buf.writable);
    } else {
      reading = Deno.connect({ hostname: "127.0.0.1", port }).then(async (socket) => {
        while (await buf.readFrom(socket) > 0);
        socket.close();
      });
    }
    while (buf.length < 32 * KiB) assert.ok(await isPending(reading));
    assert.ok(await isPending(reading));
    assert.equal(buf.length, 32 * KiB);
    for (let length = 0; length < contents.length; length += received.at(-1).length) {
      await new Promise(setImmediate);
      received.push(buf.consumeAll().getBytes());
    }
    await reading;
    server.close();
    assertBytes(join(received), contents);
  });

  it("let a socket of node:net fill the unfilled slice", async () => {
    const contents = pattern(300_000);
    const server = net.createServer((socket) => socket.end(contents)).listen(0, "127.0.0.1");
    await once(server, "listening");
    using pool = BufferPool.create();
    using buf = new BytesBuf(pool);
    const onread = { buffer: () => buf.unfilledSlice(), callback: (count) => buf.advance(count) };
    await once(net.connect({ host: "127.0.0.1", port: server.address().port, onread }), "close");
    server.close();
    assertBytes(buf.consumeAll().getBytes(), contents);
  });

  it("hand the source the pool's own memory, and keep it through a release and a close", async () => {
    const pool = BufferPool.create();
    const buf = new BytesBuf(pool).putString("before");
    using before = buf.peek();
    const [started, read] = [Promise.withResolvers(), Promise.withResolvers()];
    const reading = buf.readFrom((bytes) => (started.resolve(bytes), read.promise));
    const target = await started.promise;
    assert.equal(target.buffer, before.firstSlice().buffer);
    for (const append of [() => buf.putU8(1), () => buf.putString("a"), () => buf.advance(0)]) {
      assert.throws(append, shmError("BORROWED"));
    }
    await assert.rejects(buf.readFrom(() => 0), shmError("BORROWED"));
    assert.equal(buf.consumeAll().getString(), "before");
    before.release();
    buf.release();
    assert.equal(pool.stats().inUse, 1);
    target.fill(7);
    pool.close();
    assert.equal(target[0], 7);
    read.resolve(1);
    await assert.rejects(reading, shmError("CLOSED"));
    assert.equal(target[0], 0);
  });

  it("append nothing when a read fails or miscounts", async () => {
    const provider = new TestProvider({ blockSize: 8 });
    const buf = new BytesBuf(provider);
    await assert.rejects(buf.readFrom(() => Promise.reject(new Error("disk"))), /disk/);
    for (const count of [9, -1, 0.5]) await assert.rejects(buf.readFrom(() => count), RangeError);
    for (const source of [() => {}, null, new PassThrough(), new ReadableStream().getReader()]) {
      await assert.rejects(buf.readFrom(source), TypeError);
    }
    await assert.rejects(buf.readFrom(() => 0, { maxLength: 0 }), RangeError);
    assert.equal(buf.putU8(1).length, 1);
    buf.release();
    assert.equal(provider.inUse, 0);
  });

  it("go on after short writes, and give blocks back only once they are written", async () => {
    const provider = new TestProvider({ blockSize: 10 });
    const written = [];
    const total = await viewOf(provider, pattern(35)).writeTo(async (bytes) => {
      await sleep(0);
      assert.equal(provider.inUse, 4 - Math.floor(join(written).length / 10));
      written.push(bytes.slice(0, 3));
      return written.at(-1).length;
    });
    assertBytes(join(written), pattern(35));
    assert.deepEqual([total, provider.inUse], [35, 0]);
  });

  it("keep what a write reads through a close", async () => {
    const segment = Segment.temp();
    const seen = [];
    const writing = viewOf(segment, pattern(20), { blockSize: 10 }).writeTo(async (bytes) => {
      segment.close();
      await sleep(0);
      seen.push(bytes.slice());
      return bytes.length;
    });
    await assert.rejects(writing, shmError("CLOSED"));
    assertBytes(join(seen), pattern(10));
  });

  it("give every block back when a write fails, and refuse a stream before taking the view", async () => {
    const provider = new TestProvider();
    const failures = [[() => 0, shmError("IO")], [() => 2, RangeError], [() => true, TypeError], [assert.fail, Error]];
    for (const [write, error] of failures) await assert.rejects(viewOf(provider, "abc").writeTo({ write }), error);
    assert.equal(provider.inUse, 0);
    using view = viewOf(provider, "abc");
    for (const sink of [new PassThrough(), new WritableStream(), new WritableStream().getWriter(), {}, null]) {
      await assert.rejects(view.writeTo(sink), TypeError);
    }
    assert.equal(view.text(), "abc");
  });
});
