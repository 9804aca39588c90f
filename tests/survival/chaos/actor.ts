// One participant of the chaos: its attachment, its dice, and the bookkeeping that activities share.

import { Random } from "../random.ts";
import { RUNNER_COUNT } from "./logbook.ts";
import { isIntact, SIZE_MIN, write } from "./payload.ts";

export class Actor {
  /** By route and sender, the number of the last message received. */
  #latest = new Map();

  constructor(segment, logbook, runner, seed) {
    this.segment = segment;
    this.logbook = logbook;
    this.runner = runner;
    this.random = new Random(seed);
  }

  /** Mostly small, sometimes many pages, and now and then enough to fill the segment. */
  size() {
    const { random } = this;
    const limit = random.oneIn(8) ? (random.oneIn(16) ? 1 << 18 : 1 << 14) : 128;
    return SIZE_MIN + 4 * random.below(limit);
  }

  /** Writes a payload, and returns the block. */
  fill(block, id = 0) {
    if (block !== null) write(block.view(Int32Array), block.handle, id, this.runner);
    return block;
  }

  /** Null when the segment is full. */
  alloc(id = 0) {
    return this.fill(this.segment.tryAlloc(this.size(), { zero: false }), id);
  }

  check(block) {
    return this.checkWords(block.view(Int32Array), block.handle);
  }

  checkWords(words, handle) {
    const intact = isIntact(words, handle);
    if (!intact) this.logbook.fault("corrupt");
    return intact;
  }

  /** Checks and releases a block, if there is one. */
  drop(block) {
    if (!block) return;
    this.check(block);
    block.release();
  }

  /** Takes a message from a route and accounts for it. False if `take` gave none. */
  receive(route, take) {
    if (!route.redelivers) this.logbook.beginReceive(this.runner, route.number);
    return this.account(route, take());
  }

  account(route, block) {
    const { logbook } = this;
    const [id, sender] = block !== null && this.check(block) ? block.view(Int32Array) : [-1];
    if (id >= 0) logbook.received(id, route.number, block.deliveries);
    logbook.endReceive(this.runner);
    if (id >= 0 && route.ordered && block.deliveries === 1) {
      const key = route.number * RUNNER_COUNT + sender;
      if (id < this.#latest.get(key)) logbook.fault("reordered");
      this.#latest.set(key, id);
    }
    block?.release();
    if (id >= 0) logbook.finished(id);
    return block !== null;
  }
}

/** The action's result, or null if it throws a ShmError with one of the codes. It may be async. */
export function tolerate(codes, action) {
  function excuse(error) {
    if (codes.includes(error.code)) return null;
    throw error;
  }
  try {
    const result = action();
    return result instanceof Promise ? result.catch(excuse) : result;
  } catch (error) {
    return excuse(error);
  }
}

export function demand(condition, problem) {
  if (!condition) throw new Error(problem);
}
