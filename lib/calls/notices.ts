// Tells the calls that an attachment makes or runs on one service when they may have changed.

import { native, reply } from "../ffi/native.ts";
import { failure } from "../ffi/status.ts";
import { NOTICE_COUNT, Reply } from "../ffi/symbols.ts";
import type { Attachment } from "../segment/attachment.ts";
import { localServers } from "./local_servers.ts";
import { type Demand, Pump, type Task } from "./pump.ts";

export interface Listener {
  /** From `Notices.nextNumber`. */
  readonly notice: number;
  readonly keepsAlive: boolean;
  /** Looks at its call, which may be unchanged. It is also called just after the listener was removed. */
  check(): void;
  /** No more notices will come. It must remove itself. */
  fail(error: unknown): void;
}

const shared = new WeakMap<Attachment, Map<number, Notices>>();
const numbers = new Uint16Array(NOTICE_COUNT);
const numberBytes = new Uint8Array(numbers.buffer);

/** The segment has one set of notices for each attachment and service, so all their users share one of these. */
export class Notices implements Task {
  /** The wait key under which they come. */
  readonly key: number;
  readonly pump: Pump;
  readonly #attachment: Attachment;
  readonly #handle: number;
  readonly #action: string;
  /** Indexed by notice number. */
  readonly #listeners: (Listener[] | undefined)[] = new Array(NOTICE_COUNT).fill(undefined);
  #userCount = 0;
  #count = 0;
  #refCount = 0;
  #number = 0;
  #upheavals = -1;

  private constructor(attachment: Attachment, handle: number, key: number, action: string) {
    this.key = key;
    this.#attachment = attachment;
    this.#handle = handle;
    this.#action = action;
    this.pump = new Pump(this, attachment.waits, key, action);
  }

  /** The user must hold the service for as long as it has listeners, and call `leave` at the end. */
  static enter(attachment: Attachment, handle: number, key: number, action: string): Notices {
    if (!shared.has(attachment)) shared.set(attachment, new Map());
    const byHandle = shared.get(attachment)!;
    if (!byHandle.has(handle)) byHandle.set(handle, new Notices(attachment, handle, key, action));
    return byHandle.get(handle)!.share();
  }

  /** Counts one more user. */
  share(): this {
    this.#userCount++;
    return this;
  }

  leave(): void {
    if (--this.#userCount === 0) shared.get(this.#attachment)!.delete(this.#handle);
  }

  nextNumber(): number {
    return this.#number = (this.#number + 1) % NOTICE_COUNT;
  }

  /** Earlier notices are not kept for it. Run or adjust the pump afterwards. */
  add(listener: Listener): void {
    (this.#listeners[listener.notice] ??= []).push(listener);
    this.#count++;
    if (listener.keepsAlive) this.#refCount++;
  }

  remove(listener: Listener): void {
    const list = this.#listeners[listener.notice]!;
    if (list.length === 1) list.pop();
    else list.splice(list.indexOf(listener), 1);
    this.#count--;
    if (listener.keepsAlive) this.#refCount--;
    this.pump.adjust();
  }

  demand(): Demand {
    return this.#refCount > 0 ? "ref" : this.#count > 0 ? "unref" : "none";
  }

  awaitsOne(): boolean {
    // A server on this thread cannot answer during a spin.
    return this.#count === 1 && localServers.size === 0;
  }

  isReady(): boolean {
    return native.shm_service_has_notices(this.#attachment.id, this.#handle, this.#upheavals) !== 0;
  }

  step(): void {
    const count = native.shm_service_collect(this.#attachment.id, this.#handle, numberBytes);
    if (count < 0) return this.fail(failure(count, this.#action));
    if (reply[Reply.value] !== this.#upheavals) {
      this.#upheavals = reply[Reply.value];
      return this.#all().forEach((listener) => listener.check());
    }
    for (let index = 0; index < count; index++) {
      const list = this.#listeners[numbers[index]];
      if (list === undefined || list.length === 0) continue;
      if (list.length === 1) list[0].check();
      else for (const listener of list.slice()) listener.check();
    }
  }

  fail(error: unknown): void {
    for (const listener of this.#all()) listener.fail(error);
  }

  #all(): Listener[] {
    const all: Listener[] = [];
    for (const list of this.#listeners) if (list !== undefined) { for (const listener of list) all.push(listener); }
    return all;
  }
}
