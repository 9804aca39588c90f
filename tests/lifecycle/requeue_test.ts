import { BytesView, Channel, Segment } from "../../mod.ts";
import { assert, assertSound, describe, isPending, it, shmError } from "../support/harness.ts";
import { needs, SIGNALS } from "../support/needs.ts";
import { THIS_RUNTIME } from "../support/processes.ts";
import { peer } from "./support.ts";

function queue(segment, texts, options) {
  const jobs = Channel.open(segment, "jobs", { redeliver: true, ...options });
  for (const text of texts) jobs.sendSync(text);
  return jobs;
}

/** Receives and releases all that there is. */
function takeAll(jobs) {
  const seen = [];
  for (let job; (job = jobs.tryReceive()) !== null; job.release()) seen.push(`${job.text()} ${job.deliveries}`);
  return seen;
}

describe("Block.requeue", () => {
  it("makes a message the next, also in a channel that is full and has ended", () => {
    using segment = Segment.temp();
    const jobs = queue(segment, ["a"], { capacity: 1 });
    const job = jobs.tryReceive();
    jobs.sendSync("b");
    jobs.end();
    job.requeue();
    assert.throws(() => job.text(), shmError("CLOSED"));
    assert.throws(() => job.requeue(), shmError("CLOSED"));
    job.release();
    jobs.tryReceive().requeue();
    assert.deepEqual(takeAll(jobs), ["a 3", "b 1"]);
    assertSound(segment);
  });

  it("gives several back in their order, and wakes a receiver", async () => {
    using segment = Segment.temp();
    using other = Segment.open(segment.name);
    const jobs = queue(segment, ["a", "b", "c"]);
    const [a, b, c] = [0, 1, 2].map(() => jobs.tryReceive());
    const waiting = Channel.open(other, "jobs").receive();
    assert.ok(await isPending(waiting));
    for (const job of [c, a, b]) job.requeue();
    using first = await waiting;
    assert.deepEqual([first.text(), ...takeAll(jobs)], ["a", "b 2", "c 2"]);
  });

  it("leaves clones and holds good, and they no longer stand for the message", async () => {
    using segment = Segment.temp();
    const jobs = queue(segment, ["hello"]);
    const job = jobs.tryReceive();
    const slice = job.slice(1);
    const held = job.holdUntil(Promise.resolve());
    job.requeue();
    assert.deepEqual(takeAll(jobs), ["hello 2"]);
    assert.throws(() => slice.requeue(), TypeError);
    assert.equal(slice.text(), "ello");
    slice.release();
    await held;
    assertSound(segment);
  });

  it("returns a message of many parts whole", () => {
    using segment = Segment.temp();
    const parts = ["ab", "cd"].map((text) => {
      using block = segment.allocFrom(text);
      return BytesView.wrap(block);
    });
    const jobs = queue(segment, [BytesView.concat(parts)]);
    for (const part of parts) part.release();
    jobs.tryReceive().requeue();
    assert.deepEqual(takeAll(jobs), ["abcd 2"]);
    assertSound(segment);
  });

  it("works after close(), and frees the message of a removed channel", () => {
    using segment = Segment.temp();
    const jobs = queue(segment, ["a", "b"]);
    const [a, b] = [jobs.tryReceive(), jobs.tryReceive()];
    jobs.close();
    a.requeue();
    {
      using again = Channel.open(segment, "jobs");
      assert.deepEqual(takeAll(again), ["a 2"]);
    }
    Channel.remove(segment, "jobs");
    b.requeue();
    assertSound(segment);
  });

  it("refuses any other block, which stays the caller's", () => {
    using segment = Segment.temp();
    const plain = queue(segment, ["a"], { redeliver: false }).tryReceive();
    for (const block of [plain, plain.clone(), segment.allocFrom("a")]) {
      assert.throws(() => block.requeue(), { name: "TypeError", message: /redeliver: true/ });
      assert.equal(block.text(), "a");
    }
  });
});

describe("Segment.close with unreleased messages", () => {
  for (const [how, warningCount] of [["throw", 1], ["release", 0], ["knowingly", 0]]) {
    it(`warns ${warningCount} times if the worker's way is to ${how}`, async () => {
      using segment = Segment.temp();
      const jobs = queue(segment, ["a", "b"]);
      await using worker = peer(THIS_RUNTIME, "worker", { name: segment.name, how });
      await worker.result();
      assert.equal(worker.stderr.match(/dropped 1 unreleased message .*requeue/g)?.length ?? 0, warningCount);
      assert.deepEqual(takeAll(jobs), []);
    });
  }

  it(needs(SIGNALS, "returns them with requeue, from a SIGTERM handler"), async () => {
    using segment = Segment.temp();
    const jobs = queue(segment, ["a", "b"]);
    await using worker = peer(THIS_RUNTIME, "worker", { name: segment.name, how: "signal" });
    await worker.next();
    worker.signal("SIGTERM");
    assert.equal(await worker.next(), "closed");
    assert.deepEqual(takeAll(jobs), ["a 2", "b 2"]);
    assert.equal(worker.stderr, "");
  });

  it("returns one under I/O afterwards, unless it was released, and poisons no lock", async () => {
    using segment = Segment.temp();
    const jobs = queue(segment, ["done", "held", "idle"]);
    using block = segment.alloc(8);
    const worker = Segment.open(segment.name);
    worker.retain(block.handle).lockSync();
    const inbox = Channel.open(worker, "jobs");
    const [done, held] = [0, 1, 2].map(() => inbox.tryReceive());
    const work = [done, held].map((job) => job.holdUntil(Promise.resolve()));
    done.release();
    assert.throws(() => worker.close({ requeue: 1 }), TypeError);
    worker.close({ requeue: true });
    assert.deepEqual(takeAll(jobs), ["idle 2"]);
    await Promise.all(work);
    assert.deepEqual(takeAll(jobs), ["held 2"]);
    block.lockSync({ timeout: 0 }).release();
  });

  it("can still be a listener", () => {
    for (const argument of ["SIGTERM", 0, null, new Event("unload")]) {
      const segment = Segment.temp();
      segment.close(argument);
      assert.throws(() => segment.alloc(1), shmError("CLOSED"));
    }
  });
});
