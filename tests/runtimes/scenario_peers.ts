// The other side of scenario.ts. It loads the module that its input names, and runs in runtimes too old for `node:test`.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readFileSync, truncateSync } from "node:fs";
import { play, report } from "../support/peer.ts";
import { echo } from "./echo.ts";
import { commit, count, openLedger, pattern, VALUE } from "./scenario_work.ts";

const shmpool = await import(JSON.parse(process.argv.at(-1)).module);
const { BufferPool, Channel, ObjectPool, Queue, Segment, Service, SharedMap, WorkerPool } = shmpool;

await play({
  /** Leaves its segment open, for the library's exit hook to remove. */
  identify() {
    const { name } = Segment.temp();
    return { name, libraries: [...new Set(readFileSync("/proc/self/maps", "utf8").match(/\/.*libshmpool\.so/g))] };
  },

  async buffers({ name, sizes }) {
    using segment = Segment.open(name);
    for (const size of sizes) {
      using theirs = segment.lookup(`theirs ${size}`);
      const expected = pattern(size);
      assert.equal(Buffer.compare(theirs.bytes, expected), 0);
      using ours = segment.allocFrom(expected.reverse());
      segment.publish(`ours ${size}`, ours);
    }
    using pool = BufferPool.open(segment, "pool");
    assert.equal(pool.tryAcquire(4096), null);
    const acquisition = pool.acquire(4096);
    report("waiting");
    const buffer = await acquisition;
    buffer.bytes.set(pattern(4096));
    await Channel.open(segment, "filled").send(buffer);
    return segment.verify();
  },

  echo: (input) => echo(shmpool, input),

  echoSync({ name }) {
    using segment = Segment.open(name);
    const [requests, answers] = ["requests", "answers"].map((channel) => Channel.open(segment, channel));
    report("ready");
    for (let block; (block = requests.receiveSync()) !== null;) answers.sendSync(block);
  },

  /** Leaves its pools open, with timers that must not keep the process alive. */
  async timers() {
    const segment = Segment.temp();
    const channel = Channel.open(segment, "channel");
    const pool = BufferPool.open(segment, "pool", { trimInterval: 5 });
    pool.acquireSync(4096).release();
    const receiving = channel.receive({ timeout: 3_600_000 });
    await channel.send("in time");
    const inTime = (await receiving).text();
    let destroyed;
    for (const idleTimeout of [5, 3_600_000]) {
      const objects = new ObjectPool({
        create: () => ({}),
        destroy: (object) => destroyed = typeof object,
        idleTimeout,
      });
      (await objects.acquire()).release();
    }
    let late;
    for (let round = 0; round < 1000 && (round === 0 || pool.stats().idle > 0 || !destroyed); round++) {
      late = await channel.receive({ timeout: 10 }).catch((error) => error.code);
    }
    return { inTime, late, idle: pool.stats().idle, destroyed };
  },

  async count({ name }) {
    using segment = Segment.open(name);
    using map = SharedMap.open(segment, "map");
    assert.deepEqual(map.get("theirs"), VALUE);
    map.set("ours", VALUE);
    report("ready");
    await count(shmpool, segment);
  },

  async work({ name }) {
    using segment = Segment.open(name);
    using here = Service.open(segment, "peer");
    using there = Service.open(segment, "test");
    here.serve({ shout: ({ text }) => segment.allocFrom(text.text().toUpperCase()) });
    using results = Queue.open(segment, "results");
    report("ready");
    for await (const job of Queue.open(segment, "jobs")) {
      await results.send({ ...job.value, doubled: await there.call("double", job.value.number) });
      job.ack();
    }
  },

  async commit({ path }) {
    using store = openLedger(shmpool, path);
    report("ready");
    await commit(store, "peer");
    store.backup(`${path}.backup`);
    return store.verify();
  },

  /** Holds a block, a lock, a job and half a transaction until it is killed. */
  hold({ name, path }) {
    const segment = Segment.open(name);
    const held = [segment.alloc(1000), segment.lockSync("lock"), Queue.open(segment, "jobs").receiveSync()];
    const store = openLedger(shmpool, path);
    store.transaction((root) => void root.notes.set("committed", "yes"));
    store.transaction((root) => {
      root.notes.set("half done", "yes");
      report(held.length);
      Channel.open(segment, "silent").receiveSync({ timeout: 300_000 });
    });
  },

  async inherit({ name, path }) {
    using segment = Segment.open(name);
    using store = openLedger(shmpool, path);
    assert.equal(store.tryTransaction(() => {}), null);
    const waits = Promise.all([
      segment.lock("lock"),
      Queue.open(segment, "jobs").receive(),
      store.transactionAsync((root) => [...root.notes.keys()]),
    ]);
    report("waiting");
    const [guard, job, notes] = await waits;
    const found = { recovered: guard.recovered, job: job.value, attempt: job.attempt, notes };
    job.ack();
    guard.release();
    return { ...found, problems: [...segment.verify(), ...store.verify()] };
  },

  cutShort() {
    const segment = Segment.temp();
    const { bytes } = segment.alloc(2 ** 20);
    truncateSync(`/dev/shm/shmpool.${segment.name}`, 0);
    bytes.fill(1);
    try {
      segment.alloc(2 ** 20);
    } catch (error) {
      return error.code;
    }
  },

  async workers({ command }) {
    await using pool = await WorkerPool.start(new URL("tasks.ts", import.meta.url), { size: 1, command });
    return await pool.call("runtime");
  },
});
