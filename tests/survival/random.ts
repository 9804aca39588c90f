// Seeded choices.

/** `SEED=n` replays a run, as far as the scheduler allows. */
export function seedOr(fallback) {
  return Number(process.env.SEED ?? fallback);
}

export function mix(value) {
  value = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  value = Math.imul(value ^ (value >>> 13), 0xc2b2ae35);
  return (value ^ (value >>> 16)) >>> 0;
}

export class Random {
  #state;

  constructor(seed) {
    this.#state = mix(seed) | 0;
  }

  /** From 0 up to, and without, `limit`. */
  below(limit) {
    this.#state = (this.#state + 0x9e3779b9) | 0;
    return mix(this.#state) % limit;
  }

  oneIn(count) {
    return this.below(count) === 0;
  }

  pick(items) {
    return items[this.below(items.length)];
  }
}
