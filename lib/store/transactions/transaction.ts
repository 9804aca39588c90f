// The second argument of a callback.

import { isBytes, wrongType } from "../../arguments.ts";
import { STRONG, WEAK } from "../assignment/pointer_stack.ts";
import { checkReference, copyOf, Reference, sourceOf } from "../references/reference.ts";
import type { Scope } from "../references/scope.ts";
import { isSameType } from "../stored_type.ts";
import { countedBlock } from "../types/cell.ts";
import type { Assignable, Copied, Rc } from "../view_types.ts";
import { type RawHeap, type RawReader, ScopedRawHeap } from "./raw_heap.ts";

/** The second argument of a `Store.read` callback. It ends with the callback. */
export interface Snapshot {
  /** Blocks by offset. */
  readonly raw: RawReader;
  /** A plain, deep copy, which outlives the callback. A weak reference that leads outside it becomes `null`. */
  copy<V>(reference: V): Copied<V>;
  /** Whether two references lead to the same place. Unlike `===`, it also holds after that place has been overwritten. */
  same(first: object | null, second: object | null): boolean;
  /** How many `t.rc` and `t.weak` fields refer to a counted value. */
  counts(reference: Readonly<Rc<unknown>>): { strong: number; weak: number };
}

/** The second argument of a `Store.transaction` callback. It ends with the transaction. */
export interface Transaction extends Snapshot {
  /** Blocks by offset. */
  readonly raw: RawHeap;
  /**
   * Assigns fields of a struct one after another, as `Object.assign` does. Unlike `=`, its types let
   * a plain array or `Map` be written where a vector or a map is.
   */
  assign<V extends object>(target: V, fields: { [K in keyof V]?: Assignable<V[K]> }): void;
}

/** The methods use no `this`, so that users can destructure them. Each reference checks its own scope. */
export class ScopedTransaction implements Transaction {
  readonly #scope: Scope;
  #raw: ScopedRawHeap | null = null;

  constructor(scope: Scope) {
    this.#scope = scope;
  }

  get raw(): RawHeap {
    return this.#raw ??= new ScopedRawHeap(this.#scope);
  }

  copy<V>(reference: V): Copied<V> {
    // This avoids `slice`, which for a Buffer makes no copy.
    if (isBytes(reference)) return new Uint8Array(reference) as Copied<V>;
    const isPlain = typeof reference !== "object" || reference === null;
    return (isPlain ? reference : copyOf(checkReference(reference, "reference"))) as Copied<V>;
  }

  same(first: object | null, second: object | null): boolean {
    if (first === null || second === null) return first === second;
    const [left, right] = [checkReference(first, "first"), checkReference(second, "second")];
    const [here, there] = [left.place, right.place];
    return here.scope.memory === there.scope.memory && here.at === there.at && isSameType(left.type, right.type);
  }

  counts(reference: Readonly<Rc<unknown>>): { strong: number; weak: number } {
    const checked = checkReference(reference, "reference");
    const block = countedBlock(checked);
    if (block === 0) throw wrongType("reference", "what a t.rc or t.weak field gives", reference);
    const { memory, rcTracker } = checked.place.scope;
    return {
      strong: memory.u32(block + STRONG),
      weak: memory.u32(block + WEAK) - (rcTracker?.isPinned(block) ? 1 : 0),
    };
  }

  assign<V extends object>(target: V, fields: { [K in keyof V]?: Assignable<V[K]> }): void {
    if (typeof fields !== "object" || fields === null) throw wrongType("fields", "an object", fields);
    const reference = checkReference(target, "target");
    const source = sourceOf(reference.place.scope, fields, "fields");
    // `Object.assign` would find nothing in a Map, and would not shorten a vector.
    if (Symbol.iterator in fields) {
      throw new TypeError(
        "fields must be an object or a reference to a struct, but is a collection. Assign it to a field",
      );
    }
    // All are read before any is written, because a write may free the value that they are read from.
    Object.assign(target, source instanceof Reference ? { ...source.view } : source);
  }
}
