// One call that sends a BytesView: its parts in this segment travel as they are, and the others are copied in.

import { checkInteger } from "../arguments.ts";
import type { Chunk } from "../bytes/chunk.ts";
import { type BytesView, views } from "../bytes/view.ts";
import { native } from "../ffi/native.ts";
import { LINK_COUNT_MAX, PART_COUNT_MAX } from "../ffi/symbols.ts";
import type { Attachment } from "../segment/attachment.ts";
import { Block, blocks } from "../segment/block.ts";
import type { Segment } from "../segment/segment.ts";
import type { NotYet } from "../waiting/attempt.ts";
import type { Condition } from "../waiting/condition.ts";
import type { Call } from "../waiting/operation.ts";
import { type Destination, outcomeOfSend } from "./sending.ts";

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

/** The constructor does all the work that need not be repeated for each attempt. */
export class ViewSend implements Call<void> {
  readonly condition: Condition;
  readonly #ring: number;
  readonly #attachment: Attachment;
  readonly #action: string;
  readonly #view: BytesView;
  /**
   * The chunks that are sent with no copy. They are held because the caller may consume the view while the send waits.
   */
  readonly #shared: Chunk[] = [];
  readonly #copies: Copy[] = [];
  /** A Block if the message has one part. Otherwise a table with the handle, start and length of each part. */
  #message: Block | Float64Array | null = null;

  constructor(segment: Segment, { attachment, ring, condition }: Destination, view: BytesView) {
    const { action } = this.condition = condition;
    this.#ring = ring;
    this.#attachment = attachment;
    this.#action = action;
    this.#view = view;
    views.check(view, action);
    try {
      const parts = this.#divide();
      checkInteger("The number of parts in a message", parts.length, 0, PART_COUNT_MAX);
      for (const copy of this.#copies) this.#fill(copy, segment);
      if (parts.length > 1) this.#message = tableOf(parts);
      else this.#message = this.#own(parts.length === 0 ? segment.provide(0) : plainMessageOf(parts[0]));
    } catch (error) {
      this.finish();
      throw error;
    }
  }

  #divide(): Part[] {
    const parts: Part[] = [];
    const partCounts = new Map<number, number>();
    views.walk(this.#view, (chunk, start, end) => {
      const { block } = chunk;
      if (!this.#isHere(block)) return this.#addToCopy(parts, chunk, start, end);
      const count = partCounts.get(block.handle) ?? 0;
      if (count === PARTS_PER_BLOCK_MAX) return this.#addToCopy(parts, chunk, start, end);
      partCounts.set(block.handle, count + 1);
      this.#shared.push(chunk.hold());
      parts.push({ home: block, start, length: end - start });
    });
    return parts;
  }

  #addToCopy(parts: Part[], chunk: Chunk, start: number, end: number): void {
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

  #fill(copy: Copy, segment: Segment): void {
    const { bytes } = copy.block = this.#own(segment.provide(copy.size));
    let offset = 0;
    for (const { chunk, start, end } of copy.sources) {
      chunk.copyTo(start, end, bytes, offset);
      offset += end - start;
    }
  }

  #isHere(block: unknown): block is Block {
    return block instanceof Block && blocks.belongsTo(block, this.#attachment, this.#action);
  }

  #own(block: Block): Block {
    this.#attachment.leaks?.excuse(block);
    return block;
  }

  /** The view is released if it was sent. */
  attempt(): void | NotYet {
    const ring = this.#ring;
    // Its owner may have released it while the send waited.
    views.check(this.#view, this.#action);
    const message = this.#message!;
    const status = message instanceof Block
      ? blocks.send(message, ring, this.#action)
      : native.shm_channel_send_parts(this.#attachment.id, ring, message, message.length / 3);
    if (status !== 0) return outcomeOfSend(status, this.#action);
    for (const chunk of this.#shared) chunk.sent = true;
    this.#view.release();
    this.finish();
  }

  finish(): void {
    if (this.#message instanceof Block) this.#message.release();
    for (const copy of this.#copies) copy.block?.release();
    for (const chunk of this.#shared.splice(0)) chunk.release();
  }
}

function plainMessageOf({ home, start, length }: Part): Block {
  return home instanceof Block ? home.slice(start, start + length) : home.block!;
}

function tableOf(parts: Part[]): Float64Array {
  const table = new Float64Array(3 * parts.length);
  for (let index = 0; index < parts.length; index++) {
    const { home, start, length } = parts[index];
    const block = home instanceof Block ? home : home.block!;
    table[3 * index] = block.handle;
    table[3 * index + 1] = block.offset + start;
    table[3 * index + 2] = length;
  }
  return table;
}
