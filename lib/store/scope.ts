// The lifetime of references. Each is a `Place` in a `Scope`, and costs one comparison to use for
// as long as nothing has been freed or moved.

import { closed, ShmError } from "../errors.ts";
import { native } from "../ffi/native.ts";
import type { CountedCopies } from "./building.ts";
import type { Memory } from "./memory.ts";

/** What has happened to a vector's block: where it is, and the changes in fours of time, start, end and shift. */
interface Trail {
  block: number;
  readonly changes: number[];
}

/** The shift of a range whose elements are gone. */
export const REMOVED = Infinity;

const ENDED = -1;
/** Copies of bytes are watched up to this total, with each counted as 1 KiB at least. */
const WATCHED_BYTES_MAX = 1 << 20;

/**
 * Names a block within a transaction. Stamps come round again after 2^30 allocations, so in an old store two
 * live blocks may have the same one.
 */
export function identity(block: number, stamp: number): number {
  return stamp * 2 ** 22 + (block >>> 3 & 2 ** 22 - 1);
}

/** What the stores that commit together have in common. */
export interface Group {
  durable: boolean;
}

/** One read, or one transaction with all that join it. */
export class Scope {
  readonly memory: Memory;
  /** Null for a read. */
  readonly group: Group | null;
  /** Moves on whenever a place may have become stale. */
  clock = 0;
  /** Why nothing may be written now, or null. */
  frozen: string | null;
  /** What a call that joined this transaction threw. */
  doom: { error: unknown } | null = null;
  /** By the block's identity, in each place that it has been. */
  trails: Map<number, Trail> | null = null;
  /** Once a map has been iterated: by the identity of each deleted entry, the one that was before it. */
  unlinked: Map<number, Place | null> | null = null;
  /** In a migration, so that what was shared stays so from one assignment to the next. */
  migrated: CountedCopies | null = null;
  /** Each copy with what it held at first, by its buffer. */
  #lent: Map<ArrayBufferLike, [Uint8Array, Uint8Array]> | null = null;
  #lentBytes = 0;
  #session = -1;

  constructor(memory: Memory, group: Group | null) {
    this.memory = memory;
    this.group = group;
    this.frozen = group === null ? "inside read(). Use transaction()" : null;
  }

  get session(): number {
    return this.#session >= 0 ? this.#session : this.#session = native.shm_store_session(this.memory.id);
  }

  end(): void {
    this.clock = ENDED;
    this.trails =
      this.unlinked =
      this.migrated =
      this.#lent =
        null;
  }

  checkOpen(): void {
    if (this.clock !== ENDED) return;
    throw closed(
      `use a reference into ${this.memory.name}`,
      `its ${this.group === null ? "read" : "transaction"} has ended. Take values out with copy(), and await outside`,
    );
  }

  checkWritable(): void {
    this.checkOpen();
    if (this.frozen !== null) throw new TypeError(`Cannot write to ${this.memory.name} ${this.frozen}`);
  }

  #trail(block: number, stamp: number): Trail {
    const key = identity(block, stamp);
    let trail = (this.trails ??= new Map()).get(key);
    if (trail === undefined) this.trails.set(key, trail = { block, changes: [] });
    this.clock++;
    return trail;
  }

  /** A block has just been moved. */
  moved(from: number, to: number): void {
    const stamp = this.memory.stamp(to);
    const trail = this.#trail(from, stamp);
    trail.block = to;
    this.trails!.set(identity(to, stamp), trail);
  }

  /** The bytes from `start` up to `end` of a block have moved within it, or are `REMOVED`. */
  shifted(block: number, start: number, end: number, shift: number): void {
    if (start >= end) return;
    this.memory.check(block - 4, 4);
    this.#trail(block, this.memory.stamp(block)).changes.push(this.clock, start, end, shift);
  }

  /** Hands out a copy of bytes. Changing it in the belief that it is live would lose the change silently. */
  lend(bytes: Uint8Array): Uint8Array {
    const total = this.#lentBytes + Math.max(bytes.length, 1024);
    if (this.group === null || total > WATCHED_BYTES_MAX) return bytes;
    this.#lentBytes = total;
    (this.#lent ??= new Map()).set(bytes.buffer, [bytes, bytes.slice()]);
    return bytes;
  }

  /** The bytes, or a part of them, have been written somewhere. */
  takeBack(bytes: Uint8Array): void {
    this.#lent?.delete(bytes.buffer);
  }

  /** Throws if the transaction must not be committed. */
  checkSound(): void {
    if (this.memory.fault !== null) throw this.memory.fault;
    if (this.doom !== null) {
      const reason = "a call that joined the transaction failed, so all of it is rolled back. Let that error through";
      throw new ShmError("POISONED", `Cannot commit to ${this.memory.name}: ${reason}`, { cause: this.doom.error });
    }
    if (this.#lent === null) return;
    for (const [copy, original] of this.#lent.values()) {
      for (let index = 0; index < copy.length; index++) {
        if (copy[index] === original[index]) continue;
        throw new TypeError(
          `Cannot commit to ${this.memory.name}: bytes that were read from it have been changed, but they are a ` +
            "copy. Assign them back, or change a slice() of them",
        );
      }
    }
  }
}

/** Where a value lies. It follows an element that moves within its vector. */
export class Place {
  readonly scope: Scope;
  block: number;
  readonly stamp: number;
  /** As of `seen`. Use `read()` or `write()`. */
  at: number;
  seen: number;
  /** The value is all that a box holds. */
  boxed = false;

  constructor(scope: Scope, block: number, stamp: number, at: number) {
    this.scope = scope;
    this.block = block;
    this.stamp = stamp;
    this.at = at;
    this.seen = scope.clock;
  }

  /** The place of `size` bytes at `at`, in a block that a pointer has led to. */
  static in(scope: Scope, block: number, at: number, size: number): Place {
    const { memory } = scope;
    if (at - block < 64) memory.check(block - 4, at - block + 4 + size);
    else {
      memory.check(block - 4, 4);
      memory.check(at, size);
    }
    return new Place(scope, block, memory.stamp(block), at);
  }

  get identity(): number {
    return identity(this.block, this.stamp);
  }

  /** A place in the same block. This one must be up to date. */
  beside(at: number): Place {
    return new Place(this.scope, this.block, this.stamp, at);
  }

  read(): number {
    if (this.seen !== this.scope.clock) this.#require();
    return this.at;
  }

  write(): number {
    if (this.seen !== this.scope.clock) this.#require();
    if (this.scope.frozen !== null) this.scope.checkWritable();
    return this.at;
  }

  #require(): void {
    if (this.exists()) return;
    throw new ShmError(
      "STALE_HANDLE",
      `Cannot use a reference into ${this.scope.memory.name}: what it refers to has been removed or overwritten. ` +
        "Take a copy() first",
    );
  }

  /** Brings the place up to date, if its value is still there. */
  exists(): boolean {
    const { scope } = this;
    scope.checkOpen();
    const trail = scope.trails?.get(this.identity);
    const block = trail?.block ?? this.block;
    if (scope.memory.stamp(block) !== this.stamp) return false;
    let offset = this.at - this.block;
    if (trail !== undefined) {
      const { changes } = trail;
      let index = changes.length;
      while (index > 0 && changes[index - 4] > this.seen) index -= 4;
      for (; index < changes.length; index += 4) {
        if (offset >= changes[index + 1] && offset < changes[index + 2]) offset += changes[index + 3];
      }
      if (offset === REMOVED) return false;
    }
    this.block = block;
    this.at = block + offset;
    this.seen = scope.clock;
    return true;
  }
}
