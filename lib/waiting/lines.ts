// The lines in which an attachment has waits, and which of them a wake-up concerns.

import { native } from "../ffi/native.ts";
import { INBOX_EVERYTHING, INBOX_SLOT_COUNT } from "../ffi/symbols.ts";

/** Up to this many lines are all tried at each wake-up, which costs less than an inbox would. */
const FEW = 8;
/** Wake-ups between tries to open an inbox in a segment that had no memory for it. */
const OPENING_PAUSE = 256;

/** Where the native library leaves the slots of an inbox. */
let slots: Uint16Array;
let slotBytes: Uint8Array;

/** What `Lines` needs of a line. It alone writes the fields after `topic`. */
export interface Listed<Line> {
  readonly topic: number;
  slot: number;
  earlier: Line | null;
  later: Line | null;
}

/** A linked list, because a large Set that keeps gaining and losing one member gets slow to search. */
export class Lines<Line extends Listed<Line>> {
  size = 0;
  readonly #id: number;
  #first: Line | null = null;
  #last: Line | null = null;
  /** Null while the inbox is closed. */
  #bySlot: Map<number, Set<Line>> | null = null;
  #pause = 0;

  constructor(id: number) {
    this.#id = id;
  }

  /** Joins the line's topic. */
  add(line: Line): void {
    line.slot = native.shm_wait_join(this.#id, line.topic);
    line.earlier = this.#last;
    if (this.#last === null) this.#first = line;
    else this.#last.later = line;
    this.#last = line;
    this.size++;
    if (this.#bySlot !== null) file(this.#bySlot, line);
  }

  delete(line: Line): void {
    if (line.earlier === null) this.#first = line.later;
    else line.earlier.later = line.later;
    if (line.later === null) this.#last = line.earlier;
    else line.later.earlier = line.earlier;
    line.earlier = line.later = null;
    if (--this.size === 0) this.#bySlot = null;
    this.#bySlot?.get(line.slot)?.delete(line);
    native.shm_wait_leave(this.#id, line.topic);
  }

  /** Oldest first. */
  all(): Line[] {
    const lines = [];
    for (let line = this.#first; line !== null; line = line.later) lines.push(line);
    return lines;
  }

  /** Whether `due` tells the lines apart, or may start to. */
  get areMany(): boolean {
    return this.size > FEW || this.#bySlot !== null;
  }

  /** The lines in which something may have changed since the last call. Arm the bell first. */
  due(): Line[] {
    const count = this.#collect();
    if (count < 0 || (count > 0 && slots[0] === INBOX_EVERYTHING)) return this.all();
    const lines = [];
    for (let index = 0; index < count; index++) {
      for (const line of this.#bySlot!.get(slots[index]) ?? []) lines.push(line);
    }
    return lines;
  }

  /** Returns how many slots were set, or a negative number if there is no inbox. */
  #collect(): number {
    const count = this.#bySlot === null ? -1 : native.shm_wait_collect(this.#id, slotBytes);
    if (count >= 0) return count;
    this.#bySlot = null;
    return this.size > FEW && this.#open() ? native.shm_wait_collect(this.#id, slotBytes) : -1;
  }

  #open(): boolean {
    if (this.#pause-- > 0) return false;
    const lines = this.all();
    const topics = Uint32Array.from(lines, (line) => line.topic);
    const isOpen = native.shm_wait_open_inbox(this.#id, new Uint8Array(topics.buffer), topics.length) === 0;
    this.#pause = isOpen ? 0 : OPENING_PAUSE;
    if (!isOpen) return false;
    slots ??= new Uint16Array(INBOX_SLOT_COUNT);
    slotBytes ??= new Uint8Array(slots.buffer);
    this.#bySlot = new Map();
    for (const line of lines) file(this.#bySlot, line);
    return true;
  }
}

function file<Line extends Listed<Line>>(bySlot: Map<number, Set<Line>>, line: Line): void {
  const lines = bySlot.get(line.slot);
  if (lines === undefined) bySlot.set(line.slot, new Set([line]));
  else lines.add(line);
}
