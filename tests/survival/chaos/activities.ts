// What the chaos peers do. To add a structure to the mix, add a function to ACTIVITIES.
//
// An activity takes an Actor and returns `steps`, pairs of a weight and a function that never waits
// for long, and perhaps `finish`. The driver calls that once the peers are gone: it accounts for
// what the activity left in the segment, removes it, and throws if something is wrong. An activity
// may have a `prepare`, which the driver calls with the segment before any peer starts.

import { BufferPool, Channel, MixedPool, Segment, SharedCache, SlotPool, Topic } from "../../../mod.ts";
import { demand, tolerate } from "./actor.ts";
import { caches, counters } from "./caches.ts";
import { locks } from "./locks.ts";
import { BOARD_SIZE, RUNNER_COUNT } from "./logbook.ts";
import { write } from "./payload.ts";
import { topics } from "./topics.ts";
import { arrays, mixedPools, Record, record, slotPools } from "./typed.ts";

export const PLAIN = { number: 0, name: "plain", ordered: true };
const REDELIVERING = { number: 1, name: "redelivering", ordered: true, redelivers: true };
const PARKING = { number: 2 };

const LIMITED = { maxBuffers: 24, maxIdleBytes: 1 << 20 };

/** Keeps up to `count` blocks for a while, and shows their handles for others to retain. */
function shelf(actor, count) {
  const held = new Array(count).fill(null);
  return (block) => {
    const index = actor.random.below(count);
    actor.drop(held[index]);
    held[index] = block;
    if (block !== null) actor.logbook.shown[actor.random.below(BOARD_SIZE)] = block.handle;
  };
}

function blocks(actor) {
  const { segment, random, logbook } = actor;
  const keep = shelf(actor, 32);
  const aligned = () => segment.tryAlloc(actor.size(), { align: 64 << random.below(12) });
  return {
    steps: [
      [20, () => keep(actor.alloc())],
      [2, () => keep(actor.fill(aligned()))],
      [20, () => keep(segment.tryRetain(logbook.shown[random.below(BOARD_SIZE)]))],
    ],
  };
}

function rawBlocks(actor) {
  const { raw } = actor.segment;
  const { buffer } = raw.bytes;
  const held = [];
  const handles = new Float64Array(48);
  function replace() {
    const index = actor.random.below(16);
    if (held[index]) {
      actor.checkWords(held[index].words, held[index].handle);
      raw.free(held[index].handle);
    }
    const size = actor.size();
    const handle = raw.alloc(size);
    held[index] = handle === 0 ? null : { handle, words: new Int32Array(buffer, raw.offset(handle), size / 4) };
    if (handle !== 0) write(held[index].words, handle, 0, actor.runner);
  }
  function burst() {
    const size = actor.size() % 40_000;
    for (let index = 0; index < handles.length; index++) handles[index] = raw.alloc(size);
    for (const handle of handles) if (handle !== 0) raw.free(handle);
  }
  return { steps: [[10, replace], [2, burst]] };
}

function names(actor) {
  const { segment, random } = actor;
  const all = Array.from({ length: 6 }, (_, index) => `name ${index}`);
  function publish() {
    using block = actor.alloc();
    if (block !== null) segment.publish(random.pick(all), block);
  }
  return {
    steps: [
      [10, publish],
      [10, () => actor.drop(segment.lookup(random.pick(all)))],
      [4, () => segment.unpublish(random.pick(all))],
    ],
    finish() {
      for (const name of all) actor.drop(segment.lookup(name));
      for (const name of all) segment.unpublish(name);
    },
  };
}

function parking(actor) {
  const { segment, random, logbook } = actor;
  const adopt = (slot) =>
    actor.receive(PARKING, () => tolerate(["STALE_HANDLE"], () => segment.adopt(logbook.parked[slot])));
  function park() {
    const slot = random.below(BOARD_SIZE / RUNNER_COUNT) * RUNNER_COUNT + actor.runner;
    adopt(slot);
    const id = logbook.newMessage(PARKING.number);
    const block = id < 0 ? null : actor.alloc(id);
    if (block === null) return;
    // Noted first, so that a death cannot leave a parked block that nobody knows of.
    logbook.parked[slot] = block.handle;
    block.transfer();
    logbook.sent(id);
  }
  return {
    steps: [[8, park], [1, () => adopt(random.below(BOARD_SIZE))], [2, () => actor.alloc()?.transfer({ ttl: 0 })]],
    finish() {
      for (let slot = 0; slot < BOARD_SIZE; slot++) adopt(slot);
    },
  };
}

function pools(actor) {
  const { segment } = actor;
  const limited = BufferPool.open(segment, "limited", LIMITED);
  const unlimited = BufferPool.open(segment, "unlimited", { maxIdleBytes: 1 << 20 });
  const keep = shelf(actor, 6);
  const cycle = (pool) => () => keep(actor.fill(pool.tryAcquire(actor.size(), { kind: "kept" })));
  function burst() {
    const buffers = limited.tryAcquireMany(LIMITED.maxBuffers + 1, 64);
    demand(buffers.length <= LIMITED.maxBuffers, "the pool went over its limit");
    for (const buffer of buffers) buffer.release();
  }
  return {
    steps: [[15, cycle(limited)], [10, cycle(unlimited)], [2, burst], [0.2, () => limited.trim()]],
    finish() {
      demand(limited.stats().inUse + unlimited.stats().inUse === 0, "buffers are still counted as in use");
      const buffers = limited.tryAcquireMany(LIMITED.maxBuffers + 1, 64);
      for (const buffer of buffers) buffer.release();
      demand(buffers.length === LIMITED.maxBuffers, "the pool's allowance has changed");
    },
  };
}

const channels = (route) => (actor) => {
  const { segment, random, logbook } = actor;
  const channel = Channel.open(segment, route.name, { capacity: 7, redeliver: route.redelivers ?? false });
  const pool = BufferPool.open(segment, "limited", LIMITED);
  const receive = () => actor.receive(route, () => channel.tryReceive());
  function send() {
    const id = logbook.newMessage(route.number);
    if (id < 0) return;
    using block = random.oneIn(3) ? actor.fill(pool.tryAcquire(actor.size()), id) : actor.alloc(id);
    if (block === null) return;
    using slice = random.oneIn(4) ? block.slice() : null;
    if (channel.trySend(slice ?? block)) logbook.sent(id);
  }
  const receiveSync = () =>
    actor.receive(route, () => tolerate(["TIMEOUT"], () => channel.receiveSync({ timeout: 0.2 })));
  async function receiveLater() {
    if (!route.redelivers) logbook.beginReceive(actor.runner, route.number);
    const message = await channel.receive({ timeout: 1 }).catch((error) => {
      if (error.code !== "TIMEOUT") throw error;
      return null;
    });
    actor.account(route, message);
  }
  return {
    steps: [[30, send], [28, receive], [0.5, receiveSync], [0.1, receiveLater]],
    finish() {
      while (receive());
    },
  };
};

/** Structures that are made and removed under their users. */
function passing(actor) {
  const { segment, random } = actor;
  function use() {
    using channel = Channel.open(segment, "passing", { capacity: 4, redeliver: true });
    using pool = BufferPool.open(segment, "passing", { maxBuffers: 8, sizes: [256] });
    using buffer = actor.fill(pool.tryAcquire(256));
    if (buffer !== null) channel.trySend(buffer);
    if (random.oneIn(2)) actor.drop(channel.tryReceive());
  }
  function useItems() {
    using slots = SlotPool.open(segment, "passing", Record);
    using mixed = MixedPool.open(segment, "passing", { capacity: 8 });
    const token = slots.tryStore(record(0));
    using _item = mixed.tryInsert(Record, record(0));
    mixed.tryStore(Record, record(0));
    if (token === null) return;
    tolerate(["STALE_HANDLE"], () => slots.write(token).release());
  }
  function useCache() {
    using cache = SharedCache.open(segment, "passing", { maxBytes: 4096 });
    cache.increment(`${random.below(64)}`);
  }
  function useTopic() {
    using topic = Topic.open(segment, "passing", { capacity: 4, history: 2, overflow: "drop" });
    const subscription = topic.subscribe();
    using block = actor.alloc();
    if (block !== null) topic.tryPublish(block);
    actor.drop(subscription.tryReceive());
  }
  const kinds = [Channel, BufferPool, SlotPool, MixedPool, SharedCache, Topic];
  return {
    steps: [
      [2, () => tolerate(["CLOSED"], use)],
      [2, () => tolerate(["CLOSED", "OUT_OF_MEMORY"], random.pick([useItems, useCache, useTopic]))],
      [1.5, () => random.pick(kinds).remove(segment, "passing")],
    ],
    finish() {
      for (const kind of kinds) kind.remove(segment, "passing");
    },
  };
}

function housekeeping(actor) {
  const { segment, random } = actor;
  function visit() {
    using visitor = Segment.open(segment.name, { create: false });
    visitor.tryAlloc(actor.size());
    const shown = visitor.tryRetain(actor.logbook.shown[random.below(BOARD_SIZE)]);
    if (shown !== null) actor.check(shown);
  }
  const reserve = () => tolerate(["OUT_OF_MEMORY"], () => segment.reserve(1 << 20));
  return { steps: [[0.2, visit], [0.1, () => segment.trim()], [0.05, reserve], [0.3, () => segment.recover()]] };
}

/** In the order of finishing: whatever can hold a pool's buffer comes before the pools. */
export const ACTIVITIES = [
  blocks,
  rawBlocks,
  names,
  parking,
  channels(PLAIN),
  channels(REDELIVERING),
  locks,
  slotPools,
  mixedPools,
  arrays,
  caches,
  counters,
  topics("wait"),
  topics("drop"),
  passing,
  pools,
  housekeeping,
];
