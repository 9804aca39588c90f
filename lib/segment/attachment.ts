// The state that a segment shares with its blocks, pools and channels.

import { closed, quote } from "../errors.ts";
import { native } from "../ffi/native.ts";
import { Leases, PAGE_SIZE } from "../ffi/symbols.ts";
import { Waits } from "../waiting/waits.ts";
import { warnOnce } from "../warnings.ts";
import { LeakTracker } from "./leak_tracker.ts";
import { Locks } from "./locks.ts";
import { Views } from "./views.ts";

export class Attachment {
  /** Names the attachment in native calls. It is 0 once closed, and native calls answer 0 with `Closed`. */
  id = 0;
  /** The original id, which stays valid after closing for as long as holds keep the native side open. */
  readonly #id: number;
  readonly name: string;
  /** The address of the data area in this process. */
  readonly address: number;
  declare readonly views: Views;
  declare readonly waits: Waits;
  readonly locks: Locks = new Locks();
  declare readonly leaks: LeakTracker | null;
  closed = false;
  /** Appended to the message of its `CLOSED` errors. */
  whyClosed = "";
  /** Whether closing returns unreleased messages. Undefined if the program has not said. */
  #requeue: boolean | undefined;
  /** Functions to run on close, such as those that stop timers. */
  readonly cleanups = new Set<() => void>();
  /** The references that `holdUntil` keeps, one entry for each call. */
  readonly #holds = new Set<{ counted: { readonly reference: number } }>();

  constructor(id: number, name: string, address: number, size: number, checked: boolean) {
    this.id = this.#id = id;
    this.name = name;
    this.address = address;
    this.views = new Views(id, address, Math.ceil(size / PAGE_SIZE) * PAGE_SIZE);
    this.waits = new Waits(id);
    this.leaks = checked ? new LeakTracker(name) : null;
  }

  /** Returns the id, or throws if the segment is closed. */
  use(action: string): number {
    if (this.closed) throw closed(action, `segment ${quote(this.name)} is closed${this.whyClosed}`);
    return this.id;
  }

  /** Keeps a reference and the mapping through a close, until the returned function is called. */
  hold(counted: { readonly reference: number }): (isLast: boolean) => void {
    const hold = { counted };
    this.#holds.add(hold);
    return (isLast) => {
      this.#holds.delete(hold);
      if (isLast) native.shm_release(this.#id, counted.reference);
      if (this.closed && this.#holds.size === 0) this.#closeNatively();
    };
  }

  /** For a hot reload: closes as an exit would, but ends the waits without an error. */
  retire(): void {
    this.whyClosed = ", because this code has been replaced by a hot reload";
    this.waits.retire();
    this.leaks?.excuseAll();
    native.shm_exit_well(this.id);
    this.close();
  }

  close(requeue?: boolean): void {
    if (this.closed) return;
    this.closed = true;
    this.#requeue = requeue;
    this.waits.close(this.whyClosed);
    for (const cleanup of this.cleanups) cleanup();
    this.leaks?.close();
    this.views.close();
    this.id = 0;
    this.#closeNatively();
  }

  /** Closes the native side, or while holds remain, releases everything but their references. */
  #closeNatively(): void {
    const leases = this.waits.retired ? Leases.give_back : this.#requeue ? Leases.requeue : Leases.release;
    const kept = Float64Array.from(this.#holds, (hold) => hold.counted.reference);
    const dropped = kept.length === 0
      ? native.shm_close(this.#id, leases)
      : native.shm_release_except(this.#id, kept, kept.length, leases);
    if (dropped > 0 && this.#requeue === undefined) warnOnce("dropped messages", () => dropping(this.name, dropped));
  }
}

function dropping(name: string, count: number): string {
  return `closing segment ${quote(name)} dropped ${count} unreleased message${count === 1 ? "" : "s"} that a channel ` +
    "would have redelivered. Release a message once it is done. To return those that are not, call requeue() on " +
    "each or close({ requeue: true }), which `using` does not";
}
