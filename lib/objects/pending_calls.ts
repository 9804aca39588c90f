// The calls of `create` and `validate` that have returned a promise, and which of them requests count on.
//
// A request starts no call while enough are under way. One that never settles would then hold up every later request.
// So a call that has kept a request waiting too long is written off: it keeps its place in the pool, and its object is
// still used if it arrives, but no request counts on it any more.

/** The longest that a request counts on a call that is older than itself, in milliseconds. */
const PATIENCE_MAX = 1000;

/** How long a request counts on older calls. At least half of its timeout is then left for a call of its own. */
export function patienceFor(timeout = Infinity): number {
  return Math.min(timeout / 2, PATIENCE_MAX);
}

/** Identifies a call. Calls are numbered from 1, in the order they start. */
export type CallNumber = number;

export class PendingCalls {
  /** The call that was started last. */
  latest: CallNumber = 0;
  /** How many calls that are still under way have been written off. */
  writtenOff = 0;
  readonly #expected = new Set<CallNumber>();
  /**
   * No call before this one is counted on. It is tracked here because a Set is slow to give its first member after many
   * deletions.
   */
  #oldest: CallNumber = 1;

  /** How many calls are counted on. */
  get expected(): number {
    return this.#expected.size;
  }

  start(): CallNumber {
    this.#expected.add(++this.latest);
    return this.latest;
  }

  /** Returns whether the call was still counted on. */
  end(call: CallNumber): boolean {
    if (this.#expected.delete(call)) return true;
    this.writtenOff--;
    return false;
  }

  /** Writes off the oldest call that is counted on, unless it is later than `latest`. */
  writeOff(latest: CallNumber = this.latest): void {
    while (this.#oldest <= latest) {
      if (this.#expected.delete(this.#oldest++)) return void this.writtenOff++;
    }
  }
}
