import { beyondMaxObjects } from "./errors.ts";
import type { Settings } from "./settings.ts";

type Limits = Pick<Settings<unknown>, "initial" | "growth" | "maxObjects">;

/** How many objects a pool has room for, and the rules by which that number grows. */
export class Capacity {
  size: number;
  /** How many objects of the latest growth step the pool has yet to start making. */
  spares = 0;
  readonly #limits: Limits;

  constructor(limits: Limits) {
    this.size = limits.initial;
    this.#limits = limits;
  }

  get canGrow(): boolean {
    return this.#limits.growth !== 0 && this.size < this.#limits.maxObjects;
  }

  /** Grows by one step if it can. The caller makes one of the new objects, and the others count as spares. */
  grow(): boolean {
    if (!this.canGrow) return false;
    const { growth, maxObjects } = this.#limits;
    const step = Math.min(growth === "double" ? this.size || 1 : growth, maxObjects - this.size);
    this.size += step;
    this.spares = step - 1;
    return true;
  }

  /** Makes room for an object that exists already, if it can. */
  growByOne(): boolean {
    if (!this.canGrow) return false;
    this.size++;
    return true;
  }

  /** Grows by `count`, even in a pool of fixed size. Throws if that would exceed `maxObjects`. */
  expand(action: string, count: number): void {
    const { maxObjects } = this.#limits;
    if (this.size + count > maxObjects) throw beyondMaxObjects(action, this.size, maxObjects);
    this.size += count;
  }
}
