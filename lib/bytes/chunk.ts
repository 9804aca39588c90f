// A chunk is a provider's block with a reference count. Each span in it holds it once.

import { closed } from "../errors.ts";
import { Block } from "../segment/block.ts";
import { HeapBlock } from "./heap_block.ts";
import { type BytesBlock, type BytesProvider, PlainBlock } from "./provider.ts";

const NO_BLOCK = new PlainBlock(new Uint8Array(0));

/** Below this many bytes a loop is faster than making the subarray that `set` needs. */
const LOOP_LENGTH_MAX = 40;

/**
 * Like `subarray`, but safe for users' arrays: `subarray` is slower, and calls a subclass's constructor, which may
 * ignore the range.
 */
export function sliceOf(bytes: Uint8Array, start: number, end: number): Uint8Array {
  return new Uint8Array(bytes.buffer, bytes.byteOffset + start, end - start);
}

export class Chunk {
  /** Replaced on release, because views share their lists of spans, which would otherwise keep heap blocks alive. */
  block: BytesBlock;
  readonly provider: BytesProvider | null;
  readonly size: number;
  /** How many holds it has. The first is that of whoever made it. */
  count = 1;
  /** Whether part of it was sent through a channel, so that it may have readers whom `count` does not include. */
  sent = false;

  constructor(block: BytesBlock, provider: BytesProvider | null, size: number) {
    this.block = block;
    this.provider = provider;
    this.size = size;
  }

  /**
   * Asks the block each time, because a Block replaces an array that was detached, and throws once its segment is
   * closed.
   */
  bytes(): Uint8Array {
    const bytes = this.block.bytes;
    if (bytes.length < this.size) throw lost();
    return bytes;
  }

  slice(start: number, end: number): Uint8Array {
    return sliceOf(this.bytes(), start, end);
  }

  /** A slice of written bytes that is safe to give to users, who may detach it. */
  filledSlice(start: number, end: number): Uint8Array {
    return this.block instanceof HeapBlock ? this.block.filledSlice(start, end) : this.slice(start, end);
  }

  /** A slice for users to fill, which they may also detach. What they write takes effect in `acceptFill`. */
  unfilledSlice(start: number, end: number): Uint8Array {
    return this.block instanceof HeapBlock ? this.block.unfilledSlice(start, end) : this.slice(start, end);
  }

  acceptFill(start: number, end: number): void {
    if (this.block instanceof HeapBlock) this.block.acceptFill(start, end);
    else this.bytes();
  }

  copyTo(start: number, end: number, target: Uint8Array, offset: number): void {
    const bytes = this.bytes();
    if (end - start <= LOOP_LENGTH_MAX) {
      for (let index = start; index < end; index++) target[offset++] = bytes[index];
    } else {
      target.set(end - start === bytes.length ? bytes : this.slice(start, end), offset);
    }
  }

  hold(): Chunk {
    this.count++;
    return this;
  }

  release(): void {
    if (--this.count === 0) this.#free();
  }

  #free(): void {
    const block = this.block;
    this.block = NO_BLOCK;
    block.release();
  }
}

/** The chunk of an empty view. It is never held or released. */
export const NO_CHUNK: Chunk = new Chunk(NO_BLOCK, null, 0);

/** Keeps the chunks from being reused, or unmapped by a close, from now until the work has settled. */
export function holdDuring<T>(chunks: readonly Chunk[], work: () => T | Promise<T>): Promise<T> {
  // This throws for a closed segment, before anything is held.
  for (const chunk of chunks) chunk.bytes();
  const { promise: ended, resolve: end } = Promise.withResolvers<void>();
  const holds: Promise<void>[] = [];
  for (const chunk of chunks) {
    const { block } = chunk.hold();
    if (block instanceof Block) holds.push(block.holdUntil(ended));
  }
  return Promise.try(work).finally(async () => {
    end();
    await Promise.all(holds);
    for (const chunk of chunks) chunk.release();
  });
}

function lost(): Error {
  return closed("use a view's bytes", "the array that it wraps was detached or shrunk. Copy it with putBytes() first");
}
