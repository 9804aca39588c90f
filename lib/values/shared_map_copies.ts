// The values of a map that this thread has decoded, and how it knows without a native call that they are still current.

import { wrongType } from "../arguments.ts";
import { stageKey } from "../cache/keys.ts";
import { decodeValue, freezeValue } from "../encoding/mod.ts";
import { native, reply, runtime } from "../ffi/native.ts";
import { scratchValue } from "../ffi/scratch.ts";
import { MAP_HEAD_CHANGES, MAP_HEAD_WORD, Reply, Status } from "../ffi/symbols.ts";
import type { Membership } from "../segment/membership.ts";
import { copierOf } from "./shared_map_copier.ts";

/** Each open map keeps at most so many values, and so many bytes of their encodings and keys. */
const COPY_COUNT_MAX = 1 << 16;
const COPY_BYTES_MAX = 16 << 20;

/** The version of a key that has no value. */
export const NO_VERSION = -1;

/** Reading it atomically stops a compiler from reusing an earlier read of shared memory, as in a loop that polls. */
const barrier = new Int32Array(1);

/** A key's value, with the state of its bucket's head when it was read. See `Watch` in zig/src/cache/maps.zig. */
export class Copy {
  head = 0;
  low = 0;
  high = 0;
  changes = 0;
  expires = false;
  /** Makes each caller its own value, if `value` has parts that freezing does not protect. */
  copier: (() => unknown) | null = null;
  /** Whether it has been read since the search for one to drop last passed it. */
  isUsed = false;
  value: unknown = undefined;
  deadline = 0;
  version = NO_VERSION;
  bytes = 0;

  /** The value, such that nothing a caller does to it reaches another caller. */
  get result(): unknown {
    return this.copier === null ? this.value : this.copier();
  }
}

export class Copies {
  readonly #membership: Membership;
  /** The map's root and heads. It may be read only while the map is open here. */
  readonly #words: Int32Array;
  /** Where this attachment's count of hits is. */
  readonly #hits: number;
  readonly #copies = new Map<string, Copy>();
  #bytes = 0;

  /** Reads the reply of the native open. */
  constructor(membership: Membership) {
    this.#membership = membership;
    this.#hits = reply[Reply.hits] | 0;
    this.#words = new Int32Array(runtime.buffer(reply[Reply.address], reply[Reply.capacity]));
  }

  /** The key's current value. It counts as a hit or a miss. */
  get(key: string): Copy | undefined {
    const id = this.#membership.use("read");
    const copy = this.#copies.get(key);
    if (copy === undefined || !this.#isCurrent(copy)) return this.#read(id, key, copy, null);
    const words = this.#words;
    if ((words[this.#hits] = words[this.#hits] + 1 | 0) === 0) words[this.#hits + 1]++;
    copy.isUsed = true;
    return copy;
  }

  /** As `get`, but it is not counted, and a value that expired less than `staleFor` ago will do if it is still kept. */
  peek(key: string, staleFor = 0): Copy | undefined {
    return this.#read(this.#membership.use("read"), key, this.#copies.get(key), staleFor);
  }

  #isCurrent(copy: Copy): boolean {
    // The time comes first: a value that was not expired then and is unchanged now was good at that moment.
    if (copy.expires && native.shm_wait_clock() >= copy.deadline) return false;
    // In Bun an atomic read of the head itself would be a write, and readers would fight over its cache line.
    Atomics.load(barrier, 0);
    const words = this.#words;
    const head = copy.head;
    return words[head + MAP_HEAD_WORD] === copy.low && words[head + MAP_HEAD_WORD + 1] === copy.high &&
      words[head + MAP_HEAD_CHANGES] === copy.changes;
  }

  #read(id: number, key: string, old: Copy | undefined, staleFor: number | null): Copy | undefined {
    const { handle } = this.#membership;
    const known = old?.version ?? NO_VERSION;
    const shape = stageKey(checkKey(key));
    for (let target = scratchValue;;) {
      const length = staleFor === null
        ? native.shm_map_get(id, handle, shape, known, target, target.length)
        : native.shm_map_peek(id, handle, shape, known, target, target.length, staleFor);
      if (length < 0) {
        if (old !== undefined) this.#drop(key, old);
        if (length !== Status.NotFound) this.#membership.check(length, "read");
        return undefined;
      }
      if (old !== undefined && reply[Reply.version] === known) {
        old.isUsed = true;
        return noteWatch(old);
      }
      if (length <= target.length) return this.#decode(key, old, target.subarray(0, length));
      target = roomFor(length);
    }
  }

  #decode(key: string, old: Copy | undefined, bytes: Uint8Array): Copy {
    const copy = noteWatch(new Copy());
    copy.version = reply[Reply.version];
    copy.bytes = bytes.length + 2 * key.length;
    const value = decodeValue(bytes);
    if (freezeValue(value)) copy.value = value;
    else copy.copier = copierOf(value, bytes);
    if (copy.bytes > COPY_BYTES_MAX) {
      if (old !== undefined) this.#drop(key, old);
      return copy;
    }
    this.#bytes += copy.bytes - (old?.bytes ?? 0);
    // A key that was cut from a long text would keep all of that text alive.
    this.#copies.set(old === undefined ? JSON.parse(JSON.stringify(key)) : key, copy);
    if (this.#isOver(1)) this.#shrink();
    return copy;
  }

  #isOver(share: number): boolean {
    return this.#bytes > share * COPY_BYTES_MAX || this.#copies.size > share * COPY_COUNT_MAX;
  }

  /** Drops an eighth at once, oldest first, but spares those that were read again since it last passed them. */
  #shrink(): void {
    while (true) {
      for (const [key, copy] of this.#copies) {
        if (copy.isUsed) copy.isUsed = false;
        else this.#drop(key, copy);
        if (!this.#isOver(7 / 8)) return;
      }
    }
  }

  #drop(key: string, copy: Copy): void {
    this.#copies.delete(key);
    this.#bytes -= copy.bytes;
  }

  /** Frees the key's copy early. It would never be returned once the key has changed. */
  forget(key: string): void {
    const copy = this.#copies.get(key);
    if (copy !== undefined) this.#drop(key, copy);
  }

  clear(): void {
    this.#copies.clear();
    this.#bytes = 0;
  }
}

/** Reads the reply of a native get. */
function noteWatch(copy: Copy): Copy {
  copy.head = reply[Reply.cursor] | 0;
  copy.low = reply[Reply.start] | 0;
  copy.high = reply[Reply.size] | 0;
  copy.changes = reply[Reply.changed] | 0;
  copy.deadline = reply[Reply.value];
  copy.expires = copy.deadline !== 0;
  return copy;
}

/** With some to spare, or a value that keeps growing might never fit. */
export function roomFor(length: number): Uint8Array<ArrayBuffer> {
  return new Uint8Array(length + (length >>> 3));
}

export function checkKey(key: string): string {
  if (typeof key !== "string") throw wrongType("key", "a string", key);
  return key;
}
