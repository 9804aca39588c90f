import { BufferPool, BytesView, Channel, Queue, Segment } from "../../mod.ts";
import { assert, assertSound, describe, isPending, it, MiB, shmError } from "../support/harness.ts";
import { warningsOf } from "../support/warnings.ts";

/** Acknowledges all that waits, and returns each value with its attempt. */
function drain(queue) {
  const seen = [];
  for (let job; (job = queue.tryReceive()) !== null; job.ack()) seen.push([job.value, job.attempt]);
  return seen;
}

describe("a full queue", () => {
  it("takes none of the segment for the sends that wait", async () => {
    using segment = Segment.temp({ size: 8 * MiB });
    using queue = Queue.open(segment, "q", { capacity: 1 });
    const bytes = new Uint8Array(5 * MiB);
    queue.sendSync(bytes);
    assert.equal(queue.trySend(bytes), false);
    queue.tryReceive().ack();
    const sends = Array.from({ length: 20 }, (_, index) => queue.send(bytes.subarray(0, MiB).fill(index)));
    const all = Promise.all(sends).finally(() => queue.end());
    const seen = [];
    for await (using job of queue) seen.push(job.value[0]), job.ack();
    await all;
    assert.deepEqual(seen, sends.map((_, index) => index));
    assertSound(segment);
  });
});

describe("Queue.open", () => {
  it("stores its options, and refuses others", () => {
    using segment = Segment.temp();
    Queue.open(segment, "q", { capacity: 2, attempts: 5, deadLetter: "failed" });
    assert.deepEqual({ ...Queue.open(segment, "q") }, { name: "q", capacity: 2, attempts: 5, deadLetter: "failed" });
    for (const options of [{ capacity: 3 }, { attempts: Infinity }, { deadLetter: "q.dead" }]) {
      assert.throws(() => Queue.open(segment, "q", options), shmError("INCOMPATIBLE"));
    }
    for (
      const options of [{ capacity: 0 }, { attempts: 0 }, { attempts: 1.5 }, { deadLetter: "" }, { deadLetter: "r" }]
    ) {
      assert.throws(() => Queue.open(segment, "r", options), RangeError);
    }
    assert.throws(() => Queue.open(segment, "r", { create: false }), shmError("NOT_FOUND"));
    assert.deepEqual(segment.names(), [{ type: "Queue", name: "failed" }, { type: "Queue", name: "q" }]);
  });

  it("ends the chain of dead-letter queues, and finds a name for the longest", () => {
    using segment = Segment.temp();
    const queue = Queue.open(segment, "q");
    assert.deepEqual({ ...queue }, { name: "q", capacity: 1024, attempts: 3, deadLetter: "q.dead" });
    const dead = Queue.open(segment, "q.dead");
    assert.deepEqual([dead.attempts, dead.deadLetter, segment.names().length], [Infinity, null, 2]);
    assert.equal(Queue.open(segment, "é".repeat(100)).deadLetter, `${"é".repeat(97)}.dead`);
  });

  it("is not the channel of the same name", () => {
    using segment = Segment.temp();
    Queue.open(segment, "q").sendSync(1);
    assert.equal(Channel.open(segment, "q").tryReceive(), null);
    assert.equal(Channel.remove(segment, "q"), true);
    assert.deepEqual(drain(Queue.open(segment, "q")), [[1, 1]]);
  });
});

describe("Queue", () => {
  it("delivers values in order, waits for room, and copies a value when its send is made", async () => {
    using segment = Segment.temp();
    using queue = Queue.open(segment, "q", { capacity: 1 });
    const values = [{ at: new Date(5), tags: new Set([1n]) }, null, undefined, "x".repeat(100_000), [1]];
    const expected = structuredClone(values);
    const sends = Promise.all(values.map((value) => queue.send(value))).then(() => queue.end());
    values[4].push(2);
    assert.equal(queue.trySend(0), false);
    const seen = [];
    for await (using job of queue) {
      seen.push(job.value);
      job.ack();
    }
    await sends;
    assert.deepEqual(seen, expected);
    await assert.rejects(queue.send(1), shmError("CLOSED", /it has ended/));
    assertSound(segment);
  });

  it("retries a job ahead of the others, even when full and ended, and then moves it", () => {
    using segment = Segment.temp();
    using queue = Queue.open(segment, "q", { capacity: 1 });
    queue.sendSync("bad");
    const first = queue.receiveSync();
    queue.sendSync("good");
    queue.end();
    first.retry();
    assert.equal(queue.length, 2);
    for (const attempt of [2, 3]) {
      using job = queue.receiveSync();
      assert.deepEqual([job.value, job.attempt], ["bad", attempt]);
    }
    assert.deepEqual(drain(queue), [["good", 1]]);
    assert.deepEqual(drain(Queue.open(segment, "q.dead")), [["bad", 1]]);
    assertSound(segment);
  });

  it("sends its schema's output, and refuses what the schema does", () => {
    using segment = Segment.temp();
    const validate = (text) => typeof text === "string" ? { value: text.trim() } : { issues: [{ message: "no text" }] };
    using queue = Queue.open(segment, "q", { schema: { "~standard": { version: 1, vendor: "test", validate } } });
    queue.sendSync(" a ");
    assert.throws(() => queue.sendSync(1), /TypeError: Cannot send to queue "q".*no text/);
    assert.deepEqual(drain(queue), [["a", 1]]);
  });

  it("lets a job end once, and says so if it is too late", () => {
    using segment = Segment.temp();
    using queue = Queue.open(segment, "q");
    queue.sendSync(1);
    const retried = queue.tryReceive();
    retried.retry();
    retried.retry();
    assert.throws(() => retried.ack(), shmError("CLOSED", /given back/));
    using done = queue.tryReceive();
    done.ack();
    done.ack();
    assert.throws(() => done.retry(), shmError("CLOSED", /acknowledged/));
    assert.equal(queue.length, 0);
  });

  it("retries on every kind of close, with no warning, and counts that as an attempt", async () => {
    using segment = Segment.temp();
    const closings = [
      (_, queue) => queue.close(),
      (other) => other.close(),
      (other) => other.close({ requeue: false }),
      (other) => other[Symbol.dispose](),
    ];
    Queue.open(segment, "q", { attempts: closings.length }).sendSync({ block: segment.allocFrom("kept") });
    const warnings = await warningsOf(() =>
      closings.forEach((close, index) => {
        using other = Segment.open(segment.name, { checked: true });
        const queue = Queue.open(other, "q");
        using job = queue.tryReceive();
        assert.equal(job.attempt, index + 1);
        close(other, queue);
        assert.throws(() => job.ack(), shmError("CLOSED"));
      })
    );
    assert.deepEqual(warnings, []);
    const job = Queue.open(segment, "q.dead").tryReceive();
    assert.equal(job.value.block.text(), "kept");
    job.ack();
    assertSound(segment);
  });

  it("retries the job of a loop that throws, and warns of one that a loop passes by", async () => {
    using segment = Segment.temp();
    const queue = Queue.open(segment, "careless");
    for (const value of [1, 2]) queue.sendSync(value);
    queue.end();
    await assert.rejects(async () => {
      for await (const job of queue) throw new Error(`job ${job.value}`);
    }, /job 1/);
    const kept = [];
    const warnings = await warningsOf(async () => {
      for await (const job of queue) kept.push(job);
    });
    assert.equal(warnings.length, 1);
    assert.match(warnings[0], /loop over queue "careless" went on before/);
    kept[1].ack();
    queue.close();
    assert.deepEqual(drain(Queue.open(segment, "careless")), [[1, 3]]);
  });

  it("keeps a worker of an ended queue until a peer's last job has moved", async () => {
    using segment = Segment.temp();
    using other = Segment.open(segment.name);
    const queue = Queue.open(segment, "q", { attempts: 1 });
    queue.sendSync(1);
    queue.end();
    const job = queue.tryReceive();
    const [end, letter] = [Queue.open(other, "q").receive(), Queue.open(other, "q.dead").receive()];
    assert.ok(await isPending(end));
    job.retry();
    assert.deepEqual([await end, (await letter).value], [null, 1]);
  });

  it("finds more retries than it has hints for", () => {
    using segment = Segment.temp();
    using queue = Queue.open(segment, "q");
    const values = Array.from({ length: 300 }, (_, index) => index);
    for (const value of values) queue.sendSync(value);
    for (const job of values.map(() => queue.tryReceive())) job.retry();
    assert.equal(queue.length, 300);
    assert.deepEqual(drain(queue).sort(([left], [right]) => left - right), values.map((value) => [value, 2]));
  });

  it("frees every job when it is removed, and leaves its dead letters", () => {
    using segment = Segment.temp();
    using queue = Queue.open(segment, "q", { attempts: 2 });
    for (const value of ["dead", "held", "retried", "waiting"]) queue.sendSync(value);
    for (const _ of [1, 2]) queue.tryReceive().retry();
    const held = queue.tryReceive();
    queue.tryReceive().retry();
    assert.deepEqual([Queue.remove(segment, "q"), Queue.remove(segment, "q")], [true, false]);
    assert.throws(() => queue.tryReceive(), shmError("CLOSED", /removed/));
    held.retry();
    assert.deepEqual(drain(Queue.open(segment, "q.dead")), [["dead", 1]]);
    assertSound(segment);
  });
});

describe("a dead-letter queue", () => {
  it("takes every job when it is full or has ended, and holds up none", () => {
    using segment = Segment.temp();
    using dead = Queue.open(segment, "failed", { capacity: 2 });
    using queue = Queue.open(segment, "q", { attempts: 1, deadLetter: "failed" });
    for (let value = 0; value < 20; value++) {
      if (value === 10) dead.end();
      queue.sendSync(value);
      queue.tryReceive().retry();
    }
    assert.deepEqual([queue.length, dead.length], [0, 20]);
    assert.deepEqual(drain(dead).map(([value]) => value).sort((a, b) => a - b), [...Array(20).keys()]);
    assertSound(segment);
  });

  it("retries for ever, and jobs that always fail hold up no other", () => {
    using segment = Segment.temp();
    using queue = Queue.open(segment, "q", { attempts: 1 });
    using dead = Queue.open(segment, "q.dead");
    const count = 5000;
    for (let value = 0; value < count; value++) {
      queue.sendSync(value);
      queue.tryReceive().retry();
    }
    const first = [];
    for (let done = 0, receives = 0; done < count - count / 10; receives++) {
      assert.ok(receives < 20 * count, `only ${done} were reached`);
      using job = dead.tryReceive();
      if (first.length < dead.capacity) first.push(job.value);
      if (job.value % 10 === 0) continue;
      job.ack();
      done++;
    }
    assert.deepEqual(first, [...Array(dead.capacity).keys()]);
    assert.equal(dead.length, count / 10);
  });

  it("is made again if it was removed during a last attempt", () => {
    using segment = Segment.temp();
    using queue = Queue.open(segment, "q", { attempts: 1 });
    for (const fail of [(_, job) => job.retry(), (other) => other.close()]) {
      using other = Segment.open(segment.name);
      queue.sendSync("late");
      const job = Queue.open(other, "q").tryReceive();
      Queue.remove(segment, "q.dead");
      fail(other, job);
      assert.equal(queue.tryReceive(), null);
      assert.deepEqual(drain(Queue.open(segment, "q.dead", { create: false })), [["late", 1]]);
    }
  });

  it("gets a job that cannot be decoded, and delivers it with a value that throws", async () => {
    using segment = Segment.temp();
    using queue = Queue.open(segment, "damaged");
    queue.sendSync("spoilt");
    const [{ handle }] = segment.blocks();
    using body = segment.retain(handle);
    body.bytes.fill(0xff);
    queue.sendSync("sound");
    const warnings = await warningsOf(() => assert.deepEqual(drain(queue), [["sound", 1]]));
    assert.match(warnings.join(), /could not be read, and was moved to queue "damaged.dead"/);
    const job = Queue.open(segment, "damaged.dead").tryReceive();
    assert.throws(() => job.value, Error);
    job.ack();
    assertSound(segment, 1);
  });
});

describe("Blocks and views in a job", () => {
  it("move uncopied, keep their identity and range, and go back to their pool", () => {
    using segment = Segment.temp();
    using queue = Queue.open(segment, "q");
    const pool = BufferPool.open(segment, "pool");
    const [block, buffer] = [segment.allocFrom("hello world"), pool.acquireSync(4096)];
    queue.sendSync({ twice: [block, block], word: new Map([[1, block.slice(6)]]), buffer, empty: segment.alloc(0) });
    assert.throws(() => block.bytes, shmError("CLOSED"));
    const first = queue.tryReceive();
    first.value.word.get(1).bytes[0] = "W".charCodeAt(0);
    first.retry();
    assert.throws(() => first.value.buffer.bytes, shmError("CLOSED"));
    const job = queue.tryReceive();
    const { twice, word, empty } = job.value;
    assert.equal(twice[0], twice[1]);
    assert.deepEqual([twice[0].handle, job.value.buffer.handle], [block.handle, buffer.handle]);
    assert.deepEqual([twice[0].text(), word.get(1).text(), word.get(1).offset, empty.size], [
      "hello World",
      "World",
      6,
      0,
    ]);
    const kept = word.get(1).clone();
    job.ack();
    assert.deepEqual([kept.text(), pool.stats().inUse], ["World", 0]);
    kept.release();
    assertSound(segment);
  });

  it("carries a view of many parts, and copies only what is outside the segment", () => {
    using segment = Segment.temp();
    using queue = Queue.open(segment, "q");
    const block = segment.allocFrom("ab");
    const pieces = [BytesView.wrap(block), BytesView.wrap(new TextEncoder().encode("-")), BytesView.wrap(block)];
    const view = BytesView.concat(pieces);
    for (const piece of pieces) piece.release();
    queue.sendSync([view, BytesView.wrap(new Uint8Array(0)), segment.allocFrom("last")]);
    assert.throws(() => view.length, shmError("CLOSED"));
    block.bytes[0] = "A".charCodeAt(0);
    block.release();
    const job = queue.tryReceive();
    assert.deepEqual(job.value.map((part) => part.text()), ["Ab-Ab", "", "last"]);
    job.ack();
    assertSound(segment);
  });

  it("stay the caller's when a send fails", async () => {
    using segment = Segment.temp({ size: MiB });
    using foreign = Segment.temp();
    using queue = Queue.open(segment, "q", { capacity: 1 });
    const block = segment.allocFrom("mine");
    const view = BytesView.wrap(Uint8Array.of(1));
    assert.throws(() => queue.trySend([block, view, foreign.alloc(1)]), /another Segment/);
    assert.throws(() => queue.trySend([block, view, () => {}]), TypeError);
    assert.throws(() => queue.trySend([block, view, new Uint8Array(2 * MiB)]), shmError("OUT_OF_MEMORY"));
    queue.sendSync(0);
    assert.equal(queue.trySend([block, view]), false);
    await assert.rejects(queue.send([block, view], { timeout: 1 }), shmError("TIMEOUT"));
    const controller = new AbortController();
    const cancelled = queue.send([block, view], { signal: controller.signal });
    controller.abort(new Error("no"));
    await assert.rejects(cancelled, /no/);
    assert.deepEqual([block.text(), view.length], ["mine", 1]);
    assertSound(segment, 2);

    const [once, again] = [queue.send(block), assert.rejects(queue.send(block), shmError("CLOSED", /released/))];
    queue.tryReceive().ack();
    await Promise.all([once, again]);
    assert.equal(drain(queue).length, 1);
    assertSound(segment);
  });

  it("can be sent on before the job is done, and are still there for its retry", () => {
    using segment = Segment.temp();
    const [queue, next] = [Queue.open(segment, "q"), Queue.open(segment, "next")];
    queue.sendSync(segment.allocFrom("image"));
    for (const end of ["retry", "ack"]) {
      const job = queue.tryReceive();
      next.sendSync(job.value);
      job[end]();
      const passed = next.tryReceive();
      assert.equal(passed.value.text(), "image");
      passed.ack();
    }
    assertSound(segment);
  });

  it("refuses a block that is shared so often that the job could not be received", () => {
    using segment = Segment.temp();
    using queue = Queue.open(segment, "q");
    using block = segment.alloc(1);
    queue.sendSync(Array.from({ length: 32_767 }, () => block.clone()));
    assert.throws(() => queue.sendSync(block), shmError("EXHAUSTED", /shared 32767 times/));
    assert.equal(drain(queue)[0][0].length, 32_767);
    assertSound(segment, 1);
  });
});

describe("the warnings of a queue", () => {
  it("tell a worker that never calls ack(), and no other", async () => {
    using segment = Segment.temp();
    const work = (name, settle) =>
      warningsOf(async () => {
        using queue = Queue.open(segment, name);
        for (const value of [1, 2]) await queue.send(value);
        queue.end();
        for await (using job of queue) settle(job);
      });
    const lines = await work("forgetful", () => {});
    assert.deepEqual(lines.map((line) => /"forgetful".*dead letter.*Call job.ack\(\)/.test(line)), [true]);
    assert.deepEqual(await work("choosy", (job) => job.value === 1 && job.ack()), []);
    assert.deepEqual(await work("failing", (job) => job.retry()), []);
  });

  it("say that a retry has no delay", async () => {
    using segment = Segment.temp();
    const queue = Queue.open(segment, "q");
    await queue.send(1);
    assert.deepEqual(await warningsOf(() => queue.tryReceive().retry(new Error("why"))), []);
    assert.match((await warningsOf(() => queue.tryReceive().retry({ delay: 5 }))).join(), /takes no delay/);
    assert.deepEqual(drain(queue), [[1, 3]]);
  });
});
