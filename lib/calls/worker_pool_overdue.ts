// Finds the workers that stay busy with a call that nobody wants any more.

import { now, startRealTimer, type Timer } from "../ffi/clock.ts";
import type { OutgoingCall } from "./outgoing_call.ts";

/** How often the calls are looked at, in milliseconds. */
const SWEEP_INTERVAL = 20;
/** A worker may start a call just as it is withdrawn, so one that no worker has is still watched for this long. */
const WATCH_TIME_MIN = 1000;

export class OverdueCalls {
  readonly #killAfter: number;
  readonly #kill: (pid: number) => void;
  /** Each call with the time at which it was seen to be over, or null. */
  readonly #calls = new Map<OutgoingCall, number | null>();
  #timer: Timer | null = null;

  constructor(killAfter: number, kill: (pid: number) => void) {
    this.#killAfter = killAfter;
    this.#kill = kill;
  }

  /** Takes a call that has failed, or a stream at any time, because nothing announces the end of one. */
  watch(call: OutgoingCall): void {
    this.#calls.set(call, call.isOver ? now() : null);
    this.#timer ??= startRealTimer(SWEEP_INTERVAL, false, () => this.#sweep());
  }

  /** Whether a worker is busy with one of them, and still has time. */
  get isAnyRunning(): boolean {
    return this.#calls.keys().some((call) => call.serverPid() > 0);
  }

  clear(): void {
    this.#timer?.stop();
    this.#timer = null;
    this.#calls.clear();
  }

  #sweep(): void {
    const time = now();
    for (const [call, since] of this.#calls) {
      if (since === null) {
        if (call.isOver) this.#calls.set(call, time);
      } else if (time - since >= Math.min(this.#killAfter, WATCH_TIME_MIN)) {
        const pid = call.serverPid();
        if (pid > 0 && time - since < this.#killAfter) continue;
        if (pid > 0) this.#kill(pid);
        this.#calls.delete(call);
      }
    }
    this.#timer = this.#calls.size === 0 ? null : startRealTimer(SWEEP_INTERVAL, false, () => this.#sweep());
  }
}
