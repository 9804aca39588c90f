// A wake-up must cost the same however many other waits are pending, and none of those may be lost.

import { native } from "../lib/ffi/native.ts";
import { Status } from "../lib/ffi/symbols.ts";
import { BufferPool, Channel, Segment, Topic } from "../mod.ts";
import { assert, describe, isPending, it, shmError, sleep, until } from "./support/harness.ts";
import { needs, RELEASE } from "./support/needs.ts";
import { OTHER_RUNTIME, Peer } from "./support/processes.ts";
import { importReleased, releasedPeer } from "./support/released.ts";

const PEERS = new URL("./many_waits_peers.ts", import.meta.url);
const IDLE_COUNT = 2000;
const ROUND_COUNT = 100;

/** The native calls by which a wait is tried. */
const ATTEMPTS = [
  "shm_channel_receive_block",
  "shm_channel_send",
  "shm_topic_receive",
  "shm_state",
  "shm_lock_attempt",
  "shm_pool_acquire",
];

/** Replaces native functions until it is disposed of. */
function intercept(names, wrap) {
  for (const name of names) Object.defineProperty(native, name, { value: wrap(native[name]), configurable: true });
  return { [Symbol.dispose]: () => names.forEach((name) => delete native[name]) };
}

async function countCalls(names, work) {
  let count = 0;
  using _ = intercept(names, (call) => (...args) => (count++, call(...args)));
  await work();
  return count;
}

const ignore = () => {};
const turn = () => new Promise((resolve) => setImmediate(resolve));

/** Each makes the wait with this index in `segment`, and returns it with what ends it from `other`. */
const KINDS = {
  receives(segment, other, index) {
    const wait = Channel.open(segment, `in ${index}`, { capacity: 1 }).receive();
    return [wait, () => Channel.open(other, `in ${index}`).sendSync("x")];
  },
  sends(segment, other, index) {
    const channel = Channel.open(segment, `out ${index}`, { capacity: 1 });
    channel.sendSync("x");
    return [channel.send("y"), () => Channel.open(other, `out ${index}`).tryReceive()];
  },
  "receives from channels that are removed"(segment, other, index) {
    const wait = Channel.open(segment, `in ${index}`, { capacity: 1 }).receive();
    return [assert.rejects(wait, shmError("CLOSED")), () => Channel.remove(other, `in ${index}`)];
  },
  subscriptions(segment, other, index) {
    const name = `topic ${index < IDLE_COUNT ? index % 50 : index}`;
    return [Topic.open(segment, name, { capacity: 1 }).subscribe().receive(), () => Topic.open(other, name).end()];
  },
  "states of many blocks"(segment, other) {
    const block = segment.alloc(1);
    return [block.waitFor(50), () => other.retain(block.handle).state = 50];
  },
  "states of one block"(segment, other, index) {
    const block = segment.lookup("block");
    return [block.waitFor(50 + index), () => other.retain(block.handle).state = 50 + index];
  },
  locks(segment, other) {
    const block = segment.alloc(1);
    const guard = other.retain(block.handle).tryLock();
    return [block.lock(), () => guard.release()];
  },
  "locks on ranges of one block"(segment, other, index) {
    const guard = other.lookup("block").slice(index, index + 1).tryLock();
    return [segment.lookup("block").slice(index, index + 1).lock().then((got) => got.release()), () => guard.release()];
  },
  pools(segment, other, index) {
    const name = index < IDLE_COUNT ? `pool ${index % 50}` : "busy";
    const buffer = BufferPool.open(other, name, { maxBuffers: 1 }).tryAcquire(16);
    return [BufferPool.open(segment, name).acquire(16).then((got) => got.release()), () => buffer.release()];
  },
};

function openPair() {
  const segment = Segment.temp();
  const other = Segment.open(segment.name);
  segment.publish("block", segment.alloc(2 * IDLE_COUNT));
  return { segment, other, [Symbol.dispose]: () => (segment.close(), other.close()) };
}

function addIdle(kind, { segment, other }, count = IDLE_COUNT) {
  for (let index = 0; index < count; index++) kind(segment, other, index)[0].catch(ignore);
}

/** Attempts from the change that ends a wait until it is over, summed over the rounds after the first. */
async function attemptsToWake(kind, pair) {
  let total = 0;
  for (let round = 0; round <= ROUND_COUNT; round++) {
    const [wait, end] = kind(pair.segment, pair.other, IDLE_COUNT + round);
    const count = await countCalls(ATTEMPTS, () => (end(), wait));
    if (round > 0) total += count;
  }
  return total;
}

describe("a wake-up among many pending waits", () => {
  for (const [name, kind] of Object.entries(KINDS)) {
    it(`tries hardly any of the idle ${name}`, async () => {
      using pair = openPair();
      addIdle(kind, pair);
      const attempts = await attemptsToWake(kind, pair);
      // Now and then a busy wait shares its slot with idle ones, of which 40 may wait for one thing.
      assert.ok(attempts >= ROUND_COUNT && attempts < 6 * ROUND_COUNT, `${attempts} attempts`);
    });
  }

  it("does not come for the traffic of others", async () => {
    using pair = openPair();
    addIdle(KINDS.receives, pair);
    await attemptsToWake(KINDS.receives, pair);
    using channel = Channel.open(pair.other, "elsewhere");
    await sleep(20);
    const wakeUps = await countCalls(["shm_wait_arm"], async () => {
      for (let round = 0; round < ROUND_COUNT; round++) {
        channel.sendSync("x");
        channel.tryReceive().release();
        await sleep(1);
      }
    });
    // A liveness check can catch the sender with its journal open.
    assert.ok(wakeUps < 10, `${wakeUps} wake-ups`);
  });

  it(needs(RELEASE, "is cheap again once the released build has left"), async () => {
    using pair = openPair();
    addIdle(KINDS.receives, pair);
    const old = await importReleased();
    const visitor = old.Segment.open(pair.segment.name);
    const [first, end] = KINDS.receives(pair.segment, pair.other, -1);
    end();
    await first;
    // It is gone again before the sleeper looks.
    const [second] = KINDS.receives(pair.segment, pair.other, -2);
    old.Channel.open(visitor, "in -2").sendSync("x");
    assert.deepEqual(visitor.verify(), []);
    visitor.close();
    await second;
    assert.ok(await attemptsToWake(KINDS.receives, pair) < 6 * ROUND_COUNT);
  });

  it("is not lost while waits come and go, or when there is no memory for an inbox", async () => {
    for (const hasMemory of [true, false]) {
      using pair = openPair();
      using _ = intercept(hasMemory ? [] : ["shm_wait_open_inbox"], () => () => Status.BookkeepingFull);
      const pending = [];
      let index = 0;
      for (const level of [20, 400, 3, 60, 0]) {
        for (let step = 0; step < 100 || pending.length !== level; step++) {
          if (pending.length <= level) pending.push(KINDS["states of many blocks"](pair.segment, pair.other, index++));
          if (pending.length <= level) continue;
          const [[wait, end]] = pending.splice(index * 7 % pending.length, 1);
          end();
          await wait;
        }
      }
      await turn();
      assert.deepEqual(pair.segment.verify(), []);
    }
  });

  it("comes for a lock whose obstacles end one by one, in any order", async () => {
    for (const order of [[0, 1, 2], [2, 1, 0], [1, 2, 0]]) {
      using pair = openPair();
      addIdle(KINDS.receives, pair, 50);
      await attemptsToWake(KINDS.receives, pair);
      const guards = [0, 1, 2].map((start) => pair.other.lookup("block").slice(start, start + 1).tryLock());
      const wait = pair.segment.lookup("block").lock();
      for (const index of order) {
        assert.ok(await isPending(wait));
        guards[index].release();
      }
      assert.equal(await isPending(wait), false);
    }
  });

  it("leaves other locks in their queues while a lockSync waits briefly, and takes out those in its way", async () => {
    using pair = openPair();
    const { segment, other } = pair;
    addIdle(KINDS["locks on ranges of one block"], pair, 50);
    const range = (side) => side.lookup("block").slice(100, 102);
    const reader = range(other).tryLock({ mode: "shared" });
    const writer = range(segment).lock();
    const requests = await countCalls(["shm_lock_request"], async () => {
      range(segment).slice(1).lockSync({ mode: "shared", timeout: 10_000 }).release();
      assert.ok(await isPending(writer));
    });
    assert.equal(requests, 2);
    reader.release();
    assert.equal(await isPending(writer), false);
  });

  it("is not lost to a lockSync that has waited for long", async () => {
    using pair = openPair();
    const kind = KINDS["locks on ranges of one block"];
    const pending = Array.from({ length: 50 }, (_, index) => kind(pair.segment, pair.other, index));
    await attemptsToWake(kind, pair);
    const busy = pair.segment.lookup("block").slice(0, 1);
    assert.throws(() => busy.lockSync({ timeout: 40 }), shmError("TIMEOUT", /40 ms/));
    for (const [, end] of pending) end();
    assert.equal(await isPending(Promise.all(pending.map(([wait]) => wait))), false);
  });

  it("is not lost to a blocking wait of the same attachment", async () => {
    using pair = openPair();
    addIdle(KINDS.receives, pair, 50);
    await attemptsToWake(KINDS.receives, pair);
    const [wait, end] = KINDS.receives(pair.segment, pair.other, -1);
    end();
    assert.throws(() => Channel.open(pair.segment, "quiet").receiveSync({ timeout: 5 }), shmError("TIMEOUT"));
    assert.equal((await wait).text(), "x");
  });

  for (const isReleased of [false, true]) {
    const build = isReleased ? "the released build" : "this build";
    const wanted = isReleased ? RELEASE : [];
    const startPeer = isReleased ? releasedPeer : (...args) => new Peer(...args);

    it(needs(wanted, `comes for every kind of change by a process of ${build}`), async () => {
      using pair = openPair();
      const { segment } = pair;
      addIdle(KINDS.receives, pair, 100);
      const [state, lock] = [segment.alloc(1), segment.alloc(1)];
      const pool = BufferPool.open(segment, "pool", { maxBuffers: 1 });
      const full = Channel.open(segment, "full", { capacity: 1 });
      full.sendSync("first");
      const input = { name: segment.name, isReleased, state: state.handle, lock: lock.handle };
      await using peer = startPeer(OTHER_RUNTIME, PEERS, "wake", input);
      const starts = [
        () => Channel.open(segment, "empty").receive(),
        () => full.send("second"),
        () => Topic.open(segment, "topic").subscribe().receive(),
        () => state.waitFor(50),
        () => pool.acquire(16),
        () => lock.lock(),
        () => Channel.open(segment, "ending").receive(),
        () => assert.rejects(Channel.open(segment, "removed").receive(), shmError("CLOSED")),
      ];
      for (const start of starts) {
        await peer.next();
        let isOver = false;
        const wait = start().finally(() => isOver = true);
        assert.ok(await isPending(wait));
        peer.go();
        await until(() => isOver, `${start} is woken`, 10_000);
        await wait;
      }
    });

    it(needs(wanted, `comes for each of a thousand channels that two processes send to, one of ${build}`), async () => {
      using segment = Segment.temp();
      const count = 1000;
      let received = 0;
      for (let index = 0; index < count; index++) {
        const channel = Channel.open(segment, `channel ${index}`, { capacity: 1 });
        for (const _ of "ab") channel.receive().then(() => received++, ignore);
      }
      await using _one = startPeer("deno", PEERS, "scatter", { name: segment.name, isReleased, count });
      await using _two = startPeer("bun", PEERS, "scatter", { name: segment.name, isReleased: false, count });
      await until(() => received === 2 * count, "all messages are received");
    });
  }
});
