// A sleeper built on the library's own thread, which reports through a socket.

import type { Report, Sleeper } from "./runtime.ts";
import { Outcome, type Symbols } from "./symbols.ts";

export interface WatchedSocket {
  ref(): unknown;
  unref(): unknown;
  destroy(): unknown;
}

/** Has the event loop watch a descriptor, and takes over closing it. */
export type Watch = (descriptor: number, receive: (bytes: Uint8Array) => void) => WatchedSocket;

export class WatcherSleeper implements Sleeper {
  readonly #symbols: Symbols;
  readonly #id: number;
  readonly #report: Report;
  readonly #watch: Watch;
  #socket: WatchedSocket | null = null;

  constructor(symbols: Symbols, id: number, report: Report, watch: Watch) {
    this.#symbols = symbols;
    this.#id = id;
    this.#report = report;
    this.#watch = watch;
  }

  sleep(ticket: number): number {
    if (this.#socket === null) {
      const descriptor = this.#symbols.shm_wait_start_watcher(this.#id);
      if (descriptor < 0) return descriptor;
      this.#socket = this.#watch(descriptor, (bytes) => {
        this.#socket?.unref();
        this.#report(bytes[0]);
      });
      this.#socket.unref();
    }
    const asked = this.#symbols.shm_wait_ask_watcher(this.#id, ticket);
    if (asked === 1) this.#socket.ref();
    else if (asked === 0) setImmediate(this.#report, Outcome.rung);
    return asked;
  }

  close(): void {
    this.#socket?.destroy();
    this.#socket = null;
  }
}
