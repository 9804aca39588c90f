// Peers that take something and then wait to be killed, stopped or let go.

import { BufferPool, Channel, Segment } from "../../mod.ts";
import { go, play, report, startIdler } from "../support/peer.ts";

function pause(milliseconds) {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
}

await play({
  async holdEveryKind({ name, shared }) {
    using segment = Segment.open(name);
    const pool = BufferPool.open(segment, "buffers");
    const own = [0, 100, 5000, 300_000].map((size) => segment.alloc(size));
    own[1].clone();
    own[2].slice(10, 20);
    own[2].release();
    const retained = segment.retain(shared);
    const handles = [...own, ...pool.tryAcquireMany(2, 1000)].map((block) => block.handle);
    report([...handles, segment.raw.alloc(64)]);
    await go();
    return retained.text();
  },

  async giveAway({ name }) {
    const segment = Segment.open(name);
    const channel = Channel.open(segment, "messages");
    channel.sendSync("moved");
    channel.sendSync(segment.allocFrom("a slice").slice(2));
    segment.publish("name", segment.allocFrom("published"));
    const raw = segment.raw.alloc(3);
    segment.raw.bytes.set([1, 2, 3], segment.raw.offset(raw));
    report({ parked: segment.allocFrom("parked").transfer(), lent: segment.allocFrom("lent").handle, raw });
    await go();
  },

  async holdBlocks({ name, count }) {
    using segment = Segment.open(name);
    const first = segment.raw.alloc(16);
    for (let index = 1; index < count; index++) {
      const handle = segment.raw.alloc(16);
      if (index % 4 === 0) segment.retain(handle);
    }
    report(first);
    await go();
  },

  async fillSegment({ name }) {
    const segment = Segment.open(name);
    for (const size of [100_000, 1000, 16]) while (segment.raw.alloc(size) !== 0);
    report("full");
    await go();
  },

  async holdBuffer({ name, drain }) {
    using segment = Segment.open(name);
    const pool = BufferPool.open(segment, "buffers");
    using buffer = pool.acquireSync(1000);
    buffer.bytes.fill(7);
    if (drain) pool.drain();
    report(process.pid);
    await go();
    return buffer.bytes.every((byte) => byte === 7);
  },

  async holdEveryNumber({ name }) {
    const segments = [];
    try {
      while (segments.length < 1000) segments.push(Segment.open(name));
    } catch (error) {
      for (const segment of segments) segment.alloc(16);
      report({ count: segments.length, code: error.code });
    }
    await go();
  },

  async holdRemovedPools({ name }) {
    const segment = Segment.open(name);
    try {
      for (let index = 0; index < 1000; index++) {
        BufferPool.open(segment, "passing").acquireSync(64);
        BufferPool.remove(segment, "passing");
      }
    } catch (error) {
      report(error.code);
    }
    await go();
  },

  async holdEveryReference({ name, shared }) {
    const segment = Segment.open(name);
    try {
      for (let index = 0; index < 1_000_000; index++) segment.retain(shared);
    } catch (error) {
      report(error.code);
    }
    await go();
  },

  async holdWithChild({ name }) {
    Segment.open(name).alloc(16);
    const child = startIdler();
    await new Promise((resolve) => child.on("spawn", resolve));
    report(child.pid);
    await go();
  },

  async acquire({ name, blocking }) {
    using segment = Segment.open(name);
    const pool = BufferPool.open(segment, "buffers");
    report("waiting");
    return (blocking ? pool.acquireSync(1000) : await pool.acquire(1000)).size;
  },

  async recover({ name }) {
    using segment = Segment.open(name);
    report("attached");
    await go();
    return segment.recover();
  },

  async receive({ name, count = 1, blocking, ending }) {
    const segment = Segment.open(name);
    const channel = Channel.open(segment, "jobs");
    report("waiting");
    const jobs = [];
    while (jobs.length < count) jobs.push(blocking ? channel.receiveSync() : await channel.receive());
    report(jobs.map((job) => [job.text(), job.deliveries]));
    await go();
    if (ending === "release") { for (const job of jobs) job.release(); }
    if (ending === "close") segment.close();
    if (ending === "exit") process.exit(0);
    if (ending === "release" || ending === "close") process.kill(process.pid, "SIGKILL");
  },

  async echo({ name, blocking }) {
    using segment = Segment.open(name);
    const [requests, answers] = ["requests", "answers"].map((title) => Channel.open(segment, title));
    report(process.pid);
    while (true) {
      const request = blocking ? requests.receiveSync() : await requests.receive();
      if (request === null) return;
      // Long enough for the other side to give up spinning and sleep.
      pause(2);
      answers.sendSync(request);
    }
  },

  churn({ name }) {
    const segment = Segment.open(name);
    const pool = BufferPool.open(segment, "buffers");
    const channel = Channel.open(segment, "messages");
    report("running");
    for (const deadline = Date.now() + 60_000; Date.now() < deadline;) {
      using block = pool.acquireSync(1000);
      segment.publish("name", block);
      channel.trySend(block);
      channel.tryReceive()?.release();
      segment.alloc(200_000, { zero: false }).release();
    }
  },

  async terminateWorker({ name, activity }) {
    const worker = new Worker(new URL("./holder_worker.ts", import.meta.url), { type: "module" });
    worker.postMessage({ name, activity });
    await go();
    worker.terminate();
    report("terminated");
    await go();
  },
});
