// A span is a range of bytes in one chunk, and views and buffers are sequences of spans. A span is never empty, and
// holds its chunk once.

import { type Chunk, sliceOf } from "./chunk.ts";

/** A span of a view. Clones and ranges share one array of them, which never changes. */
export interface Span {
  readonly chunk: Chunk;
  readonly start: number;
  readonly end: number;
  /** How many bytes the spans before it have. */
  readonly position: number;
}

/** A callback that gets one span after another. It returns true to stop. */
export type Visitor = (chunk: Chunk, start: number, end: number) => boolean | void;

/** Adds to the spans of a view in the making, and holds the chunk. Neighbours in one chunk are joined. */
export function appendSpan(spans: Span[], chunk: Chunk, start: number, end: number): void {
  const last = spans.length === 0 ? null : spans[spans.length - 1];
  if (last !== null && last.chunk === chunk && last.end === start) {
    spans[spans.length - 1] = { chunk, start: last.start, end, position: last.position };
  } else {
    spans.push({
      chunk: chunk.hold(),
      start,
      end,
      position: last === null ? 0 : last.position + last.end - last.start,
    });
  }
}

/** The index of the span that has the byte at `position`, which is in span `low` or a later one. */
export function findSpan(spans: readonly Span[], low: number, position: number): number {
  if (position < spans[low].position + spans[low].end - spans[low].start) return low;
  for (let high = spans.length - 1; low < high;) {
    const middle = (low + high + 1) >>> 1;
    if (spans[middle].position <= position) low = middle;
    else high = middle - 1;
  }
  return low;
}

export interface QueuedSpan {
  readonly chunk: Chunk;
  start: number;
  end: number;
  next: QueuedSpan | null;
}

/** Spans that are added at the back and taken from the front. Callers check lengths against `length`. */
export class SpanQueue {
  first: QueuedSpan | null = null;
  #last: QueuedSpan | null = null;
  /** In bytes. */
  length = 0;

  /** Appends a span and holds its chunk. A span that continues the last one is joined to it. */
  push(chunk: Chunk, start: number, end: number): void {
    const last = this.#last;
    this.length += end - start;
    if (last !== null && last.chunk === chunk && last.end === start) last.end = end;
    else this.#link({ chunk: chunk.hold(), start, end, next: null });
  }

  #link(span: QueuedSpan): void {
    if (this.#last === null) this.first = span;
    else this.#last.next = span;
    this.#last = span;
  }

  drop(length: number): void {
    const span = this.first;
    if (span === null || length >= span.end - span.start) return this.#dropSpans(length);
    span.start += length;
    this.length -= length;
  }

  #dropSpans(length: number): void {
    while (length > 0) {
      const span = this.first!;
      const size = Math.min(length, span.end - span.start);
      length -= size;
      this.length -= size;
      if ((span.start += size) < span.end) return;
      if ((this.first = span.next) === null) this.#last = null;
      span.chunk.release();
    }
  }

  /** Visits the first `length` bytes. */
  walk(length: number, visit: Visitor): void {
    for (let span = this.first!; length > 0; span = span.next!) {
      const size = Math.min(length, span.end - span.start);
      if (visit(span.chunk, span.start, span.start + size)) return;
      length -= size;
    }
  }

  /** Overwrites the first bytes. */
  write(source: Uint8Array): void {
    const span = this.first;
    if (span === null || source.length > span.end - span.start) this.#writeSpans(source);
    else span.chunk.bytes().set(source, span.start);
  }

  #writeSpans(source: Uint8Array): void {
    let offset = 0;
    this.walk(source.length, (chunk, start, end) => {
      chunk.bytes().set(sliceOf(source, offset, offset += end - start), start);
    });
  }
}

/** The spans for a view of the queue's first `length` bytes. Each holds its chunk. */
export function spansOf(queue: SpanQueue, length: number): Span[] {
  const spans: Span[] = [];
  queue.walk(length, (chunk, start, end) => appendSpan(spans, chunk, start, end));
  return spans;
}
