// A value, with the Blocks and views inside it, as one message that changes hands as one native reference.
//
// The message's body is the encoded value, in which each Block or view is a number. If there are any, part 1 of the
// message is a table with a 32-bit integer for each number: -1 for a Block, or how many ranges a view has. Those Blocks
// and ranges are the parts from 2 on, in that order. The native side is zig/src/channel/messages.zig.

import { checkInteger } from "../arguments.ts";
import type { Span } from "../bytes/spans.ts";
import { BytesView, views } from "../bytes/view.ts";
import { appendBlock, takePart } from "../channel/incoming_bundle.ts";
import { ViewParts } from "../channel/view_parts.ts";
import { decodeValue, encodeValue } from "../encoding/mod.ts";
import { ShmError } from "../errors.ts";
import { native, reply } from "../ffi/native.ts";
import { checked, failure } from "../ffi/status.ts";
import { MESSAGE_LINK_COUNT_MAX, PART_COUNT_MAX, Reply, Status } from "../ffi/symbols.ts";
import type { Attachment } from "../segment/attachment.ts";
import { Block, blocks } from "../segment/block.ts";
import { attachmentOf, copyIn, type Segment } from "../segment/segment.ts";

/** What travels beside a value's bytes, uncopied. */
export type Part = Block | BytesView;

/** In the table of parts, where a view has its number of ranges. */
const BLOCK = -1;
/** The body and the table take two of a bundle's parts. */
const RANGE_COUNT_MAX = PART_COUNT_MAX - 2;
// A new typed array costs as much as the rest of a send, so these two serve every message that they fit.
const rangeScratch = new Float64Array(96);
const tableScratch = new Int32Array(32);
const tableScratchBytes = new Uint8Array(tableScratch.buffer);

/** The parts of the value that is being encoded. They are kept here because a closure would cost every message. */
let partsFound: Map<Part, number> | null = null;

function numberPart(object: object): number | undefined {
  if (!(object instanceof Block || object instanceof BytesView)) return undefined;
  const parts = partsFound ??= new Map();
  if (!parts.has(object)) parts.set(object, parts.size);
  return parts.get(object);
}

/** A value as bytes, which are good only until anything else is encoded, and its parts in the order of their numbers. */
export interface EncodedValue {
  readonly body: Uint8Array;
  /** Null if there is none. */
  readonly parts: Map<Part, number> | null;
}

export function encodeMessage(value: unknown): EncodedValue {
  // A getter may encode another value.
  const outer = partsFound;
  partsFound = null;
  try {
    return { body: encodeValue(value, numberPart), parts: partsFound };
  } finally {
    partsFound = outer;
  }
}

/**
 * A message in the segment that has not been sent yet. It has references of its own, so the value's parts stay the
 * caller's until `markSent`. Call `release` at the end in any case.
 */
export class OutgoingMessage {
  /** 0 once it is sent or released. */
  reference = 0;
  readonly #attachment: Attachment;
  readonly #action: string;
  readonly #parts: Part[];
  readonly #dividedViews: ViewParts[] = [];

  constructor(segment: Segment, { body, parts }: EncodedValue, action: string) {
    this.#attachment = attachmentOf(segment);
    this.#action = action;
    this.#parts = parts === null ? [] : [...parts.keys()];
    try {
      if (parts === null) this.#create(body, rangeScratch, 0);
      else this.#createWithParts(segment, body);
    } catch (error) {
      this.release();
      throw error;
    }
  }

  #createWithParts(segment: Segment, body: Uint8Array): void {
    this.check();
    // The first range is the table, whose handle is known last.
    const ranges = [0, 0, -1];
    const table = this.#parts.map((part) => {
      if (part instanceof Block) return ranges.push(part.handle, part.offset, blocks.nativeLength(part)), BLOCK;
      const divided = new ViewParts(this.#attachment, this.#action);
      this.#dividedViews.push(divided);
      const count = divided.divide(part);
      divided.copyIn(segment);
      divided.appendTo(ranges);
      return count;
    });
    const count = ranges.length / 3;
    checkInteger("The number of Blocks and slices of views in a value", count - 1, 0, RANGE_COUNT_MAX);
    const block = copyIn(this.#attachment, bytesOfTable(table));
    try {
      ranges[0] = block.handle;
      const array = ranges.length <= rangeScratch.length ? rangeScratch : new Float64Array(ranges.length);
      for (let index = 0; index < ranges.length; index++) array[index] = ranges[index];
      this.#create(body, array, count);
    } finally {
      block.release();
    }
  }

  #create(body: Uint8Array, ranges: Float64Array, count: number): void {
    const status = native.shm_message_create(this.#attachment.id, body, body.length, ranges, count);
    if (status === Status.TooManyReferences) throw sharedTooOften(this.#action);
    checked(status, this.#action);
    this.reference = reply[Reply.reference];
  }

  /** Throws unless every part is still the caller's. One may be released, or sent elsewhere, while a send waits. */
  check(): void {
    for (const part of this.#parts) {
      if (part instanceof Block) blocks.check(part, this.#attachment, this.#action);
      else views.check(part, this.#action);
    }
  }

  /** Call it once native code has taken over the reference. The caller's parts then count as released. */
  markSent(): void {
    this.reference = 0;
    for (const divided of this.#dividedViews) divided.markSent();
    releaseParts(this.#parts);
    this.release();
  }

  release(): void {
    if (this.reference !== 0) native.shm_release(this.#attachment.id, this.reference);
    this.reference = 0;
    for (const divided of this.#dividedViews) divided.release();
  }
}

function bytesOfTable(table: number[]): Uint8Array {
  if (table.length > tableScratch.length) return new Uint8Array(Int32Array.from(table).buffer);
  for (let index = 0; index < table.length; index++) tableScratch[index] = table[index];
  return tableScratchBytes.subarray(0, 4 * table.length);
}

function sharedTooOften(action: string): ShmError {
  return new ShmError(
    "EXHAUSTED",
    `Cannot ${action}: a block in the value is shared ${MESSAGE_LINK_COUNT_MAX} times already. ` +
      "Wait until some of those are released, or send a copy of the bytes",
  );
}

export function releaseParts(parts: readonly Part[]): void {
  for (let index = 0; index < parts.length; index++) parts[index].release();
}

/** Takes the private copy of every body that fits. Decoding runs no user's code, so one is enough. */
const bodyCopy = new Uint8Array(4096);
/** The views of it that have been needed, by length. Making a view costs about as much as a native call. */
const bodyViews: (Uint8Array | undefined)[] = new Array(bodyCopy.length + 1).fill(undefined);

/**
 * The value in a message, or in the message behind a lease. Its Blocks and views are added to `parts`, and the caller
 * must release them even if this throws. The reference stays the caller's too.
 */
export function readMessage(segment: Segment, attachment: Attachment, reference: number, parts: Part[]): unknown {
  const size = checked(native.shm_message_read(attachment.id, reference, bodyCopy, bodyCopy.length), "read a message");
  const partCount = reply[Reply.blocks];
  const body = size <= bodyCopy.length ? bodyViews[size] ??= bodyCopy.subarray(0, size) : new Uint8Array(size);
  if (size > bodyCopy.length) checked(native.shm_message_read(attachment.id, reference, body, size), "read a message");
  if (partCount === 0) return decodeValue(body);
  takeParts(segment, attachment, reference, partCount, parts);
  return decodeWithParts(body, parts);
}

function decodeWithParts(body: Uint8Array, parts: Part[]): unknown {
  return decodeValue(body, { parts: (index) => parts[index] ?? damaged() });
}

function takeParts(segment: Segment, attachment: Attachment, reference: number, count: number, parts: Part[]): void {
  let taken = 0;
  function next(): Block {
    if (taken === count) damaged();
    const block = takePart(attachment, reference, ++taken);
    attachment.leaks?.excuse(block);
    return block;
  }
  const block = next();
  const { bytes } = block;
  const table: number[] = [];
  for (let at = 0; at + 4 <= bytes.length; at += 4) {
    table.push(bytes[at] | bytes[at + 1] << 8 | bytes[at + 2] << 16 | bytes[at + 3] << 24);
  }
  block.release();
  for (const rangeCount of table) {
    if (rangeCount === BLOCK) {
      parts.push(next());
      continue;
    }
    const spans: Span[] = [];
    try {
      for (let index = 0; index < rangeCount; index++) appendBlock(spans, segment, next());
    } finally {
      parts.push(views.of(spans, null));
    }
  }
}

function damaged(): never {
  throw failure(Status.Corrupt, "read a message");
}
