// The values of a map that this thread has decoded, and how it knows without a native call that they are still current.

import { wrongType } from "../arguments.ts";
import { stageKey } from "../cache/keys.ts";
import { decodeFrozen } from "../encoding/mod.ts";
import { native, reply, runtime } from "../ffi/native.ts";
import { scratchStart, scratchValue } from "../ffi/scratch.ts";
import { MAP_HEAD_CHANGES, MAP_HEAD_WORD, Reply, Status } from "../ffi/symbols.ts";
import type { Membership } from "../segment/membership.ts";
import { copierOf } from "./shared_map_copier.ts";

/** Each open map keeps at most so many values, and so many bytes of their encodings and keys. */
const COPY_COUNT_MAX = 1 << 16;
const COPY_BYTES_MAX = 16 << 20;

/** The version of a key that has no value. */
export const NO_VERSION = -1;
/** The result for such a key, since `undefined` is a value. */
export const MISSING: unique symbol = Symbol("missing");

/**
 * Each copy has a slot, and for that a record of 32-bit words. Records lie side by side, and not in an object each,
 * because a read spends most of its time waiting for memory. The first four words are the state of the key's bucket
 * when the value was read: see `Watch` in zig/src/cache/maps.zig.
 */
const HEAD = 0;
const LOW = 1;
const HIGH = 2;
const CHANGES = 3;
/** 1 if the copy has been read again since `#shrink` last passed it. */
const USED = 4;
const BYTES = 5;
const RECORD_WORDS = 8;
/** The last two words are a double: the deadline, or 0. */
const DEADLINE = 3;
const RECORD_DOUBLES = 4;

export class Copies {
  /** The version of what `peek` last returned. */
  version = NO_VERSION;
  readonly #membership: Membership;
  /** The map's root and heads. It may be read only while the map is open here. */
  readonly #shared: Int32Array;
  /** Where this attachment's count of hits is. */
  readonly #hits: number;
  readonly #slots = new Map<string, number>();
  #records = new Int32Array(0);
  #deadlines = new Float64Array(0);
  #versions: number[] = [];
  /** A frozen value, or a function that makes each caller its own. No value is a function. */
  #values: unknown[] = [];
  #freeSlots: number[] = [];
  #bytes = 0;

  /** Reads the reply of the native open. */
  constructor(membership: Membership) {
    this.#membership = membership;
    this.#hits = reply[Reply.hits] | 0;
    this.#shared = new Int32Array(runtime.buffer(reply[Reply.address], reply[Reply.capacity]));
  }

  /** The key's current value, or `MISSING`. It counts as a hit or a miss. */
  get(key: string): unknown {
    const id = this.#membership.use("read");
    const slot = this.#slots.get(key);
    if (slot === undefined || !this.#isCurrent(slot)) return this.#read(id, key, slot, null);
    const shared = this.#shared;
    if ((shared[this.#hits] = shared[this.#hits] + 1 | 0) === 0) shared[this.#hits + 1]++;
    return this.#use(slot);
  }

  /** As `get`, but it is not counted, and a value that expired less than `staleFor` ago will do if it is still kept. */
  peek(key: string, staleFor = 0): unknown {
    return this.#read(this.#membership.use("read"), key, this.#slots.get(key), staleFor);
  }

  #isCurrent(slot: number): boolean {
    // The time comes first: a value that had not expired then, and is unchanged now, was good at that moment.
    const deadline = this.#deadlines[slot * RECORD_DOUBLES + DEADLINE];
    if (deadline !== 0 && native.shm_map_has_expired(deadline) !== 0) return false;
    // An atomic read would be slow, and in Bun could be a write that readers fight over. These reads are made anew each
    // time all the same, even in a loop that polls: `get` counts each hit in this array, at an index that no compiler
    // can know.
    const shared = this.#shared;
    const records = this.#records;
    const at = slot * RECORD_WORDS;
    const head = records[at + HEAD];
    return shared[head + MAP_HEAD_WORD] === records[at + LOW] &&
      shared[head + MAP_HEAD_WORD + 1] === records[at + HIGH] &&
      shared[head + MAP_HEAD_CHANGES] === records[at + CHANGES];
  }

  #use(slot: number): unknown {
    this.#records[slot * RECORD_WORDS + USED] = 1;
    return resultOf(this.#values[slot]);
  }

  #read(id: number, key: string, slot: number | undefined, staleFor: number | null): unknown {
    const { handle } = this.#membership;
    const known = slot === undefined ? NO_VERSION : this.#versions[slot];
    const shape = stageKey(checkKey(key));
    for (let target = scratchValue;;) {
      const length = staleFor === null
        ? native.shm_map_get(id, handle, shape, known, target, target.length)
        : native.shm_map_peek(id, handle, shape, known, target, target.length, staleFor);
      if (length < 0) {
        if (slot !== undefined) this.#drop(key, slot);
        if (length !== Status.NotFound) this.#membership.check(length, "read");
        this.version = NO_VERSION;
        return MISSING;
      }
      this.version = reply[Reply.version];
      if (slot !== undefined && this.version === known) {
        this.#noteWatch(slot);
        return this.#use(slot);
      }
      if (length <= target.length) {
        const bytes = target === scratchValue ? scratchStart(length | 0) : target.subarray(0, length);
        return resultOf(this.#decode(key, slot, bytes));
      }
      target = roomFor(length);
    }
  }

  /** Decodes the value that a native get has just copied, and keeps it. */
  #decode(key: string, slot: number | undefined, bytes: Uint8Array): unknown {
    const value = decodeFrozen(bytes, copierOf);
    const size = bytes.length + 2 * key.length;
    if (size > COPY_BYTES_MAX) {
      this.forget(key);
      return value;
    }
    slot ??= this.#add(key);
    this.#noteWatch(slot);
    this.#versions[slot] = reply[Reply.version];
    this.#values[slot] = value;
    this.#bytes += size - this.#records[slot * RECORD_WORDS + BYTES];
    this.#records[slot * RECORD_WORDS + BYTES] = size;
    if (this.#isOver(1)) this.#shrink();
    return value;
  }

  /** Reads the reply of a native get. */
  #noteWatch(slot: number): void {
    const records = this.#records;
    const at = slot * RECORD_WORDS;
    records[at + HEAD] = reply[Reply.cursor];
    records[at + LOW] = reply[Reply.start];
    records[at + HIGH] = reply[Reply.size];
    records[at + CHANGES] = reply[Reply.changed];
    this.#deadlines[slot * RECORD_DOUBLES + DEADLINE] = reply[Reply.value];
  }

  #add(key: string): number {
    const slot = this.#freeSlots.pop() ?? this.#values.length;
    if (slot * RECORD_WORDS === this.#records.length) {
      const records = new Int32Array((2 * slot + 16) * RECORD_WORDS);
      records.set(this.#records);
      this.#records = records;
      this.#deadlines = new Float64Array(records.buffer);
    }
    // A key that was cut from a long text would keep all of that text alive.
    this.#slots.set(JSON.parse(JSON.stringify(key)), slot);
    return slot;
  }

  #isOver(share: number): boolean {
    return this.#bytes > share * COPY_BYTES_MAX || this.#slots.size > share * COPY_COUNT_MAX;
  }

  /** Drops an eighth at once, oldest first, but spares those that were read again since it last passed them. */
  #shrink(): void {
    while (true) {
      for (const [key, slot] of this.#slots) {
        if (this.#records[slot * RECORD_WORDS + USED] === 0) this.#drop(key, slot);
        this.#records[slot * RECORD_WORDS + USED] = 0;
        if (!this.#isOver(7 / 8)) return;
      }
    }
  }

  #drop(key: string, slot: number): void {
    const at = slot * RECORD_WORDS;
    this.#slots.delete(key);
    this.#bytes -= this.#records[at + BYTES];
    this.#records[at + BYTES] = this.#records[at + USED] = 0;
    this.#values[slot] = undefined;
    this.#freeSlots.push(slot);
  }

  /** Frees the key's copy early. It would never be returned once the key has changed. */
  forget(key: string): void {
    const slot = this.#slots.get(key);
    if (slot !== undefined) this.#drop(key, slot);
  }

  clear(): void {
    this.#slots.clear();
    this.#records = new Int32Array(0);
    this.#deadlines = new Float64Array(0);
    this.#versions = [];
    this.#values = [];
    this.#freeSlots = [];
    this.#bytes = 0;
  }
}

function resultOf(kept: unknown): unknown {
  return typeof kept === "function" ? kept() : kept;
}

/** With some to spare, or a value that keeps growing might never fit. */
export function roomFor(length: number): Uint8Array<ArrayBuffer> {
  return new Uint8Array(length + (length >>> 3));
}

export function checkKey(key: string): string {
  if (typeof key !== "string") throw wrongType("key", "a string", key);
  return key;
}
