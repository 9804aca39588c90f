import { BufferPool, Channel, Segment } from "../../mod.ts";
import { assert, assertSound, describe, freshName, isPending, it, MiB, shmError, sleep } from "../support/harness.ts";
import { needs, SIGNALS } from "../support/needs.ts";
import { OTHER_RUNTIME, RUNTIMES, THIS_RUNTIME } from "../support/processes.ts";
import { settled, starter, stop } from "./support.ts";

const start = starter(new URL("./holders_peers.ts", import.meta.url));
const NOTHING = { attachments: 0, blocks: 0 };

/** Kills a peer once it has reported, and returns the report. */
async function killAfter(role, input, runtime = OTHER_RUNTIME) {
  await using peer = start(runtime, role, input);
  return await peer.next();
}

function isLive(segment, handle) {
  try {
    return segment.raw.offset(handle) >= 0;
  } catch {
    return false;
  }
}

describe("Segment.recover()", () => {
  for (const runtime of RUNTIMES) {
    it(`takes back the blocks, raw blocks, references and buffers of a killed ${runtime}`, async () => {
      using segment = Segment.temp();
      using pool = BufferPool.open(segment, "buffers", { maxBuffers: 2 });
      const shared = segment.allocFrom("shared");
      const handles = await killAfter("holdEveryKind", { name: segment.name, shared: shared.handle }, runtime);
      shared.release();
      assert.equal(segment.stats().attachments, 1);
      assert.deepEqual(segment.recover(), { attachments: 1, blocks: handles.length + 1 });
      for (const handle of [...handles, shared.handle]) assert.equal(segment.tryRetain(handle), null);
      assertSound(segment);
      assert.equal(pool.stats().inUse, 0);
      assert.equal(pool.tryAcquireMany(3, 1000).length, 2);
      assert.deepEqual(segment.recover(), NOTHING);
    });

    it(`leaves what a killed ${runtime} queued, published, parked or shared with the living`, async () => {
      using segment = Segment.temp();
      await using peer = start(runtime, "giveAway", { name: segment.name });
      const { parked, lent, raw } = await peer.next();
      const retained = [segment.retain(lent), segment.retain(raw)];
      await peer.kill();
      assert.deepEqual(segment.recover(), { attachments: 1, blocks: 0 });
      // Had any of them been freed, these would overwrite it.
      for (const block of Array.from({ length: 3000 }, () => segment.alloc(8))) block.release();
      const channel = Channel.open(segment, "messages");
      const found = [channel.tryReceive(), channel.tryReceive(), segment.lookup("name"), segment.adopt(parked)];
      found.push(...retained);
      assert.deepEqual(found.map((block) => block.text()), [
        "moved",
        "slice",
        "published",
        "parked",
        "lent",
        "\x01\x02\x03",
      ]);
      for (const block of found) block.release();
      segment.unpublish("name");
      assertSound(segment);
    });
  }

  it("lifts the drain of a killed attachment", async () => {
    using segment = Segment.temp();
    using pool = BufferPool.open(segment, "buffers");
    await using peer = start(OTHER_RUNTIME, "holdBuffer", { name: segment.name, drain: true });
    await peer.next();
    assert.throws(() => pool.tryAcquire(10), shmError("CLOSED", /draining/));
    await peer.kill();
    segment.recover();
    assert.ok(pool.tryAcquire(10));
  });

  it("is not put off by a child that outlives the killed process", async () => {
    using segment = Segment.temp();
    const child = await killAfter("holdWithChild", { name: segment.name }, THIS_RUNTIME);
    try {
      assert.deepEqual(segment.recover(), { attachments: 1, blocks: 1 });
    } finally {
      process.kill(child, "SIGKILL");
    }
  });

  it("in several processes at once recovers each of the dead once", async () => {
    using segment = Segment.temp();
    const { name } = segment;
    await using stack = new AsyncDisposableStack();
    const four = (role, input) => [...RUNTIMES, ...RUNTIMES].map((runtime) => stack.use(start(runtime, role, input)));
    const [victims, recoverers] = [four("holdBlocks", { name, count: 20_000 }), four("recover", { name })];
    for (const peer of [...victims, ...recoverers]) await peer.next();
    await Promise.all(victims.map((peer) => peer.kill()));
    for (const peer of recoverers) peer.go();
    const reports = await Promise.all(recoverers.map((peer) => peer.result()));
    assert.equal(reports.reduce((sum, report) => sum + report.attachments, 0), 4);
    assert.equal(reports.reduce((sum, report) => sum + report.blocks, 0), 80_000);
    assertSound(segment);
  });

  it(needs(SIGNALS, "finishes the work of recoverers that were stopped half way, and then killed"), async () => {
    using segment = Segment.temp();
    const { name } = segment;
    const count = 400_000;
    let interrupted = 0;
    for (let round = 0; round < 20 && interrupted < 2; round++) {
      await using recoverer = start(RUNTIMES[round % 2], "recover", { name });
      await recoverer.next();
      const early = await killAfter("holdBlocks", { name, count });
      recoverer.go();
      await sleep(0);
      for (const deadline = Date.now() + 5000; isLive(segment, early) && Date.now() < deadline;);
      await stop(recoverer);
      const left = segment.stats().blocks;
      if (left > 0 && left < count) interrupted++;
      segment.alloc(100).release();
      Segment.open(name).close();
      await recoverer.kill();
      segment.recover();
      assertSound(segment);
    }
    assert.equal(interrupted, 2);
  });
});

describe("recovery runs by itself", () => {
  it("in Segment.open()", async () => {
    using segment = Segment.temp();
    await killAfter("holdBlocks", { name: segment.name, count: 10 });
    assert.equal(segment.stats().blocks, 10);
    using _second = Segment.open(segment.name);
    assertSound(segment);
    assert.deepEqual(segment.recover(), NOTHING);
  });

  it("in Segment.open() of a segment whose only attachment was killed", async () => {
    using fresh = freshName();
    await killAfter("giveAway", fresh);
    assert.equal(Segment.list().find(({ name }) => name === fresh.name).attachments, 0);
    using segment = Segment.open(fresh.name, { create: false });
    assert.equal(segment.lookup("name").text(), "published");
    assertSound(segment, 4);
  });

  const requests = {
    "Segment.alloc()": (segment) => segment.alloc(2 * MiB),
    "Segment.tryAlloc()": (segment) => segment.tryAlloc(16),
    "Segment.reserve()": (segment) => segment.reserve(2 * MiB) ?? true,
    "Segment.raw.alloc()": (segment) => segment.raw.alloc(1000),
    "BufferPool.tryAcquire()": (segment) => BufferPool.open(segment, "buffers").tryAcquire(MiB),
  };
  for (const [symbol, request] of Object.entries(requests)) {
    it(`before ${symbol} is out of memory`, async () => {
      using segment = Segment.temp({ size: 4 * MiB });
      await using peer = start(OTHER_RUNTIME, "fillSegment", { name: segment.name });
      await peer.next();
      assert.throws(() => segment.alloc(16), shmError("OUT_OF_MEMORY"));
      await peer.kill();
      assert.ok(request(segment));
      assert.deepEqual(segment.verify(), []);
    });
  }

  it("before Segment.open() is EXHAUSTED, with all 511 attachments dead", async () => {
    using fresh = freshName();
    await using peer = start(OTHER_RUNTIME, "holdEveryNumber", fresh);
    assert.deepEqual(await peer.next(), { count: 511, code: "EXHAUSTED" });
    assert.throws(() => Segment.open(fresh.name), shmError("EXHAUSTED", /511/));
    await peer.kill();
    using segment = Segment.open(fresh.name);
    assertSound(segment);
    assert.equal((await killAfter("holdEveryNumber", fresh)).count, 510);
  });

  it("before BufferPool.open() is EXHAUSTED", async () => {
    using segment = Segment.temp();
    assert.equal(await killAfter("holdRemovedPools", { name: segment.name }), "EXHAUSTED");
    BufferPool.open(segment, "buffers").acquireSync(64).release();
    assertSound(segment);
  });

  const sharings = {
    "Segment.retain()": (segment, block) => segment.retain(block.handle),
    "Segment.publish()": (segment, block) => segment.publish("name", block),
  };
  for (const [symbol, share] of Object.entries(sharings)) {
    it(`before ${symbol} is EXHAUSTED`, async () => {
      using segment = Segment.temp();
      using block = segment.alloc(8);
      assert.equal(await killAfter("holdEveryReference", { name: segment.name, shared: block.handle }), "EXHAUSTED");
      share(segment, block);
      assertSound(segment, 1);
    });
  }

  for (const drain of [false, true]) {
    it(`before BufferPool.tryAcquire() is refused for ${drain ? "a drain" : "the limit"} of the dead`, async () => {
      using segment = Segment.temp();
      using pool = BufferPool.open(segment, "buffers", { maxBuffers: 1 });
      await killAfter("holdBuffer", { name: segment.name, drain });
      assert.ok(pool.tryAcquire(1000));
    });
  }

  for (const blocking of [true, false]) {
    it(`for a waiter in BufferPool.${blocking ? "acquireSync" : "acquire"}()`, async () => {
      using segment = Segment.temp();
      using _pool = BufferPool.open(segment, "buffers", { maxBytes: 1024 });
      await using holder = start(OTHER_RUNTIME, "holdBuffer", { name: segment.name });
      await holder.next();
      await using waiter = start(THIS_RUNTIME, "acquire", { name: segment.name, blocking });
      await waiter.next();
      const acquired = waiter.result();
      assert.ok(await isPending(acquired));
      await holder.kill();
      assert.equal(await acquired, 1000);
      assertSound(segment);
    });
  }

  it("for a waiter in BufferPool.drain()", async () => {
    using segment = Segment.temp();
    using pool = BufferPool.open(segment, "buffers");
    await using holder = start(OTHER_RUNTIME, "holdBuffer", { name: segment.name });
    await holder.next();
    const drained = pool.drain();
    assert.ok(await isPending(drained));
    await holder.kill();
    await settled(drained);
    assertSound(segment);
  });
});
