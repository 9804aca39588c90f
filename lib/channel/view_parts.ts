// A BytesView as ranges of blocks in one segment: what is there already stays in place, and the rest is copied in.

import type { Chunk } from "../bytes/chunk.ts";
import { type BytesView, views } from "../bytes/view.ts";
import { LINK_COUNT_MAX } from "../ffi/symbols.ts";
import type { Attachment } from "../segment/attachment.ts";
import { Block, blocks } from "../segment/block.ts";
import type { Segment } from "../segment/segment.ts";

/**
 * Limits the parts in one block, because each is a native reference to it, and two once a redelivering channel has
 * given the message out.
 */
const PARTS_PER_BLOCK_MAX = (LINK_COUNT_MAX + 1) / 4;

/** Bytes that are not in the segment, and the new block that they are copied into. */
interface Copy {
  block: Block | null;
  size: number;
  partCount: number;
  readonly sources: { chunk: Chunk; start: number; end: number }[];
}

interface Part {
  readonly home: Block | Copy;
  readonly start: number;
  length: number;
}

/** Call `divide`, then `copyIn`, and `release` at the end even if one of those throws. */
export class ViewParts {
  readonly #attachment: Attachment;
  readonly #action: string;
  readonly #parts: Part[] = [];
  /** The chunks that are sent with no copy. They are held because the caller may consume the view meanwhile. */
  readonly #shared: Chunk[] = [];
  readonly #copies: Copy[] = [];

  constructor(attachment: Attachment, action: string) {
    this.#attachment = attachment;
    this.#action = action;
  }

  /** Returns the number of parts. */
  divide(view: BytesView): number {
    const partCounts = new Map<number, number>();
    views.walk(view, (chunk, start, end) => {
      const { block } = chunk;
      if (!this.#isHere(block)) return this.#addToCopy(chunk, start, end);
      const count = partCounts.get(block.handle) ?? 0;
      if (count === PARTS_PER_BLOCK_MAX) return this.#addToCopy(chunk, start, end);
      partCounts.set(block.handle, count + 1);
      this.#shared.push(chunk.hold());
      this.#parts.push({ home: block, start, length: end - start });
    });
    return this.#parts.length;
  }

  #isHere(block: unknown): block is Block {
    return block instanceof Block && blocks.belongsTo(block, this.#attachment, this.#action);
  }

  #addToCopy(chunk: Chunk, start: number, end: number): void {
    const parts = this.#parts;
    let copy = this.#copies.at(-1);
    if (copy === undefined || parts.at(-1)!.home !== copy) {
      if (copy === undefined || copy.partCount === PARTS_PER_BLOCK_MAX) {
        this.#copies.push(copy = { block: null, size: 0, partCount: 0, sources: [] });
      }
      copy.partCount++;
      parts.push({ home: copy, start: copy.size, length: 0 });
    }
    parts.at(-1)!.length += end - start;
    copy.size += end - start;
    copy.sources.push({ chunk, start, end });
  }

  copyIn(segment: Segment): void {
    for (const copy of this.#copies) {
      const { bytes } = copy.block = segment.provide(copy.size);
      this.#attachment.leaks?.excuse(copy.block);
      let offset = 0;
      for (const { chunk, start, end } of copy.sources) {
        chunk.copyTo(start, end, bytes, offset);
        offset += end - start;
      }
    }
  }

  /** The first part as a Block, which the caller must release. */
  first(): Block {
    const { home, start, length } = this.#parts[0];
    return home instanceof Block ? home.slice(start, start + length) : home.block!;
  }

  /** Appends the handle, the start and the length of each part. */
  appendTo(table: number[]): number[] {
    for (const { home, start, length } of this.#parts) {
      const block = home instanceof Block ? home : home.block!;
      table.push(block.handle, block.offset + start, length);
    }
    return table;
  }

  markSent(): void {
    for (const chunk of this.#shared) chunk.sent = true;
  }

  release(): void {
    for (const copy of this.#copies) copy.block?.release();
    for (const chunk of this.#shared.splice(0)) chunk.release();
  }
}
