// The parts of a BytesView that the library uses and users never see.

import type { Chunk } from "./chunk.ts";
import type { Span, SpanQueue, Visitor } from "./spans.ts";
import type { BytesView } from "./view.ts";

/**
 * What acknowledges a message from a redelivering channel. It is held apart from the bytes, because reading a view to
 * its end must not acknowledge the message.
 */
export interface Receipt {
  /** Its release acknowledges the message. */
  readonly chunk: Chunk;
  readonly deliveries: number;
}

/** What the rest of the library may do with views, and users may not. */
export interface ViewInternals {
  /** A view of the first `length` bytes of the queue. */
  peek(queue: SpanQueue, length: number): BytesView;
  /** A view of the spans. It takes over their holds, and that of the receipt. */
  of(spans: Span[], receipt: Receipt | null): BytesView;
  /** Throws unless the value is an unreleased view. Returns its length. */
  check(value: BytesView, action: string): number;
  walk(view: BytesView, visit: Visitor): void;
  appendTo(view: BytesView, queue: SpanQueue): void;
  /** The bytes that `indexOf` is to look for. The array may be the caller's own memory. */
  needle(needle: number | Uint8Array | string | BytesView): Uint8Array;
}
