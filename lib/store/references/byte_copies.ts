// Bytes that a callback has read. They are copies, so a change to one that is not assigned back would be lost.

import type { Memory } from "../file/memory.ts";
import type { Place } from "./place.ts";
import { IN_READ } from "./scope.ts";

/**
 * Every copy is kept until the commit. Once copies of bytes that had been read already add up to this, such bytes
 * give the same array again, so that `root.data[index]` in a loop does not keep a copy for each turn.
 * Such an array stands for the stored bytes themselves, and `takeBack` keeps it from standing for anything else.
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
  /** Where the bytes were read. */
  readonly at: number;
  /** The array has been given in place of several copies, so a change to one of those is a change to all. */
  isShared: boolean;
  /** It has been changed and assigned back while it was shared. */
  wasChanged: boolean;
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
  readonly #lastByAddress = new Map<number, Loan>();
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
    if (last?.copy.length === length) {
      const mayRepeat = this.isRepeating || this.#repeatedBytes > REPEATED_BYTES_MAX;
      if (mayRepeat && isSame(last.copy, memory.bytes, at)) {
        last.isShared ||= !this.isRepeating;
        return last.copy;
      }
      this.#repeatedBytes += Math.max(length, LOAN_SIZE_MIN);
    }
    const loan = this.#loanOf(memory.copyOut(at, length), at);
    this.#byBuffer.set(loan.copy.buffer, loan);
    this.#lastByAddress.set(at, loan);
    return loan.copy;
  }

  #loanOf(copy: Uint8Array, at: number): Loan {
    if (copy.length > CHUNK_SIZE / 8) {
      return { copy, original: copy.slice(), start: 0, at, isShared: false, wasChanged: false };
    }
    if (this.#chunkUsed + copy.length > this.#chunk.length) {
      this.#chunk = new Uint8Array(Math.min(CHUNK_SIZE, 2 * (this.#chunk.length + copy.length)));
      this.#chunkUsed = 0;
    }
    const start = this.#chunkUsed;
    this.#chunk.set(copy, start);
    this.#chunkUsed += copy.length;
    return { copy, original: this.#chunk, start, at, isShared: false, wasChanged: false };
  }

  /** The bytes, or a part of them, are about to replace those at `at`. */
  takeBack(bytes: Uint8Array, at: number): void {
    const loan = this.#byBuffer.get(bytes.buffer);
    if (loan === undefined) return;
    const { copy, original, start } = loan;
    if (!loan.isShared) {
      this.#byBuffer.delete(bytes.buffer);
      if (this.#lastByAddress.get(loan.at) === loan) this.#lastByAddress.delete(loan.at);
      return;
    }
    // It stays watched, because the others who were given it may still change it.
    if (!loan.wasChanged && isSame(copy, original, start)) return;
    if (at !== loan.at) {
      throw new TypeError(
        `Cannot assign changed bytes to another place in ${this.#memory.name}: they have been read so often that ` +
          "several reads gave the same array. Change and assign a slice() of them",
      );
    }
    loan.wasChanged = true;
    original.set(copy, start);
  }

  /** Throws if any copy has been changed and not assigned. */
  check(isRead = false): void {
    for (const { copy, original, start } of this.#byBuffer.values()) {
      if (isSame(copy, original, start)) continue;
      throw new TypeError(
        `Cannot ${isRead ? "write" : "commit"} to ${this.#memory.name}: bytes that were read from it have been ` +
          `changed, but they are a copy. Assign them back${
            isRead ? " in a transaction" : ""
          }, or change a slice() of them`,
      );
    }
  }
}

/** A copy of bytes that were reached through a place. A read may use its copies as scratch, unless it is checked. */
export function lend({ scope, isTracked }: Place, at: number, length: number): Uint8Array {
  const { memory } = scope;
  const isWatched = isTracked && length > 0 && (scope.frozen !== IN_READ || memory.isChecked);
  return isWatched ? (scope.loans ??= new Loans(memory)).lend(at, length) : memory.copyOut(at, length);
}
