// A sleeper that has the event loop watch the attachment's wake socket. Peers write to that socket directly, or a
// thread of the library's does it for them.

import { nextTurn } from "./clock.ts";
import type { Report, Sleeper } from "./runtime.ts";
import { Outcome, type Symbols } from "./symbols.ts";

export interface WatchedSocket {
  ref(): unknown;
  unref(): unknown;
  destroy(): unknown;
}

export interface Watcher {
  readonly takesDatagrams: boolean;
  /** Has the event loop watch a descriptor, and takes over closing it. `receive` gets the last byte of each read. */
  watch(descriptor: number, receive: Report): WatchedSocket;
}

export class WatcherSleeper implements Sleeper {
  readonly #symbols: Symbols;
  readonly #id: number;
  readonly #report: Report;
  readonly #watcher: () => Watcher;
  #socket: WatchedSocket | null = null;

  constructor(symbols: Symbols, id: number, report: Report, watcher: () => Watcher) {
    this.#symbols = symbols;
    this.#id = id;
    // Every report unrefs the socket, whether it came through the socket or through `nextTurn`, because a stale
    // datagram may have started another sleep while the report was on its way.
    this.#report = (outcome) => {
      this.#socket?.unref();
      report(outcome);
    };
    this.#watcher = watcher;
  }

  sleep(epoch: number, keepsAlive = true): number {
    if (this.#socket === null) {
      const { takesDatagrams, watch } = this.#watcher();
      const descriptor = this.#symbols.shm_wait_start_watcher(this.#id, Number(takesDatagrams));
      if (descriptor < 0) return descriptor;
      this.#socket = watch(descriptor, this.#report);
      this.#socket.unref();
    }
    const asked = this.#symbols.shm_wait_ask_watcher(this.#id, epoch);
    if (asked === 1 && keepsAlive) this.#socket.ref();
    else if (asked === 0) nextTurn(() => this.#report(Outcome.woken));
    return asked;
  }

  ref(): void {
    this.#socket?.ref();
  }

  close(): void {
    this.#socket?.destroy();
    this.#socket = null;
  }
}
