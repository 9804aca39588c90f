import { isDeepStrictEqual } from "node:util";
import { BufferPool, BytesBuf, Channel, ObjectPool, Segment, SharedCache, Store, t, Topic } from "../../mod.ts";
import { play, report } from "../support/peer.ts";

/** Starts one wait of every kind, none of which is ever served. */
function waitForEverything(segment, options) {
  const full = Channel.open(segment, "full", { capacity: 1 });
  while (full.trySend("x"));
  const pool = BufferPool.open(segment, "pool", { maxBuffers: 1 });
  const block = pool.acquireSync(4096);
  block.lockSync();
  const cache = SharedCache.open(segment, "cache");
  cache.getOrLoad("key", () => new Promise(() => {}), options);
  const objects = ObjectPool.arrays({ capacity: 1, idleTimeout: 600_000 });
  objects.acquireSync();
  return [
    Channel.open(segment, "empty").receive(options),
    Channel.open(segment, "empty").receiveView(options),
    full.send("x", options),
    Topic.open(segment, "topic").subscribe().receive(options),
    pool.acquire(4096, options),
    new BytesBuf(pool).readFrom({ read: () => Promise.resolve(null) }, options),
    block.waitFor(99, options),
    block.lock(options),
    cache.getOrLoad("key", () => "other", options),
    objects.acquire(options),
    objects.drain(options),
  ];
}

await play({
  async unreferenced({ timeout }) {
    const waits = waitForEverything(Segment.temp(), { ref: false, timeout });
    return await Promise.race([...waits, new Promise((resolve) => setTimeout(resolve, 50, "pending"))]);
  },

  /** Only the second wait keeps it alive, and only until that is served. */
  async mixed({ name }) {
    const segment = Segment.open(name);
    Channel.open(segment, "first").receive({ ref: false }).then((message) => report(message.text()));
    Channel.open(segment, "never").receive({ ref: false });
    const second = Channel.open(segment, "second").receive();
    report("waiting");
    return (await second).text();
  },

  unreferencedStore({ path }) {
    Store.open(path, t.struct({ count: t.u32 })).transactionAsync((root) => root.count++, { ref: false });
    return "waiting";
  },

  compare() {
    const segment = Segment.temp();
    const blocks = ["aaaa", "aaaa", "aaab"].map((text) => segment.allocFrom(text));
    const large = segment.alloc(8192);
    const layout = t.struct({ number: t.u32 });
    const views = blocks.map((block) => block.as(layout));
    const compare = ([first, ...others]) => others.map((other) => isDeepStrictEqual(first, other));
    return {
      blocks: compare(blocks),
      large: compare([large, large.clone(), segment.alloc(8192)]),
      views: compare(views),
      ownKeys: blocks.flatMap(Reflect.ownKeys).length,
    };
  },

  misspelt() {
    const segment = Segment.temp();
    for (let count = 0; count < 3; count++) {
      Channel.open(segment, "jobs", { redelivery: true });
      SharedCache.open(segment, "cache").set("key", "value", { TTL: 1 });
      Segment.open(segment.name, { readOnly: true }).close();
      new ObjectPool({ create: () => ({}), idleTimeoutMillis: 1 });
      Channel.open(segment, "jobs").sendSync("x", {
        timeout: 1,
        signal: new AbortController().signal,
        "%s\u001b[2J": 1,
      });
    }
    return SharedCache.open(segment, "cache").get("key").length;
  },

  async wellSpelt() {
    const wait = { timeout: 1000, signal: new AbortController().signal, ref: true };
    const segment = Segment.temp({ size: 1 << 26 });
    const other = Segment.open(segment.name, { hot: true, ifAbandoned: "recover", create: false, unused: undefined });
    Channel.open(segment, "jobs", { capacity: 4, redeliver: true, create: true });
    const jobs = Channel.open(other, "jobs", { producer: true, create: false });
    await jobs.send("x", wait);
    await jobs.receive(wait);
    await Topic.open(segment, "topic", { create: true }).publish("x", { overflow: "wait", ...wait });
    const block = await BufferPool.open(segment, "pool", { maxBuffers: 2, create: true }).acquire(8, wait);
    await block.lock({ mode: "shared", ...wait });
    await SharedCache.open(segment, "cache", { create: true }).getOrLoad("key", () => "x", { ttl: 9, ...wait });
    const limits = { idleTimeout: 9, createTimeout: 9, maxWaiters: 9 };
    await new ObjectPool({ create: () => ({}), validate() {}, ...limits }).acquire({ priority: 1, ...wait });
    await jobs.send("x", new Request("http://localhost/"));
    other.close({ requeue: true });
    return true;
  },
});
