// Tidy Deno tests with every sanitizer on. `runners_test.ts` runs each as the first of its process.

import assert from "node:assert/strict";
import { BufferPool, Channel, ObjectPool, Segment, SharedCache, SlotPool, Store, t, Topic } from "../../mod.ts";

const segment = Segment.temp();

function tidy(name, fn) {
  Deno.test({ name, fn, sanitizeResources: true, sanitizeOps: true });
}

tidy("structures", async () => {
  using own = Segment.temp();
  using cache = SharedCache.open(own, "cache");
  assert.equal((await cache.getOrLoad("key", () => "value")).length, 5);
  using pool = BufferPool.open(segment, "pool", { trimInterval: 1000 });
  using block = await pool.acquire(100);
  using _guard = await block.lock();
  using _slots = SlotPool.open(segment, "slots", t.u32);
  using objects = ObjectPool.arrays({ initial: 1, idleTimeout: 60_000 });
  (await objects.acquire()).release();
});

tidy("one wait", async () => {
  using channel = Channel.open(segment, "one");
  setTimeout(() => channel.sendSync("x"), 10);
  using message = await channel.receive({ timeout: 60_000 });
  assert.equal(message.text(), "x");
});

tidy("a timeout", async () => {
  using topic = Topic.open(segment, "topic");
  using subscription = topic.subscribe();
  await assert.rejects(subscription.receive({ timeout: 10 }), { code: "TIMEOUT" });
});

tidy("an abort", async () => {
  using channel = Channel.open(segment, "aborted");
  const controller = new AbortController();
  setTimeout(() => controller.abort(), 10);
  await assert.rejects(channel.receive({ signal: controller.signal }), { name: "AbortError" });
});

tidy("many waits", async () => {
  using channel = Channel.open(segment, "many");
  for (let count = 0; count < 300; count++) {
    setTimeout(() => channel.sendSync("x"), 1);
    using message = await channel.receive();
    assert.equal(message.text(), "x");
  }
});

tidy("a wait with ref: false", async () => {
  using channel = Channel.open(segment, "unref");
  const keeper = setInterval(() => {}, 1000);
  await assert.rejects(channel.receive({ ref: false, timeout: 10 }), { code: "TIMEOUT" });
  clearInterval(keeper);
});

tidy("a segment closed during a wait", async () => {
  const own = Segment.temp();
  setTimeout(() => own.close(), 10);
  await assert.rejects(Channel.open(own, "channel").receive(), { code: "CLOSED" });
});

tidy("ready results", async () => {
  using channel = Channel.open(segment, "ready");
  for (let count = 0; count < 50_000; count++) {
    await channel.send("x");
    (await channel.receive()).release();
  }
  assert.equal(channel.length, 0);
});

tidy("a store", async () => {
  const folder = Deno.makeTempDirSync({ prefix: "shmpool-test-" });
  try {
    using store = Store.open(`${folder}/store`, t.struct({ count: t.u32 }));
    assert.equal(await store.transactionAsync((root) => ++root.count), 1);
  } finally {
    Deno.removeSync(folder, { recursive: true });
  }
});

tidy("an untidy test", () => void Deno.openSync(new URL(import.meta.url)));
