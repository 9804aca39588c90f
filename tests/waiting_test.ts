import { getEventListeners } from "node:events";
import { BufferPool, Channel, Segment } from "../mod.ts";
import { assert, assertSound, describe, isPending, it, shmError, sleep } from "./support/harness.ts";
import { FAST_LOCKS, needs } from "./support/needs.ts";

describe("waiting by promise", () => {
  it("a timeout is never early and loses no message", async () => {
    using segment = Segment.temp();
    using channel = Channel.open(segment, "channel");
    for (const timeout of [0, 0.5, 30]) {
      const start = performance.now();
      await assert.rejects(channel.receive({ timeout }), shmError("TIMEOUT"));
      const middle = performance.now();
      assert.throws(() => channel.receiveSync({ timeout }), shmError("TIMEOUT"));
      assert.ok(Math.min(middle - start, performance.now() - middle) >= timeout);
    }
    channel.sendSync("after");
    assert.equal((await channel.receive({ timeout: 0 })).text(), "after");
  });

  it("a timeout beyond what a timer can hold does not fire at once", async () => {
    using segment = Segment.temp();
    using channel = Channel.open(segment, "channel");
    const waits = [2 ** 40, Infinity].map((timeout) => channel.receive({ timeout }));
    assert.ok(await isPending(Promise.race(waits)));
    channel.end();
    assert.deepEqual(await Promise.all(waits), [null, null]);
  });

  it("an abort rejects with its reason and loses no message", async () => {
    using segment = Segment.temp();
    using channel = Channel.open(segment, "channel");
    const controller = new AbortController();
    const waits = [channel.receive(), channel.receive({ signal: controller.signal }), channel.receive()];
    for (const text of "abc") channel.sendSync(text);
    controller.abort("because");
    await assert.rejects(waits[1], (reason) => reason === "because");
    await assert.rejects(channel.receive({ signal: controller.signal }), (reason) => reason === "because");
    assert.deepEqual([await waits[0], await waits[2], channel.tryReceive()].map((block) => block.text()), [
      "a",
      "b",
      "c",
    ]);
  });

  it("a served wait leaves no listener on its signal", async () => {
    using segment = Segment.temp();
    using channel = Channel.open(segment, "channel");
    const { signal } = new AbortController();
    const wait = channel.receive({ signal });
    assert.equal(getEventListeners(signal, "abort").length, 1);
    channel.end();
    await wait;
    assert.equal(getEventListeners(signal, "abort").length, 0);
  });

  it("waits that share a signal share a listener, and none is served after the abort", async () => {
    using pool = BufferPool.create({ maxBytes: 1024 });
    using _held = pool.tryAcquire(512);
    const controller = new AbortController();
    const { signal } = controller;
    const waits = [1024, 64, 64].map((size) => pool.acquire(size, { signal }));
    const bystander = pool.acquire(64);
    const listeners = getEventListeners(signal, "abort").length;
    controller.abort("because");
    assert.deepEqual((await Promise.allSettled(waits)).map(({ reason }) => reason), ["because", "because", "because"]);
    assert.equal((await bystander).size, 64);
    assert.deepEqual([listeners, getEventListeners(signal, "abort").length], [1, 0]);
  });

  it("Segment.close() rejects its waits", async () => {
    using stays = Segment.temp();
    const segment = Segment.open(stays.name);
    const full = Channel.open(segment, "full", { capacity: 1 });
    full.sendSync("first");
    const waits = [Channel.open(segment, "empty").receive(), full.send("copy"), segment.alloc(1).waitFor(50)];
    await sleep(5);
    segment.close();
    await Promise.all(waits.map((wait) => assert.rejects(wait, shmError("CLOSED"))));
    assertSound(stays, 1);
  });

  it("a loop whose awaits are always ready still lets timers run", async () => {
    using segment = Segment.temp();
    using channel = Channel.open(segment, "channel");
    let fired = false;
    setTimeout(() => fired = true, 1);
    for (let round = 0; round < 5_000_000 && !fired; round++) {
      await channel.send("x");
      (await channel.receive()).release();
    }
    assert.ok(fired);
  });

  it("results that are ready do not overtake one that yields to the event loop", async () => {
    using segment = Segment.temp();
    const count = 50_000;
    using channel = Channel.open(segment, "channel", { capacity: count });
    for (let index = 0; index < count; index++) channel.sendSync(String(index));
    const seen = [];
    await Promise.all(Array.from({ length: count }, () => channel.receive().then((block) => seen.push(block.text()))));
    assert.equal(seen.findIndex((text, index) => text !== String(index)), -1);
  });

  it("a wait that is served does not overtake results that yield to the event loop", async () => {
    using segment = Segment.temp();
    const count = 50_000;
    using channel = Channel.open(segment, "channel", { capacity: count });
    for (let index = 0; index < count; index++) channel.sendSync(String(index));
    const seen = [];
    const receive = (options) => channel.receive(options).then((block) => seen.push(block.text()));
    const ready = Array.from({ length: count }, () => receive());
    const controller = new AbortController();
    const waits = [receive({ signal: controller.signal }), receive()];
    channel.sendSync(String(count));
    // Serves the next waiter before the event loop has had its turn, as a wake-up can.
    controller.abort();
    await Promise.allSettled([...ready, ...waits]);
    assert.deepEqual([seen.length, seen.findIndex((text, index) => text !== String(index))], [count + 1, -1]);
  });

  it("many loops whose awaits are always ready yield together", async () => {
    using stack = new DisposableStack();
    const { name } = stack.use(Segment.temp());
    const channels = Array.from({ length: 20 }, () => Channel.open(stack.use(Segment.open(name)), "channel"));
    channels[0].end();
    let turned = false;
    setImmediate(() => turned = true);
    const rounds = await Promise.all(channels.map(async (channel) => {
      let round = 0;
      for (; !turned; round++) await channel.receive();
      return round;
    }));
    assert.ok(Math.max(...rounds) - Math.min(...rounds) <= 1, String(rounds));
  });

  it("a blocking wait does not swallow the wake-up of a promise", async () => {
    using segment = Segment.temp();
    const [slow, silent] = [Channel.open(segment, "slow"), Channel.open(segment, "silent")];
    const wait = slow.receive();
    slow.sendSync("x");
    assert.throws(() => silent.receiveSync({ timeout: 5 }), shmError("TIMEOUT"));
    assert.equal((await wait).text(), "x");
  });

  it(needs(FAST_LOCKS, "100 attachments of one thread wait at once, twice over"), async () => {
    using stack = new DisposableStack();
    const segment = stack.use(Segment.temp());
    const channels = Array.from(
      { length: 100 },
      (_, index) => Channel.open(stack.use(Segment.open(segment.name)), `${index}`),
    );
    for (let round = 0; round < 2; round++) {
      const waits = channels.map((channel) => channel.receive());
      for (const { name } of channels.toReversed()) {
        Channel.open(segment, name).sendSync(name);
        assert.equal((await waits[Number(name)]).text(), name);
      }
    }
  });

  it("each of 100,000 clones takes only its own waits with it", async () => {
    using segment = Segment.temp();
    using block = segment.alloc(8);
    const clones = Array.from({ length: 100_000 }, () => block.clone());
    const stays = block.waitFor(50);
    const waits = Promise.allSettled([clones[0], ...clones].map((clone) => clone.waitFor(50)));
    for (const clone of clones) clone.release();
    assert.ok((await waits).every(({ reason }) => reason.code === "CLOSED"));
    block.state = 50;
    await stays;
  });

  it("100,000 waits in one queue are served in order", async () => {
    using segment = Segment.temp();
    using channel = Channel.open(segment, "channel");
    const waits = Array.from({ length: 100_000 }, () => channel.receive());
    for (const index of waits.keys()) await channel.send(String(index));
    assert.ok((await Promise.all(waits)).every((block, index) => block.text() === String(index)));
  });
});

describe("a sleeper among many attachments", () => {
  it(needs(FAST_LOCKS, "is woken whatever its number"), async () => {
    using first = Segment.temp();
    using stack = new DisposableStack();
    const others = Array.from({ length: 130 }, () => stack.use(Segment.open(first.name)));
    const outbox = Channel.open(first, "jobs");
    for (const index of [129, 62, 61, 0]) {
      const received = Channel.open(others[index], "jobs").receive({ signal: AbortSignal.timeout(30_000) });
      assert.ok(await isPending(received));
      outbox.sendSync(`for ${index}`);
      assert.equal((await received).text(), `for ${index}`);
    }
  });
});
