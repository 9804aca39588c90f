import { Segment } from "../../mod.ts";
import { assert, assertSound, describe, isPending, it, shmError, sleep, until } from "../support/harness.ts";
import { needs, SIGNALS } from "../support/needs.ts";
import { OTHER_RUNTIME, THIS_RUNTIME } from "../support/processes.ts";
import { settled, starter, stop, together, TWO_LIVENESS_CHECKS } from "./support.ts";

const start = starter(new URL("./locks_peers.ts", import.meta.url));
const SHARED = { mode: "shared" };

/** A test with a published block of 64 bytes. Afterwards nothing may be left, poison included. */
function itWithBlock(title, body) {
  it(title, async () => {
    using segment = Segment.temp();
    const block = segment.alloc(64);
    segment.publish("block", block);
    await body(block, segment.name);
    segment.unpublish("block");
    block.release();
    segment.recover();
    assertSound(segment);
  });
}

/** What a range gives to one who does not wait. */
function probe(block, start, end, options) {
  using range = block.slice(start, end);
  try {
    using guard = range.tryLock(options);
    return guard === null ? "busy" : guard.recovered ? "recovered" : "free";
  } catch (error) {
    return error.code;
  }
}

describe("the lock of a process that dies", () => {
  itWithBlock("vanishes if it was reading, and the writer who waits goes on", async (block, name) => {
    await using reader = start(OTHER_RUNTIME, "hold", { name, ...SHARED });
    await reader.next();
    const waiting = block.lock();
    assert.ok(await isPending(waiting));
    await reader.kill();
    using guard = await settled(waiting);
    assert.equal(guard.recovered, false);
  });

  itWithBlock("poisons the range it was writing, and no other, until each part is recovered", async (block, name) => {
    await using writer = start(OTHER_RUNTIME, "hold", { name, range: [16, 48] });
    await writer.next();
    const eighths = (options) =>
      Array.from({ length: 8 }, (_, index) => probe(block, 8 * index, 8 * index + 8, options));
    assert.deepEqual(eighths(), ["free", "free", "busy", "busy", "busy", "busy", "free", "free"]);
    await writer.kill();
    for (const options of [undefined, SHARED]) {
      assert.deepEqual(eighths(options), ["free", "free", ...Array(4).fill("POISONED"), "free", "free"]);
    }
    assert.equal(block.bytes[16], 1);
    assert.equal(probe(block, 24, 32, { recover: true }), "recovered");
    assert.deepEqual(eighths(), ["free", "free", "POISONED", "free", "POISONED", "POISONED", "free", "free"]);
    assert.equal(probe(block, 0, 64, { recover: true }), "recovered");
    assert.equal(probe(block, 0, 64, { recover: true }), "free");
  });

  itWithBlock("poisons it for those who already wait, and lets in the one who recovers", async (block, name) => {
    await using writer = start(OTHER_RUNTIME, "hold", { name, range: [0, 32] });
    await writer.next();
    await using blocked = start(OTHER_RUNTIME, "wait", { name, range: [0, 8], blocking: true });
    await blocked.next();
    using second = block.slice(8, 16);
    using third = block.slice(16, 24);
    const refused = [second.lock(), second.lock(SHARED)].map((wait) => assert.rejects(wait, shmError("POISONED")));
    const recovering = third.lock({ recover: true });
    assert.ok(await isPending(recovering));
    await writer.kill();
    await settled(Promise.all(refused));
    assert.equal(await blocked.result(), "POISONED");
    using guard = await settled(recovering);
    assert.equal(guard.recovered, true);
  });

  itWithBlock("leaves it poisoned for others when a reader passes recover", async (block, name) => {
    await using writer = start(OTHER_RUNTIME, "hold", { name });
    await writer.next();
    await writer.kill();
    const looking = { ...SHARED, recover: true };
    {
      using first = await block.lock(looking), second = block.lockSync(looking);
      assert.deepEqual([first.recovered, second.recovered, first.bytes[0]], [true, true, 1]);
      assert.throws(() => block.tryLock(SHARED), shmError("POISONED"));
      assert.equal(block.tryLock({ recover: true }), null);
    }
    assert.equal(probe(block, 0, 64), "POISONED");
    assert.equal(probe(block, 0, 64, { recover: true }), "recovered");
    assert.equal(probe(block, 0, 64, looking), "free");
  });

  itWithBlock("poisons it again if it was recovering", async (block, name) => {
    for (const [runtime, recovered] of [[OTHER_RUNTIME, false], [THIS_RUNTIME, true]]) {
      await using writer = start(runtime, "hold", { name, recover: true });
      assert.equal(await writer.next(), recovered);
    }
    assert.equal(probe(block, 0, 64), "POISONED");
  });

  itWithBlock("poisons nothing and holds up nobody if it was only waiting", async (block, name) => {
    const reading = block.lockSync(SHARED);
    await using writer = start(OTHER_RUNTIME, "wait", { name, blocking: true });
    await writer.next();
    await until(() => probe(block, 0, 8, SHARED) === "busy", "the writer has queued");
    using part = block.slice(0, 8);
    const behind = part.lock(SHARED);
    await writer.kill();
    (await settled(behind)).release();
    reading.release();
    assert.equal(probe(block, 0, 64), "free");
  });

  for (const ending of ["process.exit()", "an uncaught error", "the end of its script"]) {
    itWithBlock(`poisons a range that it leaves locked at ${ending}`, async (block, name) => {
      await using writer = start(THIS_RUNTIME, "hold", { name, range: [0, 32], ending });
      await writer.next();
      using part = block.slice(0, 8);
      const refused = assert.rejects(part.lock(), shmError("POISONED"));
      writer.go();
      await (ending === "an uncaught error" ? assert.rejects(writer.finish(), /on purpose/) : writer.finish());
      await settled(refused);
      assert.equal(probe(block, 32, 64), "free");
    });
  }

  itWithBlock("poisons nothing if it closed its segment first, which releases its guards", async (block, name) => {
    await using writer = start(THIS_RUNTIME, "hold", { name, ending: "segment.close()" });
    await writer.next();
    const waiting = block.lock();
    writer.go();
    await writer.result();
    (await settled(waiting)).release();
  });

  itWithBlock("goes the same way when a Worker is terminated", async (block, name) => {
    await using peer = start(THIS_RUNTIME, "terminateWorker", { name });
    await peer.next();
    using read = block.slice(32);
    const waiting = read.lock();
    assert.ok(await isPending(waiting));
    peer.go();
    await peer.next();
    (await settled(waiting)).release();
    await until(() => probe(block, 0, 32) !== "busy", "the Worker has let go");
    assert.equal(probe(block, 0, 32), "POISONED");
  });
});

describe("locks across processes", () => {
  itWithBlock(needs(SIGNALS, "stay with a stopped holder, who holds up no other range"), async (block, name) => {
    await using writer = start(OTHER_RUNTIME, "hold", { name, range: [0, 32], ending: "release" });
    await writer.next();
    await stop(writer);
    await assert.rejects(block.lock({ recover: true, timeout: TWO_LIVENESS_CHECKS }), shmError("TIMEOUT"));
    assert.equal(probe(block, 32, 64), "free");
    writer.signal("SIGCONT");
    writer.go();
    await writer.result();
    assert.equal(probe(block, 0, 64), "free");
  });

  itWithBlock("keep a plain counter exact for Deno and Bun, blocking and by promise", async (block, name) => {
    const rounds = 600;
    const inputs = [[], [8, 16], [0, 16], [8, 64]].map((range, index) => ({
      name,
      range,
      rounds,
      blocking: index < 2,
    }));
    assert.deepEqual(await together(start, "count", inputs), [0, 0, 0, 0]);
    assert.deepEqual([...block.view(Int32Array).subarray(2, 4)], [4 * rounds, 4 * rounds]);
  });

  itWithBlock("let a writer through a stream of readers that never pauses", async (block, name) => {
    await using first = start(THIS_RUNTIME, "readInRelays", { name });
    await using second = start(OTHER_RUNTIME, "readInRelays", { name });
    for (const reader of [first, second]) await reader.next();
    let busy = 0;
    for (let round = 1; round <= 10; round++) {
      await sleep(10);
      if (probe(block, 0, 64) === "busy") busy++;
      using guard = await settled(block.lock());
      guard.bytes[0] = Number(round === 10);
    }
    assert.ok(busy > 0, "the readers were never in the way");
    for (const reader of [first, second]) assert.ok(await reader.result() > 4);
  });
});

describe("t.atomic", () => {
  itWithBlock("loses no update between Deno and Bun", async (block, name) => {
    const rounds = 100_000;
    const lost = await together(start, "countAtomically", [1, 2].map((bit) => ({ name, rounds, bit })));
    assert.deepEqual(lost, [0, 0]);
    assert.deepEqual([...block.view(Uint32Array).subarray(0, 5)], [...Array(4).fill(2 * rounds), 0]);
  });
});
