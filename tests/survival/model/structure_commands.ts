// Commands on channels and pools, in the manner of those on blocks.

import assert from "node:assert/strict";
import { BufferPool, Channel } from "../../../mod.ts";
import { NAMES, onSide, rangeOf, scribble, sizeFor } from "./block_commands.ts";
import { pick, refuses } from "./world.ts";

const AT_ONCE = { timeout: 0 };

function nameFor(choice) {
  return NAMES[choice % 2];
}

function isClosed(opened) {
  return opened.closed || opened.side.closed;
}

/** Calls one of the three ways to wait, and gives `{ value }` or the error's `{ code }`. */
async function outcome(real, [tryOnce, blocking, promised], choice, ...input) {
  try {
    if (choice % 3 === 0) {
      const value = real[tryOnce](...input);
      return value === null || value === false ? { code: "TIMEOUT" } : { value };
    }
    // Even a timeout of 0 costs a promise a turn of the timers, so it is the rarest.
    return { value: choice % 12 === 1 ? await real[promised](...input, AT_ONCE) : real[blocking](...input, AT_ONCE) };
  } catch (error) {
    if (error.name !== "ShmError") throw error;
    return { code: error.code };
  }
}

function open(world, sideChoice, name, { type, models, opened, options, model }) {
  onSide(world, sideChoice, (segment) => type.open(segment, name, options), (run, side) => {
    const stored = models.get(name);
    if (stored && Object.entries(options).some(([option, value]) => stored[option] !== value)) {
      refuses("INCOMPATIBLE", run);
      return opened.push({ real: type.open(side.segment, name), side, model: stored, closed: false });
    }
    if (!stored) models.set(name, { ...options, ...model, removed: false });
    opened.push({ real: run(), side, model: models.get(name), closed: false });
  });
}

function remove(world, sideChoice, name, type, models) {
  onSide(world, sideChoice, (segment) => type.remove(segment, name), (run) => {
    if (models.has(name)) models.get(name).removed = true;
    assert.equal(run(), models.delete(name));
  });
}

export const STRUCTURE_COMMANDS = {
  openChannel: (world, a, b, c) =>
    open(world, a, nameFor(b), {
      type: Channel,
      models: world.channels,
      opened: world.openChannels,
      options: { capacity: 1 + c % 3, redeliver: c % 2 === 0 },
      model: { queue: [], ended: false },
    }),

  async send(world, a, b, c) {
    const channel = pick(world.openChannels, a);
    const reference = channel && pick(world.references.filter(({ side }) => side === channel.side), b);
    if (reference === undefined) return;
    const { model } = channel;
    const { code } = await outcome(channel.real, ["trySend", "sendSync", "send"], c, reference.real);
    if (isClosed(channel) || reference.released || model.ended || model.removed) return assert.equal(code, "CLOSED");
    if (model.queue.length === model.capacity) return assert.equal(code, "TIMEOUT");
    assert.equal(code, undefined);
    model.queue.push(rangeOf(reference));
    reference.released = true;
    assert.equal(channel.real.length, model.queue.length);
  },

  sendForeign(world, a, b) {
    const [channel, reference] = [pick(world.openChannels, a), pick(world.references, b)];
    if (!channel || !reference || isClosed(channel) || !world.isUsable(reference)) return;
    if (channel.side !== reference.side) assert.throws(() => channel.real.trySend(reference.real), TypeError);
  },

  async receive(world, a, b) {
    const channel = pick(world.openChannels, a);
    if (channel === undefined) return;
    const { model } = channel;
    const { code, value } = await outcome(channel.real, ["tryReceive", "receiveSync", "receive"], b);
    if (isClosed(channel) || model.removed) return assert.equal(code, "CLOSED");
    if (model.queue.length > 0) {
      world.addReference(value, channel.side, model.queue.shift());
      return assert.equal(value.deliveries, 1);
    }
    // Whether an ended channel that redelivers says so yet depends on who holds its messages.
    if (model.ended && b % 3 !== 0 && !(model.redeliver && code === "TIMEOUT")) assert.equal(value, null);
    else assert.equal(code, "TIMEOUT");
  },

  endChannel(world, a, b) {
    const channel = pick(world.openChannels, a);
    if (channel === undefined || b % 4 !== 0) return;
    if (isClosed(channel) || channel.model.removed) {
      refuses("CLOSED", () => channel.real.length);
      return refuses("CLOSED", () => channel.real.end());
    }
    channel.real.end();
    channel.model.ended = true;
  },

  openPool: (world, a, b, c) =>
    open(world, a, nameFor(b), {
      type: BufferPool,
      models: world.pools,
      opened: world.openPools,
      options: { maxBuffers: [1, 3, Infinity][c % 3], zero: c % 2 === 0, maxIdleBytes: c % 5 === 0 ? 0 : 1 << 20 },
      model: { drainers: [] },
    }),

  async acquire(world, a, b, c) {
    const pool = pick(world.openPools, a);
    if (pool === undefined) return;
    const { model } = pool;
    const size = sizeFor(b);
    const { code, value } = await outcome(pool.real, ["tryAcquire", "acquireSync", "acquire"], c, size);
    if (isClosed(pool) || model.removed || !model.drainers.every(isClosed)) return assert.equal(code, "CLOSED");
    if (world.inUse(model) === model.maxBuffers) return assert.equal(code, "TIMEOUT");
    if (!model.zero) value.bytes.fill(0);
    scribble(world.addReference(value, pool.side, { block: world.addBlock(value.handle, size, { pool: model }) }), c);
  },

  inspectPool(world, a, b) {
    const pool = pick(world.openPools, a);
    if (pool === undefined || pool.model.removed) return;
    if (isClosed(pool)) return refuses("CLOSED", () => b & 1 ? pool.real.stats() : pool.real.trim());
    if (b & 1) pool.real.trim();
    assert.equal(pool.real.stats().inUse, world.inUse(pool.model));
  },

  async drain(world, a, b) {
    const pool = pick(world.openPools, a);
    if (pool === undefined || b % 8 !== 0 || pool.model.removed) return;
    const code = await pool.real.drain(AT_ONCE).catch((error) => error.code);
    assert.equal(code, isClosed(pool) ? "CLOSED" : world.inUse(pool.model) > 0 ? "TIMEOUT" : undefined);
    if (code === undefined) pool.model.drainers.push(pool);
  },

  leaveOrRemove(world, a, b, c) {
    if (c % 8 === 0) return remove(world, a, nameFor(b), Channel, world.channels);
    if (c % 8 === 1) return remove(world, a, nameFor(b), BufferPool, world.pools);
    const opened = c % 8 < 4 && pick(c & 1 ? world.openChannels : world.openPools, a);
    if (!opened) return;
    opened.real.close();
    opened.closed = true;
  },
};
