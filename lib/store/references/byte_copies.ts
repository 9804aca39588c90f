// Reading `t.bytes` or `t.blob` gives a copy, so a change to it that is not assigned back would be lost in silence.
// This file remembers the copies that a callback was given, and refuses the commit if that has happened.

import type { Memory } from "../file/memory.ts";
import type { Place } from "./place.ts";
import { IN_READ } from "./scope.ts";

/**
 * Every copy is kept until the commit. Once repeated copies of the same bytes add up to this size, a repeated read
 * gives the same array again, so that `root.data[index]` in a loop does not keep a copy for each iteration. Such an
 * array stands for the stored bytes themselves, so `noteAssigned` refuses to store it, changed, anywhere else.
 */
const REPEATED_BYTES_MAX = 32 << 20;
/** About what it costs to keep a copy, however short. */
const COPY_COST_MIN = 512;
/** Short originals lie together in chunks of this size. */
const CHUNK_SIZE = 4096;

interface TrackedCopy {
  readonly copy: Uint8Array;
  /** The buffer that holds the bytes as they were read, from `start` on. */
  readonly original: Uint8Array;
  readonly start: number;
  /** Where the bytes were read. */
  readonly at: number;
  /** Several reads have been given this array, so a change by one reader is seen by all. */
  isReused: boolean;
  /** The array has been changed and assigned back since it was first reused. */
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

export class ByteCopies {
  /** Makes bytes that have been read give the same array again, for a callback that may compare them with `===`. */
  reusesCopies = false;
  readonly #memory: Memory;
  readonly #byBuffer = new Map<ArrayBufferLike, TrackedCopy>();
  readonly #lastByAddress = new Map<number, TrackedCopy>();
  #repeatedBytes = 0;
  #chunk = new Uint8Array(0);
  #chunkUsed = 0;

  constructor(memory: Memory) {
    this.#memory = memory;
  }

  readBytes(at: number, length: number): Uint8Array {
    const memory = this.#memory;
    memory.check(at, length);
    const last = this.#lastByAddress.get(at);
    if (last?.copy.length === length) {
      const mayRepeat = this.reusesCopies || this.#repeatedBytes > REPEATED_BYTES_MAX;
      if (mayRepeat && isSame(last.copy, memory.bytes, at)) {
        last.isReused ||= !this.reusesCopies;
        return last.copy;
      }
      this.#repeatedBytes += Math.max(length, COPY_COST_MIN);
    }
    const tracked = this.#track(memory.copyOut(at, length), at);
    this.#byBuffer.set(tracked.copy.buffer, tracked);
    this.#lastByAddress.set(at, tracked);
    return tracked.copy;
  }

  #track(copy: Uint8Array, at: number): TrackedCopy {
    if (copy.length > CHUNK_SIZE / 8) {
      return { copy, original: copy.slice(), start: 0, at, isReused: false, wasChanged: false };
    }
    if (this.#chunkUsed + copy.length > this.#chunk.length) {
      this.#chunk = new Uint8Array(Math.min(CHUNK_SIZE, 2 * (this.#chunk.length + copy.length)));
      this.#chunkUsed = 0;
    }
    const start = this.#chunkUsed;
    this.#chunk.set(copy, start);
    this.#chunkUsed += copy.length;
    return { copy, original: this.#chunk, start, at, isReused: false, wasChanged: false };
  }

  /** Call when `bytes`, which may be a tracked copy or a part of one, are about to be written at `at`. */
  noteAssigned(bytes: Uint8Array, at: number): void {
    const tracked = this.#byBuffer.get(bytes.buffer);
    if (tracked === undefined) return;
    const { copy, original, start } = tracked;
    if (!tracked.isReused) {
      this.#byBuffer.delete(bytes.buffer);
      if (this.#lastByAddress.get(tracked.at) === tracked) this.#lastByAddress.delete(tracked.at);
      return;
    }
    // A reused array stays tracked, because the other readers who were given it may still change it.
    if (!tracked.wasChanged && isSame(copy, original, start)) return;
    if (at !== tracked.at) {
      throw new TypeError(
        `Cannot assign changed bytes to another place in ${this.#memory.name}: they have been read so often that ` +
          "several reads gave the same array. Change and assign a slice() of them",
      );
    }
    tracked.wasChanged = true;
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

/**
 * Returns a copy of bytes that were reached through a place. Inside `read()` it is tracked only with `checked: true`,
 * so that a reader may use its copy as scratch space.
 */
export function readBytes({ scope, isTracked }: Place, at: number, length: number): Uint8Array {
  const { memory } = scope;
  const isWatched = isTracked && length > 0 && (scope.readOnlyReason !== IN_READ || memory.isChecked);
  return isWatched ? (scope.byteCopies ??= new ByteCopies(memory)).readBytes(at, length) : memory.copyOut(at, length);
}
