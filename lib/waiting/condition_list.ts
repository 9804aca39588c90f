// The conditions for which an attachment has waiters, and which of them a wake-up concerns.

import { native } from "../ffi/native.ts";
import { INBOX_EVERYTHING, INBOX_SLOT_COUNT } from "../ffi/symbols.ts";
import type { Condition } from "./condition.ts";

/** With up to this many conditions, each wake-up tries them all, which costs less than an inbox would. */
const FEW = 8;
/** How many wake-ups pass before the next try to open an inbox, after the segment had no memory for one. */
const OPENING_PAUSE = 256;

/** The buffer in which the native library lists the inbox slots that were set. */
let slots: Uint16Array;
let slotBytes: Uint8Array;

/** A linked list, because a large Set that keeps gaining and losing one member gets slow to search. */
export class ConditionList {
  size = 0;
  readonly #id: number;
  #first: Condition | null = null;
  #last: Condition | null = null;
  /** Null while the inbox is closed. */
  #bySlot: Map<number, Set<Condition>> | null = null;
  #pause = 0;

  constructor(id: number) {
    this.#id = id;
  }

  /** Adds a condition, and registers the attachment as a sleeper on its wait key. */
  add(condition: Condition): void {
    condition.slot = native.shm_wait_join(this.#id, condition.key);
    condition.earlier = this.#last;
    if (this.#last === null) this.#first = condition;
    else this.#last.later = condition;
    this.#last = condition;
    this.size++;
    if (this.#bySlot !== null) addToSlot(this.#bySlot, condition);
  }

  delete(condition: Condition): void {
    if (condition.earlier === null) this.#first = condition.later;
    else condition.earlier.later = condition.later;
    if (condition.later === null) this.#last = condition.earlier;
    else condition.later.earlier = condition.earlier;
    condition.earlier = condition.later = null;
    if (--this.size === 0) this.#bySlot = null;
    this.#bySlot?.get(condition.slot)?.delete(condition);
    native.shm_wait_leave(this.#id, condition.key);
  }

  /** Oldest first. */
  all(): Condition[] {
    const conditions = [];
    for (let condition = this.#first; condition !== null; condition = condition.later) conditions.push(condition);
    return conditions;
  }

  /** Whether there is an inbox, or enough conditions to open one. Otherwise `due` returns them all. */
  get areMany(): boolean {
    return this.size > FEW || this.#bySlot !== null;
  }

  /** The conditions for which something may have changed since the last call. Arm the futex word first. */
  due(): Condition[] {
    const count = this.#collect();
    if (count < 0 || (count > 0 && slots[0] === INBOX_EVERYTHING)) return this.all();
    const conditions = [];
    for (let index = 0; index < count; index++) {
      for (const condition of this.#bySlot!.get(slots[index]) ?? []) conditions.push(condition);
    }
    return conditions;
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
    const conditions = this.all();
    const keys = Uint32Array.from(conditions, (condition) => condition.key);
    const isOpen = native.shm_wait_open_inbox(this.#id, new Uint8Array(keys.buffer), keys.length) === 0;
    this.#pause = isOpen ? 0 : OPENING_PAUSE;
    if (!isOpen) return false;
    slots ??= new Uint16Array(INBOX_SLOT_COUNT);
    slotBytes ??= new Uint8Array(slots.buffer);
    this.#bySlot = new Map();
    for (const condition of conditions) addToSlot(this.#bySlot, condition);
    return true;
  }
}

function addToSlot(bySlot: Map<number, Set<Condition>>, condition: Condition): void {
  const conditions = bySlot.get(condition.slot);
  if (conditions === undefined) bySlot.set(condition.slot, new Set([condition]));
  else conditions.add(condition);
}
