// Implements `getOrLoad`. A caller that misses queues for the key's load lock, and the holder runs its loader. If the
// holder dies, the lock is freed and not poisoned.

import { native, reply } from "../ffi/native.ts";
import { isOutOfMemory } from "../ffi/status.ts";
import { Reply, Status } from "../ffi/symbols.ts";
import { Ticket } from "../segment/locks.ts";
import type { Membership } from "../segment/membership.ts";
import { RefCountedMap } from "../ref_counted_map.ts";
import { NOT_YET, type NotYet } from "../waiting/attempt.ts";
import { Condition } from "../waiting/condition.ts";
import type { WaitOptions } from "../waiting/options.ts";
import { type Listener, type LoadWaiters, loadWaiters } from "./load_waiters.ts";
import { type CacheKey, identify, stageKey } from "./keys.ts";

const VERB = "load into";

type Bytes = Uint8Array<ArrayBuffer>;

/** What one call of `getOrLoad` does to get its value. */
export interface Loading {
  readonly key: CacheKey;
  /** Returns the cached value, if there is one. */
  readonly look: () => Bytes | undefined;
  /** Runs the caller's loader. */
  readonly load: () => Promise<Bytes>;
  /** Sets the value if it fits, and if the key still has this reservation. */
  readonly fill: (bytes: Bytes, reservation: number) => void;
  readonly sharesErrors: boolean;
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

  constructor(membership: Membership) {
    this.#membership = membership;
  }

  /** Waits for a value in the cache or from another caller's load, or else loads while no other caller does. */
  async lookOrLoad(loading: Loading, options?: WaitOptions): Promise<Bytes> {
    const { key, look, sharesErrors } = loading;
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
    const attempt = (): Bytes | null | NotYet =>
      look() ?? heard(listener) ?? (ticket.attempt(action, false) === NOT_YET ? NOT_YET : look() ?? null);
    const waiters = loadWaiters.enter(id);
    try {
      let found: Bytes | null | NotYet;
      try {
        waiters.join(listener, (reservation) => this.#call(native.shm_cache_is_reserved, key, reservation) === 1);
        found = condition.first === null ? attempt() : NOT_YET;
        if (found === NOT_YET) found = await condition.wait(attempt, options);
      } finally {
        waiters.leave(listener);
        this.#keys.leave(waiting);
        if (waiting.count === 0) {
          waiting.condition = null;
          membership.conditions.delete(condition);
        }
      }
      return found ?? await this.#load(loading, waiters);
    } finally {
      loadWaiters.leave(waiters);
      ticket.withdraw();
    }
  }

  async #load({ key, load, fill }: Loading, waiters: LoadWaiters): Promise<Bytes> {
    const reservation = this.#reserve(key);
    const running = waiters.begin(reservation);
    try {
      const bytes = await load().catch((error: unknown) => {
        waiters.end(running, { error });
        throw error;
      });
      try {
        if (reservation !== 0) fill(bytes, reservation);
      } finally {
        waiters.end(running, { bytes });
      }
      return bytes;
    } finally {
      this.#cancel(key, reservation);
    }
  }

  /**
   * Puts a reservation on the key, which any write, delete or clear removes. Returns 0 if the key has a value or there
   * is no room for the reservation.
   */
  #reserve(key: CacheKey): number {
    const membership = this.#membership;
    const status = native.shm_cache_reserve(membership.use("write to"), membership.handle, stageKey(key));
    if (status === Status.BadArgument || isOutOfMemory(status)) return 0;
    membership.check(status, "write to");
    return reply[Reply.reference];
  }

  /** Removes the reservation if it can. One that stays does no harm: the next load replaces it, or it is evicted. */
  #cancel(key: CacheKey, reservation: number): void {
    const { closed, attachment, handle } = this.#membership;
    if (reservation === 0 || closed || attachment.closed) return;
    native.shm_cache_cancel(attachment.id, handle, stageKey(key), reservation);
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
function heard({ outcome }: Listener): Bytes | undefined {
  if (outcome !== undefined && "error" in outcome) throw outcome.error;
  return outcome?.bytes.slice();
}
