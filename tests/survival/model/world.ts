// A segment with two attachments, beside a plain model of what should be in it.
//
// The model keeps no counts. A block is alive if a look through every holder finds it.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Segment, ShmError } from "../../../mod.ts";

export const SEGMENT_SIZE = 256 << 20;

export function refuses(code, action) {
  assert.throws(action, (error) => {
    assert.ok(error instanceof ShmError, error);
    assert.equal(error.code, code, error.message);
    return true;
  });
}

/** Favours the latest items, which are the likeliest to be still in use. */
export function pick(items, choice) {
  return items[items.length - 1 - (choice >> 1) % Math.min(items.length, choice & 1 ? 4 : Infinity)];
}

export class World {
  /** Every block there has been: `{ handle, bytes, size, state, rawOwner, parked, pool }`. */
  blocks = [];
  /** Every Block object there has been: `{ real, side, block, start, size, isSlice, released }`. */
  references = [];
  /** Published names, each with a `{ block, start, size, isSlice }`: a range. */
  names = new Map();
  /** The channels and pools that have a name now. */
  channels = new Map();
  pools = new Map();
  /** Every Channel and BufferPool object there has been: `{ real, side, model, closed }`. */
  openChannels = [];
  openPools = [];

  constructor(checked) {
    this.anchor = Segment.temp({ size: SEGMENT_SIZE });
    this.options = { checked };
    /** Every attachment there has been: `{ segment, closed }`. */
    this.sides = [];
    this.open();
    this.open();
  }

  open() {
    this.sides.push({ segment: Segment.open(this.anchor.name, this.options), closed: false });
  }

  /** An open attachment, except now and then. */
  side(choice) {
    const open = this.sides.filter((side) => !side.closed);
    return choice % 16 === 15 ? pick(this.sides, choice >> 4) : open[choice % open.length];
  }

  addBlock(handle, size, more = {}) {
    assert.ok(Number.isSafeInteger(handle) && handle > 0);
    assert.ok(!this.blocks.some((block) => block.handle === handle), "a handle was given out twice");
    const block = {
      handle,
      bytes: new Uint8Array(size),
      size,
      state: 1,
      rawOwner: null,
      parked: [],
      pool: null,
      ...more,
    };
    this.blocks.push(block);
    return block;
  }

  /** Checks a Block that was just returned against the range it should show, and records it. */
  addReference(real, side, { block, start = 0, size, isSlice = false }) {
    const reference = { real, side, block, start, size: isSlice ? size : block.size, isSlice, released: false };
    this.references.push(reference);
    this.checkReference(reference);
    return reference;
  }

  checkReference({ real, block, start, size }) {
    assert.deepEqual([real.handle, real.offset, real.size, real.state], [block.handle, start, size, block.state]);
    assert.ok(Buffer.compare(real.bytes, block.bytes.subarray(start, start + size)) === 0, "the contents differ");
  }

  isUsable(reference) {
    return !reference.released && !reference.side.closed;
  }

  liveBlocks() {
    const ranges = [
      ...this.references.filter((reference) => this.isUsable(reference)),
      ...this.names.values(),
      ...[...this.channels.values()].flatMap((channel) => channel.queue),
    ];
    const unreferenced = this.blocks.filter((block) => block.parked.length > 0 || block.rawOwner?.closed === false);
    return new Set([...ranges.map((range) => range.block), ...unreferenced]);
  }

  inUse(pool) {
    return [...this.liveBlocks()].filter((block) => block.pool === pool).length;
  }

  checkAll() {
    const live = [...this.liveBlocks()];
    const summary = (blocks) => blocks.map(({ handle, size, state }) => `${handle} ${size} ${state}`).sort();
    assert.deepEqual(summary([...this.anchor.blocks()]), summary(live));
    const { blocks, attachments } = this.anchor.stats();
    assert.deepEqual([blocks, attachments], [live.length, 1 + this.sides.filter((side) => !side.closed).length]);
    assert.deepEqual(this.anchor.verify(), []);
    for (const reference of this.references) if (this.isUsable(reference)) this.checkReference(reference);
  }

  [Symbol.dispose]() {
    for (const { segment } of this.sides) segment.close();
    this.anchor.close();
  }
}
