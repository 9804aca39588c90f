// Copies values out of a store as plain JavaScript values, without recursion.

import { codecOf } from "../../layout/codec.ts";
import type { Node } from "../../layout/node.ts";
import { CycleGuard } from "../file/cycle_guard.ts";
import type { Memory } from "../file/memory.ts";
import type { StoredType } from "../stored_type.ts";
import type { Scope } from "./scope.ts";

/**
 * - "copy": a value that has nothing more to do with the store.
 * - "json": the same, with each map as an array of its entries.
 * - "removal": an element that a vector removes. assignment/rc_tracker.ts says how its counted values stay shared.
 * - "overwrite": the old value of an overwritten reference. No user sees it. See assignment/overwrite.ts.
 */
export type Purpose = "copy" | "json" | "removal" | "overwrite";

export class Copier {
  readonly scope: Scope;
  readonly memory: Memory;
  readonly purpose: Purpose;
  /** What to put for the box, vector or map that has this block, or undefined if it is to be copied. */
  readonly substitute: ((block: number) => unknown) | null;
  /** The copies of counted values by block, so that they are shared in the copy as they are in the store. */
  counted: Map<number, object> | null = null;
  /** Whether a weak reference in the copy leads to a value outside it. */
  hasOuterWeak = false;
  /** Tasks that run when all else has been copied. */
  readonly deferred: (() => void)[] = [];
  readonly #tasks: (() => void)[] = [];
  readonly #guard: CycleGuard;

  constructor(scope: Scope, purpose: Purpose = "copy", substitute: Copier["substitute"] = null) {
    this.scope = scope;
    this.memory = scope.memory;
    this.purpose = purpose;
    this.substitute = substitute;
    this.#guard = new CycleGuard(scope.memory);
  }

  /** Copies a value that a pointer leads to. */
  follow(type: StoredType, at: number, put: (value: unknown) => void): void {
    this.memory.check(at, type.size);
    if (!type.hasPointers) return type.copy(this, at, put);
    this.#guard.step();
    this.#tasks.push(() => type.copy(this, at, put));
  }

  finish(): void {
    while (this.#tasks.length > 0) this.#tasks.pop()!();
    for (const task of this.deferred) task();
  }

  copy(type: StoredType, at: number): unknown {
    let result: unknown;
    this.follow(type, at, (value) => result = value);
    this.finish();
    return result;
  }
}

export function copyOut(scope: Scope, type: StoredType, at: number, purpose: Purpose = "copy"): unknown {
  return new Copier(scope, purpose).copy(type, at);
}

/** The elements of a fixed layout, kept as bytes. Most old values are never used, and so need never be decoded. */
export class EncodedElements {
  readonly #element: Node;
  readonly #bytes: Uint8Array;

  constructor(element: Node, bytes: Uint8Array) {
    this.#element = element;
    this.#bytes = bytes;
  }

  decode(): unknown[] {
    const { size } = this.#element;
    const { read } = codecOf(this.#element);
    const data = new DataView(this.#bytes.buffer);
    return Array.from({ length: data.byteLength / size }, (_, index) => read(data, index * size));
  }
}
