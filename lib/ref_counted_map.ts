// A map whose value for a key is shared by everyone who uses that key at the same time.

/** A value in a `RefCountedMap`. Only the map may write `count`. */
export interface Counted {
  /** How many users the value has. */
  count: number;
}

const UNUSED_COUNT_MIN = 16;

/** Unused values are dropped in batches, because a large Map that keeps gaining and losing one key gets slow. */
export class RefCountedMap<Key, Value extends Counted> {
  readonly #make: () => Value;
  readonly #values = new Map<Key, Value>();
  #usedCount = 0;

  /** `make` gives a value with a count of 0. One that has fallen back to 0 may be used again. */
  constructor(make: () => Value) {
    this.#make = make;
  }

  /** Counts one more user of a key. */
  enter(key: Key): Value {
    let value = this.#values.get(key);
    if (value === undefined) this.#values.set(key, value = this.#make());
    if (value.count++ === 0) this.#usedCount++;
    return value;
  }

  leave(value: Value): void {
    if (--value.count !== 0 || this.#values.size <= 2 * --this.#usedCount + UNUSED_COUNT_MIN) return;
    for (const [key, { count }] of this.#values) if (count === 0) this.#values.delete(key);
  }
}
