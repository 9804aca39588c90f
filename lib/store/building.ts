// Writing values into a store, without recursion. A write that throws has changed nothing.
//
// A reference in the value stands for a copy of what it refers to. If that is about to be freed by
// the same assignment, it is moved instead, so `list.head = { value, next: list.head }` costs the
// same however long the list is.

import { STORE_SCRATCH, STORE_SCRATCH_SIZE } from "../ffi/symbols.ts";
import type { Memory } from "./memory.ts";
import { drop, Links } from "./owning.ts";
import type { Place, Scope } from "./scope.ts";
import { INITIAL, isSameShape, PLACE, referenceIn, SHAPE, type Shape } from "./shape.ts";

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
  readonly at: number;
  readonly value: unknown;
  readonly name: string;
}

interface Move {
  readonly block: number;
  move(): void;
  copy(): void;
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
  /** The blocks that have changed owner. */
  moved: Set<number> | null = null;
  /** What the old value owns, while it can still be moved. */
  #old: Links | null;
  #moves: Move[] | null = null;
  #tasks: Task[] | null = null;
  #path = START;

  constructor(scope: Scope, old: Links | null) {
    this.scope = scope;
    this.memory = scope.memory;
    this.#old = old;
  }

  /** Builds a value that a pointer leads to. */
  follow(shape: Shape, at: number, value: unknown, name: string): void {
    if (!shape.owns) return shape.build(this, at, value, name);
    let { depth, landmark, landmarkShape } = this.#path;
    if (value === landmark && shape === landmarkShape) {
      throw new TypeError(`${name} contains itself. Use t.rc to share a value`);
    }
    if ((depth & (depth - 1)) === 0) {
      landmark = value;
      landmarkShape = shape;
    }
    depth++;
    (this.#tasks ??= []).push({ depth, landmark, landmarkShape, shape, at, value, name });
  }

  /** Calls `move` if the old value owns the block and nothing else has taken it, and otherwise `copy`. */
  moveOrCopy(block: number, move: () => void, copy: () => void): void {
    if (this.#old === null || block === 0) copy();
    else (this.#moves ??= []).push({ block, move, copy });
  }

  /** Builds a vector or a map, which has the pointer to all that it owns `pointer` bytes in. */
  collection(shape: Shape, pointer: number, at: number, value: unknown, name: string, copy: () => void): void {
    if (value === INITIAL) return;
    const source = referenceIn(this.scope, value, name);
    if (source === null || !isSameShape(source[SHAPE], shape)) return copy();
    const from = source[PLACE].at;
    this.moveOrCopy(this.memory.u32(from + pointer), () => this.memory.move(at, from, shape.size), copy);
  }

  #drain(): void {
    while (this.#tasks !== null && this.#tasks.length > 0) {
      const task = this.#path = this.#tasks.pop()!;
      task.shape.build(this, task.at, task.value, task.name);
    }
    this.#path = START;
  }

  /** Builds over zeros. If that fails, frees what it had built. */
  run(shape: Shape, at: number, value: unknown, name: string): void {
    const { scope } = this;
    scope.frozen = MID_WRITE;
    try {
      shape.build(this, at, value, name);
      this.#drain();
      const moves = this.#moves === null ? null : this.#copyUnmovable(this.#moves);
      if (this.last !== null) { for (const task of this.last) task(); }
      // Last, because nothing here can fail, and a failure would free what had been moved.
      if (moves !== null) { for (const { move } of moves) move(); }
    } catch (error) {
      if (this.memory.fault === null) drop(scope, linksOf(scope, shape, at));
      throw error;
    } finally {
      scope.frozen = null;
    }
  }

  #copyUnmovable(wanted: Move[]): Move[] {
    const free = this.#old!.find(new Set(wanted.map(({ block }) => block)));
    this.moved = new Set(free);
    this.#old = null;
    const moves = wanted.filter(({ block, copy }) => free.delete(block) || void copy());
    this.#drain();
    return moves;
  }
}

export function linksOf(scope: Scope, shape: Shape, at: number): Links {
  const links = new Links(scope.memory);
  scope.memory.check(at, shape.size);
  shape.links(links, at);
  return links;
}

/** Writes a value where there was none. */
export function initialize(scope: Scope, shape: Shape, at: number, value: unknown, name: string): void {
  scope.memory.clear(at, shape.size);
  if (!shape.owns && shape.overwrite !== undefined) shape.overwrite(scope, at, value, name);
  else new Builder(scope, null).run(shape, at, value, name);
}

/** Writes a value over another, and frees what that owned. */
export function assign(scope: Scope, shape: Shape, at: number, value: unknown, name: string): void {
  if (shape.overwrite !== undefined) return shape.overwrite(scope, at, value, name);
  const { memory } = scope;
  const { size } = shape;
  const old = linksOf(scope, shape, at);
  const builder = new Builder(scope, old.isEmpty ? null : old);
  const stage = size <= STORE_SCRATCH_SIZE ? STORE_SCRATCH : memory.alloc(size);
  try {
    memory.touch(stage, size);
    builder.run(shape, stage, value, name);
    memory.move(at, stage, size);
  } finally {
    if (stage === STORE_SCRATCH) memory.clear(stage, size);
    else memory.free(stage);
  }
  drop(scope, old, builder.moved);
}
