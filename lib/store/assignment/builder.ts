// Writing values into a store, without recursion. A write that throws has changed nothing.
//
// A reference in the value stands for a copy of what it refers to. If that is about to be freed by
// the same assignment, it is moved instead, so `list.head = { value, next: list.head }` costs the
// same however long the list is.

import { wrongType } from "../../arguments.ts";
import type { Memory } from "../file/memory.ts";
import type { Place } from "../references/place.ts";
import { Reference, sourceOf } from "../references/reference.ts";
import type { Scope } from "../references/scope.ts";
import { INITIAL, isSameShape, type Shape } from "../stored_type.ts";
import { drop, type Links, linksOf } from "./pointer_stack.ts";

/** Getters and iterators of the value run in the middle of the write. */
export const MID_WRITE = "from a getter or iterator of a value that is being written to it";

/** Where in the value the builder is. The landmark is an ancestor: meeting it again means a cycle. */
interface Path {
  readonly depth: number;
  readonly landmark: unknown;
  readonly landmarkShape: Shape | null;
}

interface Task extends Path {
  readonly shape: Shape;
  readonly block: number;
  /** In a vector's block, that of the element. */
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

/** The counted values made so far, by the object, or the identity of the block, that they were made from. */
export type CountedCopies = Map<unknown, { place: Place; shape: Shape }>;

const START: Path = { depth: 0, landmark: null, landmarkShape: null };

export class Builder {
  readonly scope: Scope;
  readonly memory: Memory;
  counted: CountedCopies | null = null;
  /** Run when all else has been built. */
  last: (() => void)[] | null = null;
  /** Run when nothing can fail any more. */
  done: (() => void)[] | null = null;
  /** The blocks that have changed owner, each with a way to find the place of what it stands for. */
  moved: Map<number, Move["destination"]> | null = null;
  /** The place that the value is for, if references lead there. */
  readonly #target: Place | undefined;
  /** Where the value is built. */
  #stage = 0;
  /** What the old value owns, while it can still be moved. */
  #old: Links | null;
  #moves: Move[] | null = null;
  #tasks: Task[] | null = null;
  /** Null while the value's own bytes are built. */
  #task: Task | null = null;

  constructor(scope: Scope, old: Links | null, target?: Place) {
    this.scope = scope;
    this.memory = scope.memory;
    this.#old = old;
    this.#target = target;
  }

  /** Builds a value that a pointer leads to. It lies at `at` in `block`, which if it has an `index` is a vector's. */
  follow(shape: Shape, block: number, at: number, value: unknown, name: string, index?: number): void {
    if (!shape.owns) return shape.build(this, at, value, name);
    let { depth, landmark, landmarkShape } = this.#task ?? START;
    if (value === landmark && shape === landmarkShape) {
      throw new TypeError(`${name} contains itself. Use t.rc to share a value`);
    }
    if ((depth & (depth - 1)) === 0) {
      landmark = value;
      landmarkShape = shape;
    }
    depth++;
    (this.#tasks ??= []).push({ depth, landmark, landmarkShape, shape, block, index, at, value, name });
  }

  /** Moves the block if the old value owns it and nothing else has taken it, and otherwise copies it. */
  moveOrCopy(move: Move): void {
    if (this.#old === null || move.block === 0) move.copy();
    else (this.#moves ??= []).push(move);
  }

  /** Builds a vector or a map. `fill` builds a new one, from what the value stands for. */
  collection(shape: Shape, at: number, value: unknown, name: string, fill: (source: unknown) => void): void {
    if (value === INITIAL) return;
    const source = sourceOf(this.scope, value, name, at);
    if (!(source instanceof Reference && isSameShape(source.shape, shape))) return fill(source);
    const from = source.place.at;
    const task = this.#task;
    this.moveOrCopy({
      block: shape.blockOf!(this.memory, from),
      move: () => this.memory.move(at, from, shape.size),
      copy: () => fill(source),
      destination: () => this.#collectionAt(task, at),
    });
  }

  /** The place of the vector or the map that has been built at `at`, as a part of a task. */
  #collectionAt(task: Task | null, at: number): Place | undefined {
    if (task === null) return this.#target && collectionIn(this.#target, this.#target.read() + at - this.#stage);
    const { shape, block, index } = task;
    if (index === undefined) return collectionIn(this.scope.placeOf(block, task.at, shape), at);
    return collectionIn(this.scope.placeOf(block, block, null).part(index, task.at, shape), at);
  }

  #drain(): void {
    while (this.#tasks !== null && this.#tasks.length > 0) {
      const task = this.#task = this.#tasks.pop()!;
      task.shape.build(this, task.at, task.value, task.name);
    }
    this.#task = null;
  }

  /** Builds over zeros. If that fails, frees what it had built. */
  run(shape: Shape, at: number, value: unknown, name: string): void {
    const { scope } = this;
    scope.frozen = MID_WRITE;
    this.#stage = at;
    try {
      shape.build(this, at, value, name);
      this.#drain();
      const moves = this.#moves === null ? null : this.#copyUnmovable(this.#moves);
      if (this.last !== null) { for (const task of this.last) task(); }
      // Last, because nothing here can fail, and a failure would free what had been moved.
      if (moves !== null) { for (const { move } of moves) move(); }
      if (this.done !== null) { for (const task of this.done) task(); }
    } catch (error) {
      if (this.memory.fault === null) drop(scope, linksOf(scope, shape, at));
      throw error;
    } finally {
      scope.frozen = null;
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
  while (place.shape!.blockOf === undefined) {
    const { members, element } = place.shape!;
    const start = place.read();
    if (members === undefined) {
      const index = Math.floor((at - start) / element!.size);
      place = place.part(index, start + index * element!.size, element!);
    } else {
      const { index, offset, shape } = members.findLast(({ offset }) => start + offset <= at)!;
      place = place.part(index, start + offset, shape);
    }
  }
  return place;
}

/** All the values, taken before anything changes. */
export function listOf(values: unknown, name: string, expected: string): ArrayLike<unknown> {
  if (typeof values !== "object" || values === null || !(Symbol.iterator in values)) {
    throw wrongType(name, expected, values);
  }
  if (values instanceof Reference) return [...values.peek() as Iterable<unknown>];
  return Array.isArray(values) || ArrayBuffer.isView(values)
    ? values as ArrayLike<unknown>
    : [...values as Iterable<unknown>];
}

/** As `listOf`, but an iterator that is assigned more than once gives the same values each time. */
export function contentsOf(scope: Scope, values: unknown, name: string, expected: string): ArrayLike<unknown> {
  const isList = typeof values !== "object" || values === null || Array.isArray(values) || ArrayBuffer.isView(values) ||
    values instanceof Reference;
  const known = isList ? null : "next" in values ? scope.drained ??= new WeakMap() : scope.filling;
  const list = known?.get(values as object) ?? listOf(values, name, expected);
  known?.set(values as object, list as unknown[]);
  return list;
}
