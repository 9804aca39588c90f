// Bytes that a transaction has read. They are copies, so a change to one that is not assigned back would be lost.

import type { Memory } from "./memory.ts";
import type { Place } from "./place.ts";
import { IN_READ } from "./scope.ts";

/**
 * Every copy is kept until the commit. Once copies of bytes that had been read already add up to this, such bytes
 * give the same array again, so that `root.data[index]` in a loop does not keep a copy for each turn.
 */
const REPEATED_BYTES_MAX = 32 << 20;
/** About what it costs to keep a copy, however short. */
const LOAN_SIZE_MIN = 512;
/** Short originals lie together in chunks of this size. */
const CHUNK_SIZE = 4096;

interface Loan {
  readonly copy: Uint8Array;
  /** What the copy held at first lies here, from `start` on. */
  readonly original: Uint8Array;
  readonly start: number;
}

function isSame(copy: Uint8Array, other: Uint8Array, start: number): boolean {
  const { length } = copy;
  let index = 0;
  if (length > 256) {
    const [left, right] = [new DataView(copy.buffer), new DataView(other.buffer, start)];
    for (; index + 4 <= length; index += 4) {
      if (left.getInt32(index, true) !== right.getInt32(index, true)) return false;
    }
  }
  for (; index < length; index++) if (copy[index] !== other[start + index]) return false;
  return true;
}

export class Loans {
  /** Makes bytes that have been read give the same array again, for a callback that may compare them with `===`. */
  isRepeating = false;
  readonly #memory: Memory;
  readonly #byBuffer = new Map<ArrayBufferLike, Loan>();
  readonly #lastByAddress = new Map<number, Uint8Array>();
  #repeatedBytes = 0;
  #chunk = new Uint8Array(0);
  #chunkUsed = 0;

  constructor(memory: Memory) {
    this.#memory = memory;
  }

  lend(at: number, length: number): Uint8Array {
    const memory = this.#memory;
    memory.check(at, length);
    const last = this.#lastByAddress.get(at);
    if (last?.length === length && this.#byBuffer.has(last.buffer)) {
      const mayRepeat = this.isRepeating || this.#repeatedBytes > REPEATED_BYTES_MAX;
      if (mayRepeat && isSame(last, memory.bytes, at)) return last;
      this.#repeatedBytes += Math.max(length, LOAN_SIZE_MIN);
    }
    const copy = memory.copyOut(at, length);
    this.#byBuffer.set(copy.buffer, this.#loanOf(copy));
    this.#lastByAddress.set(at, copy);
    return copy;
  }

  #loanOf(copy: Uint8Array): Loan {
    if (copy.length > CHUNK_SIZE / 8) return { copy, original: copy.slice(), start: 0 };
    if (this.#chunkUsed + copy.length > this.#chunk.length) {
      this.#chunk = new Uint8Array(Math.min(CHUNK_SIZE, 2 * (this.#chunk.length + copy.length)));
      this.#chunkUsed = 0;
    }
    const start = this.#chunkUsed;
    this.#chunk.set(copy, start);
    this.#chunkUsed += copy.length;
    return { copy, original: this.#chunk, start };
  }

  /** The bytes, or a part of them, have been written somewhere. */
  takeBack(bytes: Uint8Array): void {
    this.#byBuffer.delete(bytes.buffer);
  }

  check(): void {
    for (const { copy, original, start } of this.#byBuffer.values()) {
      if (isSame(copy, original, start)) continue;
      throw new TypeError(
        `Cannot commit to ${this.#memory.name}: bytes that were read from it have been changed, but they are a ` +
          "copy. Assign them back, or change a slice() of them",
      );
    }
  }
}

/** A copy of bytes that were reached through a place. */
export function lend({ scope, isTracked }: Place, at: number, length: number): Uint8Array {
  const isWatched = isTracked && length > 0 && scope.group !== null && scope.frozen !== IN_READ;
  return isWatched ? (scope.loans ??= new Loans(scope.memory)).lend(at, length) : scope.memory.copyOut(at, length);
}
