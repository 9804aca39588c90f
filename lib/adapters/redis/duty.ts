// A duty that one process on each machine performs, and the lease by which the others know that it is being done.
//
// A named lock chooses the process. The lock cannot show that its holder is stopped or cut off from Redis, so the
// holder also renews a lease, each time that Redis answers it.

// Before 2.8, the global timers of Deno are numbers, which have no `unref`.
import { clearInterval, setInterval, setTimeout } from "node:timers";
import { type NamedGuard, type Segment, SharedMap, ShmError } from "../../../mod.ts";
import { quote, warn } from "./arguments.ts";

/** Milliseconds between renewals of the lease, and between attempts to connect. */
export const BEAT = 250;
/** Milliseconds for which an answer from Redis renews the lease, counted from when the question was sent. */
const LEASE = 1000;
/** A connection is given up after so many beats without an answer. Unlike time, they do not pass during a stop. */
const SILENT_BEATS_MAX = 20;
const STATE_BYTES = 8 << 10;

/** It holds while the key `timer` has the value `beat`. */
interface Lease {
  readonly epoch: string;
  readonly timer: string;
  readonly beat: string;
}

export function isClosed(error: unknown): boolean {
  return error instanceof ShmError && error.code === "CLOSED";
}

/** Does not keep the process alive. */
export function pause(): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, BEAT).unref());
}

/** The time from one grant of the lock to the first failure. Each term has a connection of its own. */
export class Term {
  /** Changing it tells readers that nothing which they stored before can be trusted. */
  epoch: string = crypto.randomUUID();
  readonly #state: SharedMap;
  readonly #cleanups = new Set<() => void>();
  #ending: { reason: unknown } | null = null;
  #beatCount = 0;

  constructor(state: SharedMap) {
    this.#state = state;
  }

  get isOver(): boolean {
    return this.#ending !== null;
  }

  /** Runs `cleanup` when the term ends, or at once if it has. The latest runs first. */
  defer(cleanup: () => void): void {
    if (this.isOver) cleanup();
    else this.#cleanups.add(cleanup);
  }

  readonly end = (reason: unknown): void => {
    if (this.isOver) return;
    this.#ending = { reason };
    for (const cleanup of [...this.#cleanups].reverse()) {
      try {
        cleanup();
      } catch {
        // The connection or the segment is closed already. The other cleanups must still run.
      }
    }
  };

  /** Wraps what a client calls back, so that it does nothing after the term, and ends the term if it throws. */
  guard<Value>(callback: (value: Value) => void): (value: Value) => void {
    return (value) => {
      try {
        if (!this.isOver) callback(value);
      } catch (error) {
        this.end(error);
      }
    };
  }

  /** Waits for an answer from Redis. Rejects if the term ends first, or if the answer takes too long. */
  async answer<Value>(promise: Promise<Value>): Promise<Value> {
    const { promise: first, resolve, reject } = Promise.withResolvers<Value>();
    const abandon = (): void => reject(this.#ending!.reason);
    let beats = 0;
    const timer = setInterval(() => ++beats > SILENT_BEATS_MAX && this.end(new Error("Redis does not answer")), BEAT);
    timer.unref();
    this.defer(abandon);
    promise.then(resolve, reject);
    try {
      const value = await first;
      this.#check();
      return value;
    } finally {
      clearInterval(timer);
      this.#cleanups.delete(abandon);
    }
  }

  #check(): void {
    if (this.#ending !== null) throw this.#ending.reason;
  }

  get wasConnected(): boolean {
    return this.#beatCount > 0;
  }

  /** Renews the lease each time that `ask` resolves, until the term ends. */
  async keepLease(ask: () => Promise<unknown>): Promise<never> {
    for (;; await pause()) {
      this.#check();
      // The timer starts before the question, so that no delay or stop of this process can lengthen the lease. Two
      // timers take turns, because the present lease needs the other one.
      const [timer, beat] = [`timer ${this.#beatCount % 2}`, crypto.randomUUID()];
      this.#state.set(timer, beat, { ttl: LEASE });
      await this.answer(ask());
      this.#check();
      this.#state.set("lease", { epoch: this.epoch, timer, beat } satisfies Lease);
      this.#beatCount++;
    }
  }
}

export class Duty {
  /** Holds the lease, and whatever else the processes of one machine must agree on. */
  readonly state: SharedMap;
  readonly #segment: Segment;
  readonly #closing = new AbortController();
  #term: Term | null = null;

  /** `name` is that of the lock and of the map. */
  constructor(segment: Segment, name: string, create?: boolean) {
    this.#segment = segment;
    this.state = SharedMap.open(segment, name, { maxBytes: STATE_BYTES, create });
  }

  /** The epoch of the lease, or `undefined` if there is none that holds. */
  get epoch(): string | undefined {
    const lease = this.state.get("lease") as Lease | undefined;
    return lease !== undefined && this.state.get(lease.timer) === lease.beat ? lease.epoch : undefined;
  }

  get isClosed(): boolean {
    return this.#closing.signal.aborted;
  }

  /**
   * Runs `work` whenever this process has the lock, until this or the segment is closed. After a failure the lock goes
   * to the next process, whose client may be in better shape. `describe` words the warning for a failure's cause.
   */
  async perform(work: (term: Term) => Promise<never>, describe: (cause: string) => string): Promise<void> {
    const { signal } = this.#closing;
    const { name } = this.state;
    for (let hasWarned = false; !signal.aborted; await pause()) {
      const term = this.#term = new Term(this.state);
      try {
        this.#begin(term, this.#segment.tryLock(name) ?? await this.#segment.lock(name, { signal, ref: false }));
        if (!signal.aborted) await work(term);
      } catch (error) {
        term.end(error);
        if (signal.aborted || isClosed(error)) return;
        if (!hasWarned || term.wasConnected) warn(describe(quote(String(error))));
        hasWarned = true;
      }
    }
  }

  #begin(term: Term, guard: NamedGuard): void {
    term.defer(() => guard.release());
    // The last holder may have been killed with its lease still running.
    this.state.delete("lease");
    term.defer(() => this.state.delete("lease"));
  }

  close(): void {
    this.#closing.abort();
    this.#term?.end(this.#closing.signal.reason);
    this.state.close();
  }
}
