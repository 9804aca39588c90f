// Commands on segments and blocks. Each takes the world and three arbitrary numbers, does one thing
// to both the real segment and the model, and compares.

import assert from "node:assert/strict";
import { Segment } from "../../../mod.ts";
import { pick, refuses } from "./world.ts";

const SIZES = [0, 1, 15, 16, 17, 100, 1024, 4095, 4096, 4097, 16384, 32768, 32769, 70_000];
export const NAMES = ["a", "b", "../é\0", "n".repeat(200)];

export function sizeFor(choice) {
  return choice & 1 ? (choice >> 1) % 300 : SIZES[(choice >> 1) % SIZES.length];
}

/** Writes through a reference, and to the model. */
export function scribble({ real, block, start, size }, value) {
  real.bytes.fill(value);
  block.bytes.fill(value, start, start + size);
}

export function rangeOf({ block, start, size, isSlice }) {
  return { block, start, size, isSlice };
}

function isSameRange(one, other) {
  return one.isSlice === other.isSlice && (!one.isSlice || (one.start === other.start && one.size === other.size));
}

/** Runs `command` on an open attachment. On a closed one, `call` must throw CLOSED. */
export function onSide(world, choice, call, command) {
  const side = world.side(choice);
  return side.closed ? refuses("CLOSED", () => call(side.segment)) : command(() => call(side.segment), side);
}

/** As `onSide`, for a reference that may have been released. */
function onReference(world, choice, call, command) {
  const reference = pick(world.references, choice);
  if (reference === undefined) return;
  const run = () => call(reference.real, reference);
  return world.isUsable(reference) ? command(run, reference) : refuses("CLOSED", run);
}

/** As `onSide`, with the handle of a block that may have been freed. */
function onHandle(world, sideChoice, blockChoice, call, command) {
  const block = pick(world.blocks, blockChoice);
  if (block === undefined) return;
  onSide(world, sideChoice, (segment) => call(segment, block.handle), (run, side) => command(run, side, block));
}

export const BLOCK_COMMANDS = {
  alloc(world, a, b, c) {
    const [size, align] = [sizeFor(b), c & 1 ? 16 : 2 ** (c % 20)];
    onSide(world, a, (segment) => segment[c & 2 ? "alloc" : "tryAlloc"](size, { align }), (run, side) => {
      const real = run();
      assert.equal(side.segment.raw.offset(real.handle) % align, 0);
      scribble(world.addReference(real, side, { block: world.addBlock(real.handle, size) }), c);
    });
  },

  allocFrom(world, a, b, c) {
    const text = "é".repeat(b % 50);
    const bytes = new TextEncoder().encode(text);
    onSide(world, a, (segment) => segment.allocFrom(c & 1 ? text : bytes), (run, side) => {
      const real = run();
      world.addReference(real, side, { block: world.addBlock(real.handle, bytes.length, { bytes }) });
      assert.equal(real.text(), text);
    });
  },

  rawAlloc(world, a, b, c) {
    onSide(world, a, (segment) => segment.raw.alloc(sizeFor(b)), (run, side) => {
      const block = world.addBlock(run(), sizeFor(b), { rawOwner: side });
      side.segment.raw.bytes.set(block.bytes.fill(c), side.segment.raw.offset(block.handle));
    });
  },

  rawFree: (world, a, b) =>
    onHandle(world, a, b, (segment, handle) => segment.raw.free(handle), (run, _, block) => {
      if (block.rawOwner?.closed !== false) return refuses("STALE_HANDLE", run);
      run();
      block.rawOwner = null;
    }),

  retain: (world, a, b) =>
    onHandle(world, a, b, (segment, handle) => segment.retain(handle), (run, side, block) => {
      if (world.liveBlocks().has(block)) return world.addReference(run(), side, { block });
      refuses("STALE_HANDLE", run);
      refuses("STALE_HANDLE", () => side.segment.raw.offset(block.handle));
      assert.equal(side.segment.tryRetain(block.handle), null);
    }),

  transfer: (world, a, b) =>
    onReference(world, a, (real) => real.transfer(b & 1 ? { ttl: 1e9 } : undefined), (run, reference) => {
      const [handle, { block }, range] = [run(), reference, rangeOf(reference)];
      const rivals = block.parked.filter((parked) => !isSameRange(parked, range));
      assert.ok(!rivals.some((rival) => rival.handle === handle), "two ranges are parked under one handle");
      assert.equal(handle === block.handle, rivals.length === 0);
      block.parked.push({ ...range, handle });
      reference.released = true;
    }),

  adopt(world, a, b, c) {
    const block = pick(world.blocks, b);
    if (block === undefined) return;
    const { handle } = [...block.parked, block][c % (block.parked.length + 1)];
    onSide(world, a, (segment) => segment.adopt(handle), (run, side) => {
      const index = block.parked.findIndex((parked) => parked.handle === handle);
      const isOneRange = block.parked.length > 0 && block.parked.every((each) => isSameRange(each, block.parked[0]));
      if (index === -1 && !isOneRange) return refuses("STALE_HANDLE", run);
      world.addReference(run(), side, block.parked.splice(Math.max(index, 0), 1)[0]);
    });
  },

  publish(world, a, b, c) {
    const [name, replace] = [NAMES[b % NAMES.length], c % 4 !== 0];
    onReference(world, a, (real, { side }) => side.segment.publish(name, real, { replace }), (run, reference) => {
      if (!replace && world.names.has(name)) return refuses("ALREADY_EXISTS", run);
      run();
      world.names.set(name, rangeOf(reference));
    });
  },

  lookup(world, a, b) {
    const name = NAMES[b % NAMES.length];
    onSide(world, a, (segment) => segment.lookup(name), (run, side) => {
      if (world.names.has(name)) world.addReference(run(), side, world.names.get(name));
      else assert.equal(run(), null);
    });
  },

  unpublish(world, a, b) {
    const name = NAMES[b % NAMES.length];
    onSide(world, a, (segment) => segment.unpublish(name), (run) => assert.equal(run(), world.names.delete(name)));
  },

  write: (world, a, b) => onReference(world, a, (_, reference) => scribble(reference, b), (run) => run()),

  view(world, a, b) {
    const type = [Uint8Array, Uint16Array, Float32Array, BigInt64Array, DataView][b % 5];
    onReference(world, a, (real) => real.view(type), (run, { start, size }) => {
      const width = type.BYTES_PER_ELEMENT ?? 1;
      if (start % width !== 0 || size % width !== 0) assert.throws(run, RangeError);
      else assert.equal(run().byteLength, size);
    });
  },

  /** As a stream or `postMessage` may do. The Block must make a new view. */
  detachView: (world, a) =>
    onReference(world, a, (real) => real.bytes.buffer.transfer(), (run, reference) => {
      run();
      world.checkReference(reference);
    }),

  clone: (world, a) =>
    onReference(world, a, (real) => real.clone(), (run, reference) => {
      const clone = { ...reference, real: run() };
      world.references.push(clone);
      world.checkReference(clone);
    }),

  slice(world, a, b, c) {
    const ends = (size) => [b % (size + 1), c % (size + 1)].sort((left, right) => left - right);
    onReference(world, a, (real) => real.slice(...ends(real.size)), (run, { side, block, start, size }) => {
      const [from, to] = ends(size);
      world.addReference(run(), side, { block, start: start + from, size: to - from, isSlice: true });
    });
  },

  truncate: (world, a, b) =>
    onReference(world, a, (real) => real.truncate(b % (real.size + 1)), (run, reference) => {
      const size = b % (reference.size + 1);
      if (!reference.isSlice && size > reference.block.size) return assert.throws(run, RangeError);
      run();
      reference.size = size;
      if (!reference.isSlice) reference.block.size = size;
    }),

  transition(world, a, b, c) {
    const [expected, next] = [[1, 49, 2 ** 32 - 1][b % 3], [0, 48, 49, 49, 2 ** 32 - 1][c % 5]];
    onReference(world, a, (real) => real.transition(expected, next), (run, { real, block }) => {
      if (next <= 48) return refuses("RESERVED_STATE", run);
      if (block.state === expected) run();
      else {
        refuses("TRANSITION_FAILED", run);
        assert.equal(real.tryTransition(expected, next), false);
        real.state = next;
      }
      block.state = next;
    });
  },

  waitFor: (world, a, b) =>
    onReference(world, a, (real) => real.waitForSync(b & 1 ? 1 : 49, { timeout: 0 }), (run, { real, block }) => {
      if (block.state !== (b & 1 ? 1 : 49)) return refuses("TIMEOUT", run);
      run();
      return real.waitFor(block.state);
    }),

  holdUntil: (world, a) =>
    onReference(world, a, (real) => real.holdUntil(Promise.resolve(7)), async (run, reference) => {
      const held = run();
      reference.real.release();
      reference.released = true;
      world.anchor.raw.offset(reference.block.handle);
      assert.equal(await held, 7);
    }),

  release(world, a, b) {
    const reference = pick(world.references, a);
    reference?.real[b & 1 ? "release" : Symbol.dispose]();
    if (reference) reference.released = true;
  },

  housekeep(world, a, b) {
    const chores = [
      (segment) => assert.ok(segment.trim() >= 0),
      (segment) => segment.reserve(b),
      (segment) => assert.deepEqual(segment.recover(), { attachments: 0, blocks: 0 }),
      (segment) => segment.stats() && world.checkAll(),
    ];
    onSide(world, a, chores[b % chores.length], (run) => run());
  },

  reopen(world, a, b) {
    if (b % 4 !== 0) return;
    const side = world.side(a);
    side.segment.close();
    if (!side.closed) world.open();
    side.closed = true;
    refuses("ALREADY_EXISTS", () => Segment.open(world.anchor.name, { createNew: true }));
    refuses("INCOMPATIBLE", () => Segment.open(world.anchor.name, { size: 1 + b }));
  },
};
