// The parts of a BytesView that the library uses and users never see.

import type { Chunk } from "./chunk.ts";
import type { Span, SpanQueue, Visitor } from "./spans.ts";
import type { BytesView } from "./view.ts";

/** Of a message from a redelivering channel. Reading a view to its end must not acknowledge it. */
export interface Receipt {
  /** Its release acknowledges the message. */
  readonly chunk: Chunk;
  readonly deliveries: number;
}

/** What the rest of the library may do with views, and users may not. */
export interface ViewInternals {
  /** A view of the first `length` bytes of the queue. */
  peek(queue: SpanQueue, length: number): BytesView;
  /** Takes over the holds of the spans and of the receipt. */
  of(spans: Span[], receipt: Receipt | null): BytesView;
  /** Throws unless the value is an unreleased view. Returns its length. */
  check(value: BytesView, action: string): number;
  walk(view: BytesView, visit: Visitor): void;
  appendTo(view: BytesView, queue: SpanQueue): void;
  /** What `indexOf` is to look for, as an array that may be the caller's memory. */
  needle(needle: number | Uint8Array | string | BytesView): Uint8Array;
}
