// Implements `getOrLoad`. A caller that misses queues for the key's load lock, and the holder runs its loader. If the
// holder dies, the lock is freed and not poisoned.

import { ShmError } from "../errors.ts";
import { now } from "../ffi/clock.ts";
import { native, reply } from "../ffi/native.ts";
import { isOutOfMemory } from "../ffi/status.ts";
import { Reply, Status } from "../ffi/symbols.ts";
import { RefCountedMap } from "../ref_counted_map.ts";
import { Ticket } from "../segment/locks.ts";
import type { Membership } from "../segment/membership.ts";
import { NOT_YET, type NotYet } from "../waiting/attempt.ts";
import { Condition } from "../waiting/condition.ts";
import type { WaitOptions } from "../waiting/options.ts";
import { type CacheKey, identify, stageKey } from "./keys.ts";
import { type Listener, type LoadWaiters, loadWaiters, type Outcome } from "./load_waiters.ts";

const VERB = "load into";
/** Milliseconds, as between the liveness checks of a sleeper. */
const RECOVERY_INTERVAL = 80;

type Bytes = Uint8Array<ArrayBuffer>;

/** What one call of `getOrLoad` does to get its result. */
export interface Loading<Result extends object> {
  readonly key: CacheKey;
  readonly sharesErrors: boolean;
  /** Returns the cached value, if there is one. */
  look(): Result | undefined;
  /** Returns a value that is better than waiting for another caller's load, if there is one. */
  lookForStale?(): Result | undefined;
  /** Makes the native call that reserves the key, and returns its status. */
  reserve(): number;
  /** Runs the caller's loader. */
  load(): Promise<Bytes>;
  /** Sets the value if the key still has this reservation. */
  fill(bytes: Bytes, reservation: number): void;
  /** Passes the outcome of this call's load to other processes. It is called only if somebody waits. */
  announce?(outcome: Outcome, reservation: number): void;
  /** Removes the reservation, if the key still has it. */
  cancel(reservation: number): void;
  /** The result for bytes that a loader gave, which belong to this call alone. */
  resultOf(bytes: Bytes): Result;
  /** Called once this call neither has the load lock nor waits for it. */
  leave?(): void;
}

/** The callers that wait for one key. */
interface Waiting {
  count: number;
  condition: Condition | null;
}

export class Loader {
  readonly #membership: Membership;
  /**
   * The waiting callers, by key. They queue here first, so that each key takes only one place in the native lock queue.
   */
  readonly #keys = new RefCountedMap<string, Waiting>(() => ({ count: 0, condition: null }));
  #recoveryTime = -Infinity;

  constructor(membership: Membership) {
    this.#membership = membership;
  }

  /** Waits for a value in the cache or from another caller's load, or else loads while no other caller does. */
  async lookOrLoad<Result extends object>(loading: Loading<Result>, options?: WaitOptions): Promise<Result> {
    const { key, sharesErrors } = loading;
    const membership = this.#membership;
    const { attachment, handle } = membership;
    const action = membership.action(VERB);
    const id = `${this.#call(native.shm_cache_hash, key)} ${identify(key)}`;
    const waitKey = this.#call(native.shm_cache_load_wait_key, key);
    const waiting = this.#keys.enter(id);
    const condition = waiting.condition ??= this.#open(waitKey, action);
    const ticket = new Ticket(
      attachment,
      () => native.shm_cache_request_load_lock(attachment.id, handle, stageKey(key)),
    );
    const listener: Listener = { sharesErrors, wake: () => condition.retry() };
    // The cache is read again once the lock is granted, because the previous load may have ended in between. A result
    // of null means that this caller must load the value.
    const attempt = (): Result | null | NotYet =>
      loading.look() ?? heard(listener, loading) ??
        (ticket.attempt(action, false) === NOT_YET ? NOT_YET : loading.look() ?? null);
    const waiters = loadWaiters.enter(id);
    try {
      let found: Result | null | NotYet;
      try {
        waiters.join(listener, (reservation) => this.#call(native.shm_cache_is_reserved, key, reservation) === 1);
        found = condition.first === null ? attempt() : NOT_YET;
        const stale = found === NOT_YET ? loading.lookForStale?.() : undefined;
        if (stale !== undefined && condition.first === null && this.#recoverIfDue()) found = attempt();
        if (found === NOT_YET) found = stale ?? await condition.wait(attempt, options);
      } finally {
        waiters.leave(listener);
        this.#keys.leave(waiting);
        if (waiting.count === 0) {
          waiting.condition = null;
          membership.conditions.delete(condition);
        }
      }
      return found ?? loading.resultOf(await this.#load(loading, waiters, ticket));
    } finally {
      loadWaiters.leave(waiters);
      ticket.withdraw();
      if (this.#isOpen) loading.leave?.();
    }
  }

  /** A caller that takes a stale value never sleeps, and so would never notice that the loader's process has died. */
  #recoverIfDue(): boolean {
    if (now() - this.#recoveryTime < RECOVERY_INTERVAL) return false;
    this.#recoveryTime = now();
    return this.#membership.attachment.waits.recover();
  }

  get #isOpen(): boolean {
    return !this.#membership.closed && !this.#membership.attachment.closed;
  }

  async #load(loading: Loading<object>, waiters: LoadWaiters, ticket: Ticket): Promise<Bytes> {
    const reservation = this.#reserve(loading);
    const running = waiters.begin(reservation);
    const end = (outcome: Outcome): void => {
      waiters.end(running, outcome);
      if (loading.announce !== undefined && this.#isOpen && !ticket.isOpen()) loading.announce(outcome, reservation);
    };
    try {
      const bytes = await loading.load().catch((error: unknown) => {
        end({ error });
        throw error;
      });
      try {
        if (reservation !== 0) loading.fill(bytes, reservation);
      } catch (error) {
        // A value for which there is no room is still the result.
        if (!(error instanceof RangeError || (error instanceof ShmError && error.code === "OUT_OF_MEMORY"))) {
          throw error;
        }
      } finally {
        end({ bytes });
      }
      return bytes;
    } finally {
      // A reservation that is left behind does no harm: the next load replaces it, or it goes when room is needed.
      if (reservation !== 0 && this.#isOpen) loading.cancel(reservation);
    }
  }

  /**
   * Puts a reservation on the key, which any write, delete or clear removes. Returns 0 if the key has a value, or if
   * there is no room for the reservation.
   */
  #reserve(loading: Loading<object>): number {
    const status = loading.reserve();
    if (status === Status.BadArgument || isOutOfMemory(status)) return 0;
    this.#membership.check(status, "write to");
    return reply[Reply.reference];
  }

  #call<Rest extends number[]>(
    call: (id: number, handle: number, shape: number, ...rest: Rest) => number,
    key: CacheKey,
    ...rest: Rest
  ): number {
    const membership = this.#membership;
    return membership.check(call(membership.use(VERB), membership.handle, stageKey(key), ...rest), VERB);
  }

  #open(waitKey: number, action: string): Condition {
    const { attachment: { waits }, conditions } = this.#membership;
    const condition = new Condition(waits, waitKey, action, waits.sharedSpinner);
    conditions.add(condition);
    return condition;
  }
}

/** Returns a copy of what another caller's loader gave, or throws what that loader threw. */
function heard<Result extends object>({ outcome }: Listener, loading: Loading<Result>): Result | undefined {
  if (outcome !== undefined && "error" in outcome) throw outcome.error;
  return outcome && loading.resultOf(outcome.bytes.slice());
}
