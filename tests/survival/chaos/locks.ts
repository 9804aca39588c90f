// Locks in the chaos. A writer signs the cells of its range and wipes them before it unlocks, so
// whoever is granted a signed cell has been let in beside a writer, or was not told of a dead one.

import { demand, tolerate } from "./actor.ts";

const NAME = "locked";
const CELL_COUNT = 16;

export function locks(actor) {
  const { segment, random, logbook } = actor;
  let held = null;
  const expect = (cells, value) => cells.every((cell) => cell === value) || logbook.fault("trespassed");
  function enter(guard) {
    if (guard === null) return;
    const signature = guard.mode === "exclusive" ? actor.runner + 1 : 0;
    if (guard.recovered) logbook.tally("recoveries");
    else expect(guard.bytes, 0);
    if (signature !== 0) guard.bytes.fill(signature);
    held = { guard, signature };
  }
  function leave() {
    if (held === null) return;
    const { guard, signature } = held;
    if (signature !== 0 || !guard.recovered) expect(guard.bytes, signature);
    if (signature !== 0) guard.bytes.fill(0);
    guard.release();
    held = null;
  }
  const cycle = (acquire) => () => {
    leave();
    using block = segment.lookup(NAME);
    const start = random.below(CELL_COUNT);
    using range = block.slice(start, Math.min(CELL_COUNT, start + 1 + random.below(6)));
    const options = { mode: random.oneIn(2) ? "shared" : "exclusive", recover: random.oneIn(2) };
    return acquire(random.oneIn(16) ? block : range, options);
  };
  const REFUSALS = ["POISONED", "TIMEOUT"];
  const atOnce = (block, options) => enter(tolerate(REFUSALS, () => block.tryLock(options)));
  const blocking = (block, options) => enter(tolerate(REFUSALS, () => block.lockSync({ ...options, timeout: 0.2 })));
  const later = (block, options) => tolerate(REFUSALS, () => block.lock({ ...options, timeout: 1 })).then(enter);
  return {
    steps: [[12, cycle(atOnce)], [0.5, cycle(blocking)], [0.1, cycle(later)]],
    finish() {
      using block = segment.lookup(NAME);
      segment.unpublish(NAME);
      enter(block.tryLock({ recover: true }));
      demand(held !== null, "a dead peer still holds a lock");
      leave();
      block.tryLock().release();
    },
  };
}

locks.prepare = (segment) => {
  using block = segment.alloc(CELL_COUNT);
  segment.publish(NAME, block);
};

/** Writes to the cells with no lock. */
export function trespass(actor) {
  using block = actor.segment.lookup(NAME);
  block.bytes.fill(0xff);
}
