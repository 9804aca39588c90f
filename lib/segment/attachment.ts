// The state that a segment shares with its blocks, pools and channels.

import { closed, quote } from "../errors.ts";
import { native } from "../ffi/native.ts";
import { PAGE_SIZE } from "../ffi/symbols.ts";
import { LeakTracker } from "./leaks.ts";
import { Locks } from "./locks.ts";
import { Views } from "./views.ts";
import { Waits } from "./waiting.ts";

export class Attachment {
  /** Names the attachment in native calls. Once it is closed 0, to which they answer `Closed`. */
  id = 0;
  /** The same, for as long as holds keep the native side open. */
  readonly #id: number;
  readonly name: string;
  /** Of the data area. */
  readonly address: number;
  declare readonly views: Views;
  declare readonly waits: Waits;
  readonly locks: Locks = new Locks();
  declare readonly leaks: LeakTracker | null;
  closed = false;
  /** Ends the reason of its `CLOSED` errors. */
  whyClosed = "";
  /** Run on close, to stop timers. */
  readonly cleanups = new Set<() => void>();
  /** The references that `holdUntil` keeps, one entry for each call. */
  readonly #holds = new Set<{ reference: number }>();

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
  hold(reference: number): () => void {
    const hold = { reference };
    this.#holds.add(hold);
    return () => {
      this.#holds.delete(hold);
      if (this.closed && this.#holds.size === 0) native.shm_close(this.#id);
    };
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.waits.close(this.whyClosed);
    for (const cleanup of this.cleanups) cleanup();
    this.leaks?.close();
    this.views.close();
    this.id = 0;
    if (this.#holds.size === 0) return void native.shm_close(this.#id);
    const kept = Float64Array.from(this.#holds, (hold) => hold.reference);
    native.shm_release_except(this.#id, kept, kept.length);
  }
}
