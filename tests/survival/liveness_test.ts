import { BufferPool, Channel, Segment } from "../../mod.ts";
import { assert, assertSound, describe, isPending, it, shmError, sleep, until } from "../support/harness.ts";
import { needs, SIGNALS } from "../support/needs.ts";
import { OTHER_RUNTIME, RUNTIMES, THIS_RUNTIME } from "../support/processes.ts";
import { container, itWith, LIVENESS_INTERVAL, settled, starter, stop, TWO_LIVENESS_CHECKS } from "./support.ts";

const start = starter(new URL("./holders_peers.ts", import.meta.url));
const NOTHING = { attachments: 0, blocks: 0 };

describe("Worker.terminate()", () => {
  const activities = { "idle": false, "in a promise wait": false, "in a sync wait": true, "in a hot loop": true };
  for (const [activity, busy] of Object.entries(activities)) {
    it(`gives back all that a Worker holds while it is ${activity}`, async () => {
      using segment = Segment.temp();
      using pool = BufferPool.open(segment, "buffers", { maxBuffers: 1 });
      using jobs = Channel.open(segment, "jobs", { redeliver: true });
      jobs.sendSync("job");
      await using peer = start(THIS_RUNTIME, "terminateWorker", { name: segment.name, activity });
      (await settled(Channel.open(segment, "ready").receive())).release();
      const acquired = pool.acquire(1000);
      assert.ok(await isPending(acquired));
      peer.go();
      await peer.next();
      if (THIS_RUNTIME === "deno" && busy) {
        // Deno ends a Worker only when it returns to its event loop. Until then it runs, and is not dead.
        await sleep(TWO_LIVENESS_CHECKS);
        assert.ok(await isPending(acquired));
        Channel.open(segment, "silent").sendSync("return");
      }
      (await settled(acquired)).release();
      await until(() => segment.stats().attachments === 1, "the Worker has detached");
      assert.deepEqual(segment.recover(), NOTHING);
      const job = jobs.tryReceive();
      assert.deepEqual([job.text(), job.deliveries], ["job", 2]);
      job.release();
      Channel.remove(segment, "silent");
      assertSound(segment);
      peer.go();
      await peer.result();
    });
  }
});

describe(needs(SIGNALS, "a stopped process"), () => {
  it("is never taken for dead, and goes on with what it held", async () => {
    using segment = Segment.temp();
    using pool = BufferPool.open(segment, "buffers", { maxBuffers: 1 });
    await using peer = start(OTHER_RUNTIME, "holdBuffer", { name: segment.name });
    await peer.next();
    await stop(peer);
    await assert.rejects(pool.acquire(1000, { timeout: TWO_LIVENESS_CHECKS }), shmError("TIMEOUT"));
    assert.throws(() => pool.acquireSync(1000, { timeout: TWO_LIVENESS_CHECKS }), shmError("TIMEOUT"));
    Segment.open(segment.name).close();
    assert.deepEqual(segment.recover(), NOTHING);
    assert.equal(segment.stats().attachments, 2);
    segment.trim();
    peer.signal("SIGCONT");
    peer.go();
    assert.equal(await peer.result(), true);
    assertSound(segment);
  });

  it("blocks nobody, wherever it stops", async () => {
    using segment = Segment.temp();
    using pool = BufferPool.open(segment, "buffers", { maxBuffers: 16 });
    using channel = Channel.open(segment, "messages", { capacity: 2 });
    await using peer = start(OTHER_RUNTIME, "churn", { name: segment.name });
    await peer.next();
    for (let round = 0; round < 100; round++) {
      await stop(peer);
      // Several laps of the ring, past whichever cell the peer was working on.
      for (let lap = 0; lap < 6; lap++) {
        while (channel.length > 0) channel.tryReceive().release();
        const buffer = pool.tryAcquire(1000);
        segment.publish("name", buffer);
        assert.ok(channel.trySend(buffer));
        using received = channel.tryReceive();
        assert.equal(received.handle, buffer.handle);
        segment.alloc(200_000).release();
      }
      segment.trim();
      Segment.open(segment.name).close();
      assert.deepEqual(segment.verify(), []);
      peer.signal("SIGCONT");
      await sleep(1);
    }
  });

  it("that waits for a message does not keep it from another receiver", async () => {
    using segment = Segment.temp();
    using jobs = Channel.open(segment, "jobs");
    await using stopped = start(OTHER_RUNTIME, "receive", { name: segment.name, blocking: true });
    await stopped.next();
    await sleep(20);
    await stop(stopped);
    await using running = start(THIS_RUNTIME, "receive", { name: segment.name });
    await running.next();
    await sleep(20);
    jobs.sendSync("job");
    assert.deepEqual(await running.next(), [["job", 1]]);
  });
});

describe("a process in other pid and network namespaces", () => {
  const contained = container();

  itWith(contained, "is alive until it is killed, though it has the pid of another", async (options) => {
    using segment = Segment.temp();
    using pool = BufferPool.open(segment, "buffers", { maxBuffers: 2 });
    await using victim = start(THIS_RUNTIME, "holdBuffer", { name: segment.name }, options);
    await using survivor = start(OTHER_RUNTIME, "holdBuffer", { name: segment.name }, options);
    assert.deepEqual([await victim.next(), await survivor.next()], [1, 1]);
    await using recoverer = start(THIS_RUNTIME, "recover", { name: segment.name }, options);
    await recoverer.next();
    recoverer.go();
    assert.deepEqual(await recoverer.result(), NOTHING);
    await assert.rejects(pool.acquire(1000, { timeout: TWO_LIVENESS_CHECKS }), shmError("TIMEOUT"));
    const acquired = pool.acquire(1000);
    await victim.kill();
    (await settled(acquired)).release();
    survivor.go();
    assert.equal(await survivor.result(), true);
    assertSound(segment);
  });

  for (const [runtime, blocking] of RUNTIMES.flatMap((runtime) => [[runtime, true], [runtime, false]])) {
    itWith(contained, `wakes and is woken, on ${runtime}, ${blocking ? "blocking" : "by promise"}`, async (options) => {
      using segment = Segment.temp();
      const [requests, answers] = ["requests", "answers"].map((name) => Channel.open(segment, name));
      await using peer = start(runtime, "echo", { name: segment.name, blocking }, options);
      assert.equal(await peer.next(), 1);
      // A sleeper that nobody wakes still answers after a liveness check, so only an earlier answer proves a wake-up.
      let woken = 0;
      for (let round = 0; round < 300 && woken < 10; round++) {
        await sleep(2);
        const asked = performance.now();
        requests.sendSync(String(round));
        using answer = await settled(answers.receive());
        assert.equal(answer.text(), String(round));
        if (performance.now() - asked < LIVENESS_INTERVAL / 2) woken++;
      }
      assert.equal(woken, 10);
      requests.end();
      await peer.result();
    });
  }
});
