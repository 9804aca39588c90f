// Runs a task whenever a peer has made work for it: by spinning while work keeps coming, and otherwise by sleeping.

import { nextTurn, now } from "../ffi/clock.ts";
import { native } from "../ffi/native.ts";
import { type Attempt, NOT_YET, type NotYet } from "../waiting/attempt.ts";
import { Condition } from "../waiting/condition.ts";
import { Spinner } from "../waiting/spinner.ts";
import type { Waits } from "../waiting/waits.ts";

/** Whether a task wants work, and if so whether it keeps the process alive. */
export type Demand = "none" | "unref" | "ref";

export interface Task {
  demand(): Demand;
  /** Whether there may be work. It must run no user's code, because it is called while other waits are being served. */
  isReady(): boolean;
  /** Does some of the work, if any is left. It never throws. */
  step(): void;
  /** Whether it waits for just one peer's answer, so that a longer spin keeps no other work waiting. */
  awaitsOne?(): boolean;
  /** The thread cannot sleep, for example because the segment is closed. The demand must end. */
  fail(error: unknown): void;
}

/**
 * A spin blocks the thread, so this many microtasks go first. They let the code that awaits a result send its next
 * call.
 */
const MICROTASKS_BEFORE_SPIN = 12;
/**
 * A sleeping server takes longer to wake than a normal spin lasts, and its caller would then have to be woken too. So a
 * lone call spins for up to this many milliseconds, if the last one was answered within that time.
 */
const LINGER_TIME = 0.25;
/**
 * A busy peer pauses for longer than a normal spin at each turn of its event loop. Sleeping through that costs far more
 * than the pause, because the kernel tends to wake a process on its waker's core, which the two then share for some
 * milliseconds. So each step earns this many milliseconds of further spinning, which is spent once it is worth a try.
 */
const CREDIT_PER_STEP = 0.002;
const CREDIT_MIN = 0.1;
const CREDIT_MAX = 0.5;
/**
 * A peer that takes longer than this many tries, a few microseconds, may be waiting for this very core. The next wait
 * then offers the core at once, and so do those after it for as long as that brings work. Counting is cheaper than
 * reading the clock.
 */
const PROMPT_TRY_COUNT = 96;
/** How many milliseconds may pass before the event loop gets a turn. */
const SLICE_TIME = 2;
/** A thread that never sleeps makes no liveness checks, so a busy pump makes one this often. */
const LIVENESS_INTERVAL = 80;
const REF = { ref: true };
const UNREF = { ref: false };

class NoSpinner extends Spinner {
  override spin(): NotYet {
    return NOT_YET;
  }
}

export class Pump {
  readonly #task: Task;
  readonly #waits: Waits;
  readonly #condition: Condition;
  readonly #spinner = new Spinner();
  readonly #peek: Attempt<void>;
  #isRunning = false;
  /** The demand for which it has a waiter. The waiter stays while it runs, which saves system calls. */
  #sleepsFor: Demand = "none";
  #sliceStart = 0;
  #livenessTime = 0;
  /** When a spin last failed. */
  #waitStart = -Infinity;
  #mayLinger = false;
  #credit = 0;
  #tryCount = 0;
  #yieldsFirst = false;

  constructor(task: Task, waits: Waits, key: number, action: string) {
    this.#task = task;
    this.#waits = waits;
    this.#condition = new Condition(waits, key, action, new NoSpinner());
    this.#peek = () => (this.#tryCount++, task.isReady()) ? undefined : NOT_YET;
  }

  /** Call it when work is likely to come soon. The task runs from a later microtask. */
  run(): void {
    if (!this.#isRunning) this.#loop();
  }

  /** Call it when the demand has changed, and work is not likely to come soon. */
  adjust(): void {
    if (this.#isRunning) return;
    const demand = this.#task.demand();
    if (demand === this.#sleepsFor) return;
    if (this.#sleepsFor === "none") this.#sleep(demand);
    else this.#condition.retry();
  }

  async #loop(): Promise<void> {
    const task = this.#task;
    this.#isRunning = true;
    await undefined;
    for (let idle = 0; task.demand() !== "none";) {
      if (!task.isReady()) {
        if (++idle < MICROTASKS_BEFORE_SPIN) {
          await undefined;
          continue;
        }
        if (!this.#spin()) break;
      }
      idle = 0;
      this.#credit = Math.min(this.#credit + CREDIT_PER_STEP, CREDIT_MAX);
      task.step();
      await (now() - this.#sliceStart < SLICE_TIME ? undefined : this.#turn());
    }
    this.#isRunning = false;
    this.adjust();
  }

  /** Returns whether work came. */
  #spin(): boolean {
    if (this.#yieldsFirst) {
      native.shm_wait_yield();
      if (this.#task.isReady()) return true;
    }
    this.#tryCount = 0;
    if (this.#spinner.spin(this.#peek, Infinity) === NOT_YET) return this.#yieldsFirst = this.#linger();
    this.#yieldsFirst = this.#tryCount > PROMPT_TRY_COUNT;
    return true;
  }

  #linger(): boolean {
    const start = this.#waitStart = now();
    const earned = this.#credit < CREDIT_MIN ? 0 : this.#credit;
    const limit = this.#mayLinger && this.#task.awaitsOne?.() ? Math.max(earned, LINGER_TIME) : earned;
    if (limit === 0) return false;
    for (let spent = 0; spent < limit; spent = now() - start) {
      if (this.#task.isReady()) {
        this.#credit = Math.max(0, this.#credit - spent);
        return true;
      }
      // The peer may have been woken on this very core.
      native.shm_wait_yield();
    }
    this.#credit = 0;
    return this.#mayLinger = false;
  }

  #turn(): Promise<void> {
    return new Promise((resolve) =>
      nextTurn(() => {
        const time = this.#sliceStart = now();
        if (time - this.#livenessTime > LIVENESS_INTERVAL && this.#task.demand() !== "none") {
          this.#livenessTime = time;
          this.#waits.recover();
        }
        resolve();
      })
    );
  }

  #sleep(demand: Demand): void {
    const task = this.#task;
    this.#sleepsFor = demand;
    const attempt: Attempt<boolean> = () => task.demand() !== demand ? false : task.isReady() || NOT_YET;
    this.#condition.wait(attempt, demand === "ref" ? REF : UNREF).then((isReady) => {
      this.#sleepsFor = "none";
      if (!isReady) return this.adjust();
      if (this.#isRunning) return;
      this.#sliceStart = now();
      this.#mayLinger = this.#sliceStart - this.#waitStart < LINGER_TIME;
      this.run();
    }, (error) => {
      this.#sleepsFor = "none";
      task.fail(error);
    });
  }
}
