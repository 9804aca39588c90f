// Walks the blocks that a value owns, and frees them, without recursion.

import { CycleGuard } from "../file/cycle_guard.ts";
import type { Memory } from "../file/memory.ts";
import type { Scope } from "../references/scope.ts";
import type { StoredType } from "../stored_type.ts";
import type { Overwrite } from "./overwrite.ts";

/** A counted block starts with its strong and its weak count. */
export const STRONG = 0;
export const WEAK = 4;
export const COUNTS_SIZE = 8;

/** A kind of block that pointers lead to. `count` is a number kept beside the pointer, such as a vector's length. */
export interface Pointee {
  readonly ownership: "owned" | "strong" | "weak";
  /** How many bytes of the block must be checked before `expand` reads it. */
  usedSize(count: number): number;
  /** Pushes the pointers that lie in the block. */
  expand(pointers: PointerStack, block: number, count: number): void;
  /** Called when the pointer is overwritten, since references to the block's value may still be assigned afterwards. */
  overwritten?(overwrite: Overwrite, block: number): void;
}

/** A stack of pointers that are yet to be followed. */
export class PointerStack {
  readonly memory: Memory;
  /** Whether each type should also check its invariants as it is walked, as `Store.verify` wants. */
  readonly verifying: boolean;
  /** The pointer that `next` took. */
  target!: Pointee;
  block = 0;
  count = 0;
  #stack: (Pointee | number)[] = [];

  constructor(memory: Memory, verifying = false) {
    this.memory = memory;
    this.verifying = verifying;
  }

  get isEmpty(): boolean {
    return this.#stack.length === 0;
  }

  add(target: Pointee, block: number, count: number): void {
    if (block !== 0) this.#stack.push(target, block, count);
  }

  /** Visits the pointers without following them. */
  forEach(visit: (target: Pointee, block: number) => void): void {
    const stack = this.#stack;
    for (let index = 0; index < stack.length; index += 3) visit(stack[index] as Pointee, stack[index + 1] as number);
  }

  next(): boolean {
    if (this.#stack.length === 0) return false;
    this.count = this.#stack.pop() as number;
    this.block = this.#stack.pop() as number;
    this.target = this.#stack.pop() as Pointee;
    return true;
  }

  expand(): void {
    this.memory.check(this.block, this.target.usedSize(this.count));
    this.target.expand(this, this.block, this.count);
  }

  /** Returns those of `blocks` that these pointers own, without going through another of them or a counted value. */
  find(blocks: ReadonlySet<number>): Set<number> {
    const walk = new PointerStack(this.memory);
    walk.#stack = this.#stack.slice();
    const found = new Set<number>();
    const guard = new CycleGuard(this.memory);
    while (found.size < blocks.size && walk.next()) {
      guard.step();
      if (walk.target.ownership !== "owned") continue;
      if (blocks.has(walk.block)) found.add(walk.block);
      else walk.expand();
    }
    return found;
  }
}

/** Frees all that the pointers own, except the blocks that have been `moved` elsewhere. */
export function drop(scope: Scope, pointers: PointerStack, moved: ReadonlyMap<number, unknown> | null = null): void {
  const { memory } = scope;
  if (!pointers.isEmpty) scope.revision++;
  while (pointers.next()) {
    const { target, block } = pointers;
    if (target.ownership !== "owned") release(scope, pointers);
    else if (moved === null || !moved.has(block)) {
      pointers.expand();
      memory.free(block);
    }
  }
}

function release({ memory, rcTracker }: Scope, pointers: PointerStack): void {
  const { target, block } = pointers;
  const counter = block + (target.ownership === "strong" ? STRONG : WEAK);
  memory.check(block, COUNTS_SIZE);
  const count = memory.u32(counter);
  if (count === 0) throw memory.corrupt("a counted value has more references than it counts");
  memory.setU32(counter, count - 1);
  if (count > 1 || memory.u32(block + STRONG) > 0) return;
  const staysWhole = target.ownership === "strong" && rcTracker?.noteLastRelease(block);
  if (target.ownership === "strong") pointers.expand();
  if (memory.u32(block + WEAK) === 0) return memory.free(block);
  // Only the counts stay, for the weak references to look at.
  if (!staysWhole) memory.resize(block, COUNTS_SIZE, COUNTS_SIZE);
  memory.invalidate(block);
}

export function pointersOf(scope: Scope, type: StoredType, at: number): PointerStack {
  const pointers = new PointerStack(scope.memory);
  scope.memory.check(at, type.size);
  type.addPointers(pointers, at);
  return pointers;
}
