// The calls of one Service that wait for room in it, in the order they were made.

import { native } from "../ffi/native.ts";
import type { Membership } from "../segment/membership.ts";
import type { OutgoingCall } from "./outgoing_call.ts";
import { type Demand, Pump, type Task } from "./pump.ts";

export class Backlog implements Task {
  readonly #pump: Pump;
  readonly #membership: Membership;
  /** Those before `#first` have been sent. The others include calls that are over, until they are swept out. */
  #calls: OutgoingCall[] = [];
  #first = 0;
  #count = 0;
  #refCount = 0;

  constructor(membership: Membership, key: number) {
    this.#membership = membership;
    this.#pump = new Pump(this, membership.attachment.waits, key, membership.action("call"));
  }

  /** Sends a call now if it is next and there is room, and otherwise later. */
  send(call: OutgoingCall): void {
    this.step();
    if (this.#count === 0 && call.send()) return;
    if (this.#calls.length > 2 * this.#count) {
      this.#calls = this.#calls.slice(this.#first).filter((other) => other.awaitsRoom);
      this.#first = 0;
    }
    this.#calls.push(call);
    call.awaitsRoom = true;
    this.#count++;
    if (call.keepsAlive) this.#refCount++;
    this.#pump.adjust();
  }

  /** Takes out a call, if it is here. */
  remove(call: OutgoingCall): void {
    if (!call.awaitsRoom) return;
    call.awaitsRoom = false;
    if (call.keepsAlive) this.#refCount--;
    if (--this.#count === 0) this.#calls.length = this.#first = 0;
    this.#pump.adjust();
  }

  demand(): Demand {
    return this.#refCount > 0 ? "ref" : this.#count > 0 ? "unref" : "none";
  }

  isReady(): boolean {
    return native.shm_service_has_room(this.#membership.attachment.id, this.#membership.handle) !== 0;
  }

  step(): void {
    while (this.#count > 0) {
      const call = this.#calls[this.#first];
      if (call.awaitsRoom && !call.send()) return;
      // A call that failed has removed itself, and may have been the last.
      if (this.#count > 0) this.#first++;
      this.remove(call);
    }
  }

  fail(error: unknown): void {
    for (const call of this.#calls.slice(this.#first)) if (call.awaitsRoom) call.fail(error);
  }
}
