// Tests as a user writes them, with the clock faked. `runners_test.ts` runs them in a process of their own.

import assert from "node:assert/strict";
import { mkdtempSync, rmSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { mock, test } from "node:test";

async function jestClock() {
  const { jest } = await import("bun:test".toString());
  return {
    start: () => jest.useFakeTimers(),
    advance: (time) => jest.advanceTimersByTime(time),
    stop: () => jest.useRealTimers(),
  };
}

const clock = process.env.FAKE === "jest" ? await jestClock() : {
  start: () => mock.timers.enable(),
  advance: (time) => mock.timers.tick(time),
  stop: () => mock.timers.reset(),
};

// A preload file may fake the clock before anything is imported.
if (process.env.EARLY) clock.start();
const { BufferPool, BytesBuf, Channel, ObjectPool, Segment, SharedCache, Store, t, Topic } = await import(
  "../../mod.ts"
);
if (process.env.EARLY) clock.stop();

const HOUR = 3_600_000;
const TIMEOUT = { code: "TIMEOUT" };
/** I/O is the one thing that takes real turns of the event loop under every fake. */
const turn = () => readFile(new URL(import.meta.url));

function faked(name, body) {
  test(name, async () => {
    using stack = new DisposableStack();
    clock.start();
    stack.defer(clock.stop);
    await body(stack.use(Segment.temp()), stack);
  });
}

async function timesOutAfterAnHour(wait) {
  let hasSettled = false;
  wait.catch(() => {}).then(() => hasSettled = true);
  await turn();
  clock.advance(HOUR - 1);
  await turn();
  assert.equal(hasSettled, false);
  clock.advance(1);
  await assert.rejects(wait, TIMEOUT);
}

faked("the clock is fake", async () => {
  let hasFired = false;
  setTimeout(() => hasFired = true, HOUR);
  await turn();
  clock.advance(HOUR);
  assert.ok(hasFired);
});

faked("a receive on an empty channel gets a later message", async (segment) => {
  using channel = Channel.open(segment, "channel");
  for (let count = 0; count < 50; count++) {
    const pending = channel.receive();
    await turn();
    channel.sendSync(`${count}`);
    using message = await pending;
    assert.equal(message.text(), `${count}`);
  }
});

faked("a loop of ready results ends", async (segment) => {
  using channel = Channel.open(segment, "channel");
  let size = 0;
  for (let count = 0; count < 100_000; count++) {
    await channel.send("x");
    using message = await channel.receive();
    size += message.size;
  }
  assert.equal(size, 100_000);
});

faked("a loop of ready results lets I/O finish", async () => {
  using pool = ObjectPool.arrays();
  let isRead = false;
  turn().then(() => isRead = true);
  for (let count = 0; count < 1e7 && !isRead; count++) (await pool.acquire()).release();
  assert.ok(isRead);
});

faked("advancing the clock fires each kind of timeout", async (segment, stack) => {
  const options = { timeout: HOUR };
  const channel = Channel.open(segment, "channel", { capacity: 1 });
  await timesOutAfterAnHour(channel.receive(options));
  while (channel.trySend("x"));
  await timesOutAfterAnHour(channel.send("x", options));
  await timesOutAfterAnHour(Topic.open(segment, "topic").subscribe().receive(options));
  const pool = BufferPool.open(segment, "pool", { maxBuffers: 1 });
  const block = pool.acquireSync(4096);
  await timesOutAfterAnHour(pool.acquire(4096, options));
  await timesOutAfterAnHour(new BytesBuf(pool).readFrom({ read: () => Promise.resolve(null) }, options));
  await timesOutAfterAnHour(block.waitFor(99, options));
  stack.use(block.lockSync());
  await timesOutAfterAnHour(block.lock(options));
  const cache = SharedCache.open(segment, "cache");
  const loaded = Promise.withResolvers();
  const first = cache.getOrLoad("key", () => loaded.promise);
  await timesOutAfterAnHour(cache.getOrLoad("key", () => "other", options));
  loaded.resolve("value");
  await first;
  const objects = ObjectPool.arrays({ capacity: 1 });
  objects.acquireSync();
  await timesOutAfterAnHour(objects.acquire(options));
});

faked("a blocking call times out in real time", (segment) => {
  assert.throws(() => Channel.open(segment, "channel").receiveSync({ timeout: 20 }), TIMEOUT);
  const block = segment.alloc(8);
  block.lockSync();
  assert.throws(() => block.lockSync({ timeout: 20 }), TIMEOUT);
  assert.throws(() => block.waitForSync(99, { timeout: 20 }), TIMEOUT);
});

faked("advancing the clock ends idle objects and stuck creations", async () => {
  using idle = ObjectPool.arrays({ initial: 2, idleTimeout: HOUR });
  using stuck = new ObjectPool({ create: () => new Promise(() => {}), createTimeout: HOUR });
  await timesOutAfterAnHour(stuck.acquire());
  assert.equal(idle.stats().idle, 0);
});

faked("a pool that trims itself opens and closes", (segment) => {
  using pool = BufferPool.open(segment, "pool", { trimInterval: 1000 });
  pool.acquireSync(1 << 20).release();
  const before = pool.stats();
  clock.advance(1000);
  clock.advance(1000);
  assert.notDeepEqual(pool.stats(), before);
});

faked("a store commits in turn", async (_, stack) => {
  const folder = stack.adopt(mkdtempSync(`${tmpdir()}/shmpool-test-`), (path) => rmSync(path, { recursive: true }));
  using store = Store.open(`${folder}/store`, t.struct({ count: t.u32 }), { durable: false });
  await Promise.all(Array.from({ length: 2000 }, () => store.transactionAsync((root) => root.count++)));
  assert.equal(store.transaction((root) => root.count), 2000);
});

test("a wait that began under the fake clock is served after it, and real timeouts work again", async () => {
  using segment = Segment.temp();
  using channel = Channel.open(segment, "channel");
  clock.start();
  const pending = channel.receive({ timeout: HOUR });
  clock.stop();
  await turn();
  await channel.send("late");
  assert.equal((await pending).text(), "late");
  await assert.rejects(channel.receive({ timeout: 5 }), TIMEOUT);
});
