// Writes a JavaScript value into zeroed bytes of a store, with all the blocks that it needs, without recursion.
//
// A reference in the value stands for a copy of what it refers to. If that is about to be freed by the same assignment,
// it is moved instead, so `list.head = { value, next: list.head }` costs the same however long the list is.

import { wrongType } from "../../arguments.ts";
import type { Memory } from "../file/memory.ts";
import type { Place } from "../references/place.ts";
import { Reference, sourceOf } from "../references/reference.ts";
import type { Scope } from "../references/scope.ts";
import { INITIAL, isSameType, type StoredType } from "../stored_type.ts";
import { drop, pointersOf, type PointerStack } from "./pointer_stack.ts";

/** The `readOnlyReason` during a write. The value's getters and iterators run then, and must not write too. */
export const MID_WRITE = "from a getter or iterator of a value that is being written to it";

/**
 * How deep in the value the builder is. The checkpoint is the ancestor at the last depth that was a power of two.
 * Meeting it again means that the value contains itself (Brent's cycle detection).
 */
interface Path {
  readonly depth: number;
  readonly checkpoint: unknown;
  readonly checkpointType: StoredType | null;
}

interface Task extends Path {
  readonly type: StoredType;
  readonly block: number;
  /** The element's index, if the block is a vector's. */
  readonly index: number | undefined;
  readonly at: number;
  readonly value: unknown;
  readonly name: string;
}

interface Move {
  readonly block: number;
  move(): void;
  copy(): void;
  destination(): Place | undefined;
}

/** The counted values built so far. The key is the source: a plain object, or the identity of a block. */
export type CountedCopies = Map<unknown, { place: Place; type: StoredType }>;

const START: Path = { depth: 0, checkpoint: null, checkpointType: null };

export class Builder {
  readonly scope: Scope;
  readonly memory: Memory;
  counted: CountedCopies | null = null;
  /** Tasks that run when all else has been built. */
  deferred: (() => void)[] | null = null;
  /** Tasks that run when nothing can fail any more. */
  onSuccess: (() => void)[] | null = null;
  /** The blocks that were moved from the old value to the new, each with a function that finds its new place. */
  moved: Map<number, Move["destination"]> | null = null;
  /** The place that the value is assigned to, if any reference leads there. */
  readonly #target: Place | undefined;
  /** The address at which the value is built. */
  #stage = 0;
  /** The pointers of the old value, for as long as its blocks can still be moved. */
  #old: PointerStack | null;
  #moves: Move[] | null = null;
  #tasks: Task[] | null = null;
  /** The task that is running, or null while the value's own bytes are built. */
  #task: Task | null = null;

  constructor(scope: Scope, old: PointerStack | null, target?: Place) {
    this.scope = scope;
    this.memory = scope.memory;
    this.#old = old;
    this.#target = target;
  }

  /**
   * Builds, now or later, a value that a pointer leads to. It lies at `at` in `block`. `index` is for a vector's
   * element.
   */
  follow(type: StoredType, block: number, at: number, value: unknown, name: string, index?: number): void {
    if (!type.hasPointers) return type.build(this, at, value, name);
    let { depth, checkpoint, checkpointType } = this.#task ?? START;
    if (value === checkpoint && type === checkpointType) {
      throw new TypeError(`${name} contains itself. Use t.rc to share a value`);
    }
    if ((depth & (depth - 1)) === 0) {
      checkpoint = value;
      checkpointType = type;
    }
    depth++;
    (this.#tasks ??= []).push({ depth, checkpoint, checkpointType, type, block, index, at, value, name });
  }

  /** Moves the block if the old value owns it and nothing else has taken it, and otherwise copies it. */
  moveOrCopy(move: Move): void {
    if (this.#old === null || move.block === 0) move.copy();
    else (this.#moves ??= []).push(move);
  }

  /** Builds a vector or a map, by moving the source if it can. Otherwise `fill` builds a new one from the source. */
  collection(type: StoredType, at: number, value: unknown, name: string, fill: (source: unknown) => void): void {
    if (value === INITIAL) return;
    const source = sourceOf(this.scope, value, name, at);
    if (!(source instanceof Reference && isSameType(source.type, type))) return fill(source);
    const from = source.place.at;
    const task = this.#task;
    this.moveOrCopy({
      block: type.blockOf!(this.memory, from),
      move: () => this.memory.move(at, from, type.size),
      copy: () => fill(source),
      destination: () => this.#collectionAt(task, at),
    });
  }

  /** The place of the vector or the map that has been built at `at`, as a part of a task. */
  #collectionAt(task: Task | null, at: number): Place | undefined {
    if (task === null) return this.#target && collectionIn(this.#target, this.#target.read() + at - this.#stage);
    const { type, block, index } = task;
    if (index === undefined) return collectionIn(this.scope.placeOf(block, task.at, type), at);
    return collectionIn(this.scope.placeOf(block, block, null).part(index, task.at, type), at);
  }

  #drain(): void {
    while (this.#tasks !== null && this.#tasks.length > 0) {
      const task = this.#task = this.#tasks.pop()!;
      task.type.build(this, task.at, task.value, task.name);
    }
    this.#task = null;
  }

  /** Builds over zeros. If that fails, frees what it had built. */
  run(type: StoredType, at: number, value: unknown, name: string): void {
    const { scope } = this;
    scope.readOnlyReason = MID_WRITE;
    this.#stage = at;
    try {
      type.build(this, at, value, name);
      this.#drain();
      const moves = this.#moves === null ? null : this.#copyUnmovable(this.#moves);
      if (this.deferred !== null) { for (const task of this.deferred) task(); }
      // The moves come last, because they cannot fail, and a failure after them would free what had been moved.
      if (moves !== null) { for (const { move } of moves) move(); }
      if (this.onSuccess !== null) { for (const task of this.onSuccess) task(); }
    } catch (error) {
      if (this.memory.fatalError === null) drop(scope, pointersOf(scope, type, at));
      throw error;
    } finally {
      scope.readOnlyReason = null;
    }
  }

  #copyUnmovable(wanted: Move[]): Move[] {
    const free = this.#old!.find(new Set(wanted.map(({ block }) => block)));
    this.#old = null;
    const moves = wanted.filter(({ block, copy }) => free.delete(block) || void copy());
    this.moved = new Map(moves.map(({ block, destination }) => [block, destination]));
    this.#drain();
    return moves;
  }
}

/** The place of the vector or the map that lies at `at`, within the value of a place. */
function collectionIn(place: Place, at: number): Place {
  while (place.type!.blockOf === undefined) {
    const { members, element } = place.type!;
    const start = place.read();
    if (members === undefined) {
      const index = Math.floor((at - start) / element!.size);
      place = place.part(index, start + index * element!.size, element!);
    } else {
      const { index, offset, type } = members.findLast(({ offset }) => start + offset <= at)!;
      place = place.part(index, start + offset, type);
    }
  }
  return place;
}

/** Collects all the values of an iterable, before the write changes anything that they may depend on. */
export function listOf(values: unknown, name: string, expected: string): ArrayLike<unknown> {
  if (typeof values !== "object" || values === null || !(Symbol.iterator in values)) {
    throw wrongType(name, expected, values);
  }
  if (values instanceof Reference) return [...values.untracked() as Iterable<unknown>];
  return Array.isArray(values) || ArrayBuffer.isView(values)
    ? values as ArrayLike<unknown>
    : [...values as Iterable<unknown>];
}

/** As `listOf`, but an iterator that is assigned more than once gives the same values each time. */
export function contentsOf(scope: Scope, values: unknown, name: string, expected: string): ArrayLike<unknown> {
  const isList = typeof values !== "object" || values === null || Array.isArray(values) || ArrayBuffer.isView(values) ||
    values instanceof Reference;
  const known = isList ? null : "next" in values ? scope.iteratorValues ??= new WeakMap() : scope.fillValues;
  const list = known?.get(values as object) ?? listOf(values, name, expected);
  known?.set(values as object, list as unknown[]);
  return list;
}
