// Searching a buffer again and again while bytes arrive, without reading any of them twice.

import { findBytes, sameBytes } from "./find_bytes.ts";
import type { QueuedSpan, SpanQueue, Visitor } from "./spans.ts";

/** No match of the needle starts from `start` up to `end`. */
interface Miss {
  readonly needle: Uint8Array;
  start: number;
  end: number;
}

/** How many needles are remembered. A parser alternates among a few delimiters. */
const NEEDLE_COUNT_MAX = 16;

/**
 * Remembers, for each needle, which bytes of a queue have been searched. Positions count from the byte that was first
 * when this object was made, so consuming bytes moves none of them.
 */
export class IncrementalSearch {
  readonly #queue: SpanQueue;
  /** The position of the queue's first byte. */
  #front = 0;
  /** The queue's spans in order, up to the last that a search has met. The first ones may have been dropped. */
  #spans: QueuedSpan[] = [];
  /** For each of those, the position that the first byte of its chunk would have. */
  #origins: number[] = [];
  /** The most recently used is last. */
  readonly #misses: Miss[] = [];

  constructor(queue: SpanQueue) {
    this.#queue = queue;
  }

  /** Must be told of every drop from the queue. */
  dropped(length: number): void {
    this.#front += length;
    const count = this.#spans.length;
    // Dropped spans are cut from the list once they make up half of it. Each links to all later spans, and would keep
    // them from being collected.
    if (count === 0 || this.#endOf(count >> 1) > this.#front) return;
    const first = this.#find(this.#front);
    this.#spans = this.#spans.slice(first);
    this.#origins = this.#origins.slice(first);
  }

  /** As `BytesBuf.indexOf`, for a needle that is not empty. */
  indexOf(needle: Uint8Array, from: number): number {
    const miss = this.#missOf(needle);
    const start = this.#front + from;
    if (start < miss.start || start > miss.end) miss.start = miss.end = start;
    const limit = this.#front + this.#queue.length - needle.length + 1;
    if (miss.end >= limit) return -1;
    const found = findBytes(miss.needle, (visit) => this.#walk(miss.end, visit));
    miss.end = found < 0 ? limit : miss.end + found;
    return found < 0 ? -1 : miss.end - this.#front;
  }

  #missOf(needle: Uint8Array): Miss {
    const misses = this.#misses;
    const index = misses.findLastIndex((miss) =>
      miss.needle.length === needle.length && sameBytes(needle, 0, needle.length, miss.needle, 0)
    );
    if (index >= 0 && index === misses.length - 1) return misses[index];
    // The caller may change its array, so a new needle is copied.
    const miss = index < 0 ? { needle: new Uint8Array(needle), start: 0, end: 0 } : misses.splice(index, 1)[0];
    if (misses.push(miss) > NEEDLE_COUNT_MAX) misses.shift();
    return miss;
  }

  /** Visits the bytes from `position` on. There must be a byte at that position. */
  #walk(position: number, visit: Visitor): void {
    this.#listUpTo(position);
    const index = this.#find(position);
    const first = this.#spans[index];
    if (visit(first.chunk, position - this.#origins[index], first.end)) return;
    for (let span = first.next; span !== null; span = span.next) if (visit(span.chunk, span.start, span.end)) return;
  }

  #listUpTo(position: number): void {
    while (true) {
      const last = this.#spans.length - 1;
      const end = last < 0 ? this.#front : this.#endOf(last);
      if (end > position) return;
      const span = (last < 0 ? this.#queue.first : this.#spans[last].next)!;
      this.#spans.push(span);
      this.#origins.push(end - span.start);
    }
  }

  /** The index of the first listed span that ends after the position, or their count. */
  #find(position: number): number {
    let low = 0;
    for (let high = this.#spans.length; low < high;) {
      const middle = (low + high) >>> 1;
      if (this.#endOf(middle) > position) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  #endOf(index: number): number {
    return this.#origins[index] + this.#spans[index].end;
  }
}
