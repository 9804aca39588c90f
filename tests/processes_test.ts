import { existsSync } from "node:fs";
import { BufferPool, Channel, Segment } from "../mod.ts";
import { assert, assertSound, describe, freshName, isPending, it, sleep } from "./support/harness.ts";
import { needs, PROC } from "./support/needs.ts";
import { OTHER_RUNTIME, Peer, RUNTIMES, THIS_RUNTIME } from "./support/processes.ts";

const PEERS = new URL("./processes_peers.ts", import.meta.url);

describe("between Deno and Bun", () => {
  it("Segment.open() from racing processes gives one segment, formatted once", async () => {
    using fresh = freshName();
    await using stack = new AsyncDisposableStack();
    const peers = Array.from(
      { length: 8 },
      (_, index) => stack.use(new Peer(RUNTIMES[index % 2], PEERS, "race", fresh)),
    );
    for (const peer of peers) await peer.next();
    for (const peer of peers) peer.go();
    using segment = Segment.open(fresh.name);
    const created = await Promise.all(peers.map((peer) => peer.next()));
    assert.equal([segment.created, ...created].filter(Boolean).length, 1);
    const arrivals = Channel.open(segment, "arrivals");
    arrivals.end();
    const pids = await Array.fromAsync(arrivals, (block) => Number(block.text()));
    assert.deepEqual(pids.sort(), peers.map((peer) => peer.pid).sort());
  });

  it("Segment.lookup() shows the same memory, handle and state", async () => {
    using segment = Segment.temp();
    using block = segment.allocFrom(new Uint8Array([0, 1, 254]));
    segment.publish("picture", block);
    await using peer = new Peer(OTHER_RUNTIME, PEERS, "invertPublished", { name: segment.name });
    assert.equal(await peer.result(), block.handle);
    assert.deepEqual([...block.bytes], [255, 254, 1]);
    assert.equal(block.state, 100);
  });

  for (const runtime of RUNTIMES) {
    it(`reading text in ${runtime} survives a peer that rewrites the block meanwhile`, async () => {
      using segment = Segment.temp();
      for (const size of [300, 90_000]) {
        const texts = ["€".repeat(size / 3), "€".padEnd(size - 2, "a")].map((text) => new TextEncoder().encode(text));
        using block = segment.allocFrom(texts[0]);
        segment.publish("text", block);
        await using peer = new Peer(runtime, PEERS, "decodePublished", { name: segment.name });
        let running = true;
        const longest = peer.result().finally(() => running = false);
        longest.catch(() => {});
        while (running) {
          for (let written = 0; written < 10_000_000; written += size) block.bytes.set(texts[written / size & 1]);
          await sleep(0);
        }
        assert.ok(await longest >= size / 3 && await longest <= size);
      }
    });
  }

  it("Block.transfer() outlives its sender", async () => {
    using segment = Segment.temp();
    await using peer = new Peer(OTHER_RUNTIME, PEERS, "transferAndExit", { name: segment.name });
    const block = segment.adopt(await peer.result());
    assert.equal(block.text(), "left behind");
    block.release();
    assertSound(segment);
  });

  it("a buffer returns to its pool from a process that never opened the pool", async () => {
    using segment = Segment.temp();
    using pool = BufferPool.open(segment, "buffers", { maxBuffers: 1 });
    using channel = Channel.open(segment, "buffers");
    await using peer = new Peer(OTHER_RUNTIME, PEERS, "releaseReceived", { name: segment.name });
    await channel.send(await pool.acquire(100_000));
    channel.end();
    assert.equal(await peer.next(), 100_000);
    const next = pool.acquire(100_000);
    assert.ok(await isPending(next));
    peer.go();
    (await next).release();
    await peer.result();
    assert.deepEqual([pool.stats().hits, pool.stats().misses], [1, 1]);
    assertSound(segment);
  });

  it("Channel delivers each message once and in order, many to many, under back-pressure", async () => {
    using segment = Segment.temp();
    const { name } = segment;
    using pool = BufferPool.open(segment, "buffers", { maxBuffers: 6 });
    using channel = Channel.open(segment, "numbers", { capacity: 4 });
    await using stack = new AsyncDisposableStack();
    const count = 5000;
    const kinds = RUNTIMES.flatMap((runtime) => [[runtime, true], [runtime, false]]);
    const consumers = kinds.map(([runtime, blocking]) =>
      stack.use(new Peer(runtime, PEERS, "consume", { name, blocking }))
    );
    const producers = kinds.map(([runtime, blocking], id) =>
      stack.use(new Peer(runtime, PEERS, "produce", { name, id, count, blocking }))
    );
    await Promise.all(producers.map((peer) => peer.result()));
    channel.end();
    const seen = await Promise.all(consumers.map((peer) => peer.result()));
    const ascending = (list) => list.toSorted((left, right) => left - right);
    for (const id of kinds.keys()) {
      const shares = seen.map((byProducer) => byProducer[id] ?? []);
      for (const share of shares) assert.deepEqual(share, ascending(share));
      assert.deepEqual(ascending(shares.flat()), [...Array(count).keys()]);
    }
    assert.equal(pool.stats().inUse, 0);
    assertSound(segment);
  });

  for (const blocking of [true, false]) {
    it(`Block.${blocking ? "waitForSync" : "waitFor"}() sees a peer's transition and its writes`, async () => {
      using segment = Segment.temp();
      using block = segment.allocFrom("....");
      await using peer = new Peer(OTHER_RUNTIME, PEERS, "waitForState", {
        name: segment.name,
        handle: block.handle,
        blocking,
      });
      await peer.next();
      await sleep(20);
      block.bytes.fill(33);
      block.state = 50;
      assert.equal(await peer.result(), "!!!!");
    });
  }
});

describe("a process's life", () => {
  it(needs(PROC, "importing loads nothing native; the first segment does"), async () => {
    await using peer = new Peer(THIS_RUNTIME, PEERS, "loadsLazily", {}, { flags: ["--allow-all"] });
    assert.deepEqual(await peer.result(), [false, true]);
  });

  for (const how of ["return", "exit", "throw"]) {
    it(`ending by ${how} without close() leaves nothing to recover`, async () => {
      using segment = Segment.temp();
      await using peer = new Peer(THIS_RUNTIME, PEERS, "leaveOpen", { name: segment.name, how });
      assert.equal(await peer.next(), false);
      assert.equal((await peer.exited).code, how === "throw" ? 1 : 0);
      assertSound(segment);
      assert.deepEqual(segment.recover(), { attachments: 0, blocks: 0 });
    });

    it(`ending by ${how} as the last attachment removes the segment`, async () => {
      using fresh = freshName();
      await using peer = new Peer(THIS_RUNTIME, PEERS, "leaveOpen", { name: fresh.name, how });
      assert.equal(await peer.next(), true);
      await peer.exited;
      assert.ok(!existsSync(fresh.path));
    });
  }

  it("a pending wait keeps the process alive, and only until it settles", async () => {
    using segment = Segment.temp();
    await using peer = new Peer(THIS_RUNTIME, PEERS, "awaitOneMessage", { name: segment.name });
    assert.equal(await peer.next(), "waiting");
    await sleep(300);
    Channel.open(segment, "one").sendSync("at last");
    assert.equal(await peer.result(), "at last");
  });

  it("a cancelled wait does not keep the process alive", async () => {
    using segment = Segment.temp();
    await using peer = new Peer(THIS_RUNTIME, PEERS, "cancelWait", { name: segment.name });
    assert.equal(await peer.result(), "AbortError");
  });

  it("a send that ends the last other wait on its way to sleep does not keep the process alive", async () => {
    using segment = Segment.temp();
    await using peer = new Peer(THIS_RUNTIME, PEERS, "sendAtTheLastMoment", { name: segment.name });
    assert.equal(await peer.result(), "CLOSED");
  });

  for (const leaveRunning of [false, true]) {
    it(`a Worker shares a segment, which goes when the Worker is ${leaveRunning ? "left running" : "terminated"}`, async () => {
      using fresh = freshName();
      await using peer = new Peer(THIS_RUNTIME, PEERS, "withWorker", { name: fresh.name, leaveRunning }, {
        flags: ["--allow-read"],
      });
      assert.equal(await peer.result(), "PING");
      assert.ok(!existsSync(fresh.path));
    });
  }

  it("a segment goes although the process exits while a Worker is closing it", async () => {
    using fresh = freshName();
    await using peer = new Peer(THIS_RUNTIME, PEERS, "exitWhileWorkerCloses", { name: fresh.name }, {
      flags: ["--allow-read"],
    });
    await peer.finish();
    assert.ok(!existsSync(fresh.path));
  });
});
