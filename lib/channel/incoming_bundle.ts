// Turns a received message into a view, or into one Block.

import { Chunk } from "../bytes/chunk.ts";
import { appendSpan, type Span } from "../bytes/spans.ts";
import { type BytesView, views } from "../bytes/view.ts";
import type { Receipt } from "../bytes/view_internals.ts";
import { ShmError } from "../errors.ts";
import { native, reply } from "../ffi/native.ts";
import { checked, underCeiling } from "../ffi/status.ts";
import { BLOCK_SIZE_MAX, Reply, Status } from "../ffi/symbols.ts";
import type { Attachment } from "../segment/attachment.ts";
import { type Block, blocks } from "../segment/block.ts";
import type { Segment } from "../segment/segment.ts";

const NO_BYTES = new Uint8Array(0);
const WAY_OUT = "It is still next in line: use receiveView()";

/** The error for a message of many parts that does not fit in one Block. */
export function joinFailure(action: string, size: number): Error {
  if (size > BLOCK_SIZE_MAX) {
    return new RangeError(`Cannot ${action}: the next message has ${size} bytes, too many for a Block. ${WAY_OUT}`);
  }
  return new ShmError(
    "OUT_OF_MEMORY",
    `Cannot ${action}: the segment has no room to join the next message's ${size} bytes into a Block${underCeiling()}. ` +
      WAY_OUT,
  );
}

/** Takes over the block of a plain message. */
export function viewOfBlock(segment: Segment, block: Block, redeliver: boolean): BytesView {
  const chunk = new Chunk(block, segment, block.size);
  const spans: Span[] = [];
  if (chunk.size > 0) appendSpan(spans, chunk, 0, chunk.size);
  if (!redeliver) chunk.release();
  return views.of(spans, redeliver ? { chunk, deliveries: block.deliveries } : null);
}

/** Takes one part of a message of many parts. */
export function takePart(attachment: Attachment, reference: number, index: number): Block {
  const handle = native.shm_channel_part(attachment.id, reference, index);
  // Each part is asked for only once, so a stale handle means that the segment is damaged.
  checked(handle === Status.StaleHandle ? Status.Corrupt : handle, "receive a part of a message");
  return blocks.referenced(attachment, handle);
}

/** Adds a block to the spans of a view in the making, which take it over. */
export function appendBlock(spans: Span[], segment: Segment, block: Block): void {
  const chunk = new Chunk(block, segment, block.size);
  if (chunk.size > 0) appendSpan(spans, chunk, 0, chunk.size);
  chunk.release();
}

/**
 * A message of many parts that has left the ring. Converting it can run out of memory only on a redelivering
 * channel, where it is still whole then and can be put back.
 */
export class IncomingBundle {
  readonly #segment: Segment;
  readonly #attachment: Attachment;
  readonly #redeliver: boolean;
  readonly #reference: number;
  readonly #partCount: number;
  readonly #deliveries: number;
  readonly #parts: Block[] = [];

  /** Must directly follow the native receive, because it reads that call's reply. */
  constructor(segment: Segment, attachment: Attachment, redeliver: boolean) {
    this.#segment = segment;
    this.#attachment = attachment;
    this.#redeliver = redeliver;
    this.#reference = reply[Reply.reference];
    this.#partCount = reply[Reply.size];
    this.#deliveries = reply[Reply.deliveries];
  }

  #takeParts(): Block[] {
    while (this.#parts.length < this.#partCount) {
      this.#parts.push(takePart(this.#attachment, this.#reference, this.#parts.length));
    }
    return this.#parts;
  }

  toView(): BytesView {
    const parts = this.#takeParts();
    const whole = new Chunk({ bytes: NO_BYTES, release: releaserOf(this.#attachment, this.#reference) }, null, 0);
    const receipt: Receipt | null = this.#redeliver ? { chunk: whole, deliveries: this.#deliveries } : null;
    const leave = (): void => whole.release();
    const spans: Span[] = [];
    for (const part of parts) {
      if (receipt !== null) {
        whole.hold();
        blocks.onRelease(part, leave);
      }
      appendBlock(spans, this.#segment, part);
    }
    if (receipt === null) whole.release();
    return views.of(spans, receipt);
  }

  toBlock(action: string): Block {
    const size = checked(native.shm_channel_parts_size(this.#attachment.id, this.#reference), action);
    const block = size > BLOCK_SIZE_MAX ? null : this.#segment.tryAlloc(size, { zero: false });
    if (block === null) throw joinFailure(action, size);
    try {
      this.#takeParts();
    } catch (error) {
      block.release();
      throw error;
    }
    let offset = 0;
    for (const part of this.#parts) {
      block.bytes.set(part.bytes, offset);
      offset += part.size;
      part.release();
    }
    const end = releaserOf(this.#attachment, this.#reference);
    if (this.#redeliver) {
      blocks.standFor(block, this.#reference, this.#deliveries);
      blocks.onRelease(block, end);
    } else {
      end();
    }
    return block;
  }

  /** Returns the message to the channel, for any receiver. */
  putBack(ring: number): void {
    for (const part of this.#parts.splice(0)) part.release();
    if (native.shm_channel_put_back(this.#attachment.id, ring, this.#reference) !== 0) this.discard();
  }

  discard(): void {
    for (const part of this.#parts.splice(0)) part.release();
    releaserOf(this.#attachment, this.#reference)();
  }
}

function releaserOf(attachment: Attachment, reference: number): () => void {
  return () => {
    if (!attachment.closed) native.shm_release(attachment.id, reference);
  };
}
