// ArrayBuffers over the data area: one for each slot, so that a view reaches no other block even
// when it is cloned, transferred or detached whole.

import { closed } from "../errors.ts";
import { native, reply, runtime } from "../ffi/native.ts";
import { checked, failure } from "../ffi/status.ts";
import { Reply, Status } from "../ffi/symbols.ts";

/**
 * How many slots are cached with their ArrayBuffers, at first and at most. Making one costs as much as ten round trips
 * through a pool, and keeping one about 400 bytes.
 */
const CACHE_SIZE_MIN = 1 << 13;
const CACHE_SIZE_MAX = 1 << 16;

/**
 * A window is one DataView over many small values. Windows start `WINDOW_STRIDE` bytes apart and overlap, so that any
 * value of up to `WINDOW_OVERLAP` bytes lies wholly in one.
 */
const WINDOW_STRIDE = 1 << 18;
const WINDOW_OVERLAP = 1 << 16;

export const NO_BYTES: Uint8Array<ArrayBuffer> = new Uint8Array(new ArrayBuffer(0));

const SMALL_MAX = 0x7fffffff;

/** The same number, as a small integer if it fits. V8 would store a double in a separate heap object. */
export function small(value: number): number {
  return value <= SMALL_MAX ? value | 0 : value;
}

/** A view that `Block.as` made at the start of `data`, and those of other layouts that it made there before. */
export interface Placement {
  readonly node: object;
  readonly data: DataView;
  readonly view: object;
  earlier: Placement | null;
}

/** The place of one block in the data area, and the views that were last made of it. */
export class Slot {
  // These two use `declare`, because a field that starts as `undefined` costs V8 a check at each read.
  declare readonly offset: number;
  declare readonly capacity: number;
  /** The view last made of the slot's start. Like the buffer, its user may have detached it. */
  bytes: Uint8Array<ArrayBuffer> = NO_BYTES;
  buffer: ArrayBuffer | null = null;
  data: DataView | null = null;
  placed: Placement | null = null;

  constructor(offset: number, capacity: number) {
    // Each branch has its own assignments, because where an integer and a double meet V8 may box the integer as a
    // double.
    if (offset + capacity <= SMALL_MAX) {
      this.offset = offset | 0;
      this.capacity = capacity | 0;
    } else {
      this.offset = offset;
      this.capacity = capacity;
    }
  }
}

type SlotCache = (Slot | undefined)[];

function emptyCache(size: number): SlotCache {
  return new Array(size).fill(undefined);
}

/**
 * Neighbouring slots, which are used one after another, get neighbouring places in the cache. Multiplying by the golden
 * ratio keeps slots of different sizes apart.
 */
function indexIn(cache: SlotCache, offset: number, capacity: number): number {
  return (offset / capacity | 0) + (Math.imul(capacity, 0x9e3779b1) >>> 17) << 1 & cache.length - 1;
}

function insert(cache: SlotCache, slot: Slot): Slot {
  const index = indexIn(cache, slot.offset, slot.capacity);
  cache[index + 1] = cache[index];
  return cache[index] = slot;
}

/** Makes and caches one attachment's views of the data area. */
export class Views {
  readonly #id: number;
  readonly #address: number;
  #slots = emptyCache(CACHE_SIZE_MIN);
  /** The offset of one slot that was driven out, and for how many more misses `#noteMiss` waits for it. */
  #watchedOffset = -1;
  #watchedFor = 0;
  /** The allocator reuses the slot that was freed last, so this is usually the one. */
  #latest = new Slot(-1, 0);
  #exposed = 0;
  #closed = false;
  readonly #size: number;
  readonly #windows = new Map<number, DataView>();
  /** Where the bytes start in the DataView that `reach` last returned. */
  reached = 0;

  /** The address and size are those of the data area. */
  constructor(id: number, address: number, size: number) {
    this.#id = id;
    this.#size = size;
    this.#address = address;
  }

  /** The slot that the reply of the last native call describes. */
  slotInReply(): Slot {
    const latest = this.#latest;
    return latest.offset === reply[Reply.offset] && latest.capacity === reply[Reply.capacity]
      ? latest
      : this.#another();
  }

  #another(): Slot {
    return this.#latest = this.#find(reply[Reply.offset], reply[Reply.capacity]);
  }

  #find(offset: number, capacity: number): Slot {
    const index = indexIn(this.#slots, offset, capacity);
    const first = this.#slots[index];
    if (first !== undefined && first.offset === offset && first.capacity === capacity) return first;
    return this.#findSecond(index, offset, capacity);
  }

  /** Each index has two places, so that two slots that meet there do not keep driving each other out. */
  #findSecond(index: number, offset: number, capacity: number): Slot {
    const second = this.#slots[index + 1];
    if (second !== undefined && second.offset === offset && second.capacity === capacity) return second;
    this.#noteMiss(offset, second);
    return insert(this.#slots, new Slot(offset, capacity));
  }

  /**
   * Doubles the cache if a slot that it drove out is wanted again soon enough for a larger one to have kept it. So a
   * program that passes over many blocks only once does not pay for keeping their views.
   */
  #noteMiss(offset: number, leaving: Slot | undefined): void {
    if (this.#watchedFor > 0 && offset === this.#watchedOffset && this.#slots.length < CACHE_SIZE_MAX) {
      const larger = emptyCache(2 * this.#slots.length);
      for (const slot of this.#slots) if (slot !== undefined) insert(larger, slot);
      this.#slots = larger;
      this.#watchedFor = 0;
    } else if (--this.#watchedFor <= 0) {
      this.#watchedOffset = leaving?.offset ?? -1;
      this.#watchedFor = leaving === undefined ? 0 : CACHE_SIZE_MAX;
    }
  }

  /** Lets go of the cached views, if the cache has grown. Blocks keep their own. */
  shrink(): void {
    if (this.#slots.length > CACHE_SIZE_MIN) this.#slots = emptyCache(CACHE_SIZE_MIN);
  }

  buffer(slot: Slot): ArrayBuffer {
    const buffer = slot.buffer;
    return buffer !== null && buffer.byteLength !== 0 ? buffer : slot.buffer = this.range(slot.offset, slot.capacity);
  }

  data(slot: Slot): DataView {
    const buffer = this.buffer(slot);
    return slot.data?.buffer === buffer ? slot.data : slot.data = new DataView(buffer);
  }

  /**
   * A DataView that contains the given bytes of the data area; they start at `reached`. Small values are too many for
   * an ArrayBuffer each, so they share a window with their neighbours, unless the buffer will be `exposed` to users.
   */
  reach(offset: number, length: number, exposed: boolean): DataView {
    if (exposed || length > WINDOW_OVERLAP) {
      this.reached = 0;
      return this.data(this.#find(offset, length));
    }
    const index = offset / WINDOW_STRIDE | 0;
    this.reached = offset - index * WINDOW_STRIDE | 0;
    return this.#windows.get(index) ?? this.#openWindow(index);
  }

  #openWindow(index: number): DataView {
    const start = index * WINDOW_STRIDE;
    const window = new DataView(this.range(start, Math.min(WINDOW_STRIDE + WINDOW_OVERLAP, this.#size - start)));
    this.#windows.set(index, window);
    return window;
  }

  zero(offset: number, length: number): void {
    const data = this.reach(offset, length, false);
    if (length > 64) new Uint8Array(data.buffer, this.reached, length).fill(0);
    else for (let index = 0; index < length; index++) data.setUint8(this.reached + index, 0);
  }

  /** A new ArrayBuffer over any part of the data area. */
  range(offset: number, length: number): ArrayBuffer {
    // Callers have checked this, but may since have run a user's getter that closed the segment and unmapped its
    // memory.
    if (this.#closed) throw closed("make a view", "the segment is closed");
    if (offset + length > this.#size) throw failure(Status.Corrupt, "make a view");
    this.expose(offset + length, "make a view");
    return runtime.buffer(this.#address + offset, length);
  }

  /**
   * Tells the library that views reach the first `end` bytes, so that closing leaves memory mapped there. It throws for
   * a damaged segment, which therefore gives no new view.
   */
  expose(end: number, action: string): void {
    if (end <= this.#exposed) return;
    checked(native.shm_expose(this.#id, end), action);
    this.#exposed = end;
  }

  close(): void {
    this.#closed = true;
    this.shrink();
    this.#slots.fill(undefined);
    this.#windows.clear();
  }
}
