// Taking plain values out of a store, without recursion.

import { codecOf } from "../../layout/codec.ts";
import type { Node } from "../../layout/node.ts";
import { Budget } from "../file/cycle_guard.ts";
import type { Memory } from "../file/memory.ts";
import type { Shape } from "../stored_type.ts";
import type { Scope } from "./scope.ts";

/**
 * - "copy": a value that has nothing more to do with the store.
 * - "json": the same, with each map as an array of its entries.
 * - "removal": what a vector gives up. shares.ts says how it keeps its links.
 * - "former": what an overwritten reference led to. No user sees it. See overwriting.ts.
 */
export type Purpose = "copy" | "json" | "removal" | "former";

export class Copier {
  readonly scope: Scope;
  readonly memory: Memory;
  readonly purpose: Purpose;
  /** What to put for the box, vector or map that has this block, or undefined if it is to be copied. */
  readonly standIn: ((block: number) => unknown) | null;
  /** The copies of counted values by block, so that they are shared in the copy as they are in the store. */
  counted: Map<number, object> | null = null;
  /** Whether a weak reference leads out of the copy. */
  leadsOut = false;
  /** Run when all else has been copied. */
  readonly last: (() => void)[] = [];
  readonly #tasks: (() => void)[] = [];
  readonly #budget: Budget;

  constructor(scope: Scope, purpose: Purpose = "copy", standIn: Copier["standIn"] = null) {
    this.scope = scope;
    this.memory = scope.memory;
    this.purpose = purpose;
    this.standIn = standIn;
    this.#budget = new Budget(scope.memory);
  }

  /** Copies a value that a pointer leads to. */
  follow(shape: Shape, at: number, put: (value: unknown) => void): void {
    this.memory.check(at, shape.size);
    if (!shape.owns) return shape.copy(this, at, put);
    this.#budget.spend();
    this.#tasks.push(() => shape.copy(this, at, put));
  }

  finish(): void {
    while (this.#tasks.length > 0) this.#tasks.pop()!();
    for (const task of this.last) task();
  }

  copy(shape: Shape, at: number): unknown {
    let result: unknown;
    this.follow(shape, at, (value) => result = value);
    this.finish();
    return result;
  }
}

export function copyOut(scope: Scope, shape: Shape, at: number, purpose: Purpose = "copy"): unknown {
  return new Copier(scope, purpose).copy(shape, at);
}

/** Elements of a fixed layout as their bytes. Most former values are never used, and so are never decoded. */
export class Packed {
  readonly #element: Node;
  readonly #bytes: Uint8Array;

  constructor(element: Node, bytes: Uint8Array) {
    this.#element = element;
    this.#bytes = bytes;
  }

  unpack(): unknown[] {
    const { size } = this.#element;
    const { read } = codecOf(this.#element);
    const data = new DataView(this.#bytes.buffer);
    return Array.from({ length: data.byteLength / size }, (_, index) => read(data, index * size));
  }
}
