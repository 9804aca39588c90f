// Following what a value owns, and freeing it, without recursion.

import { Budget } from "../file/cycle_guard.ts";
import type { Memory } from "../file/memory.ts";
import type { Scope } from "../references/scope.ts";
import type { Shape } from "../stored_type.ts";
import type { Overwrite } from "./overwrite.ts";

/** A counted block starts with its strong and its weak count. */
export const STRONG = 0;
export const WEAK = 4;
export const COUNTS_SIZE = 8;

/** A kind of block that pointers lead to. `count` is whatever else its pointer knows. */
export interface Target {
  readonly hold: "owned" | "strong" | "weak";
  /** How much of the block is in use. */
  extent(count: number): number;
  /** Adds the pointers that lie in the block. */
  expand(links: Links, block: number, count: number): void;
  /** The pointer is being overwritten, and references to the block's value may yet be assigned. */
  overwritten?(overwrite: Overwrite, block: number): void;
}

/** A stack of pointers that are yet to be followed. */
export class Links {
  readonly memory: Memory;
  /** Whether shapes should check themselves as they are walked. */
  readonly auditing: boolean;
  /** The pointer that `next` took. */
  target!: Target;
  block = 0;
  count = 0;
  #stack: (Target | number)[] = [];

  constructor(memory: Memory, auditing = false) {
    this.memory = memory;
    this.auditing = auditing;
  }

  get isEmpty(): boolean {
    return this.#stack.length === 0;
  }

  add(target: Target, block: number, count: number): void {
    if (block !== 0) this.#stack.push(target, block, count);
  }

  /** Visits the pointers without following them. */
  forEach(visit: (target: Target, block: number) => void): void {
    const stack = this.#stack;
    for (let index = 0; index < stack.length; index += 3) visit(stack[index] as Target, stack[index + 1] as number);
  }

  next(): boolean {
    if (this.#stack.length === 0) return false;
    this.count = this.#stack.pop() as number;
    this.block = this.#stack.pop() as number;
    this.target = this.#stack.pop() as Target;
    return true;
  }

  expand(): void {
    this.memory.check(this.block, this.target.extent(this.count));
    this.target.expand(this, this.block, this.count);
  }

  /** Which of the blocks are owned, and not by way of one another or of a counted reference. */
  find(blocks: ReadonlySet<number>): Set<number> {
    const walk = new Links(this.memory);
    walk.#stack = this.#stack.slice();
    const found = new Set<number>();
    const budget = new Budget(this.memory);
    while (found.size < blocks.size && walk.next()) {
      budget.spend();
      if (walk.target.hold !== "owned") continue;
      if (blocks.has(walk.block)) found.add(walk.block);
      else walk.expand();
    }
    return found;
  }
}

/** Frees all that the links own, but for the blocks that have been `moved` elsewhere. */
export function drop(scope: Scope, links: Links, moved: ReadonlyMap<number, unknown> | null = null): void {
  const { memory } = scope;
  if (!links.isEmpty) scope.clock++;
  while (links.next()) {
    const { target, block } = links;
    if (target.hold !== "owned") release(scope, links);
    else if (moved === null || !moved.has(block)) {
      links.expand();
      memory.free(block);
    }
  }
}

function release({ memory, shares }: Scope, links: Links): void {
  const { target, block } = links;
  const counter = block + (target.hold === "strong" ? STRONG : WEAK);
  memory.check(block, COUNTS_SIZE);
  const count = memory.u32(counter);
  if (count === 0) throw memory.corrupt("a counted value has more references than it counts");
  memory.setU32(counter, count - 1);
  if (count > 1 || memory.u32(block + STRONG) > 0) return;
  const staysWhole = target.hold === "strong" && shares?.dying(block);
  if (target.hold === "strong") links.expand();
  if (memory.u32(block + WEAK) === 0) return memory.free(block);
  // Only the counts stay, for the weak references to look at.
  if (!staysWhole) memory.resize(block, COUNTS_SIZE, COUNTS_SIZE);
  memory.retire(block);
}

export function linksOf(scope: Scope, shape: Shape, at: number): Links {
  const links = new Links(scope.memory);
  scope.memory.check(at, shape.size);
  shape.links(links, at);
  return links;
}
