// `Store.verify`. The native library checks the pages and blocks, and this file that the root accounts for each block.

import { ShmError } from "../../errors.ts";
import { native } from "../../ffi/native.ts";
import { StoreBlockKind, StoreHead } from "../../ffi/symbols.ts";
import { COUNTS_SIZE, PointerStack, STRONG, WEAK } from "../assignment/pointer_stack.ts";
import type { Scope } from "../references/scope.ts";
import type { Connection } from "../transactions/connection.ts";

/** The blocks that no pointer in a value leads to: the root's and the schema's. */
const OWN_BLOCKS = 2;

export function verify(connection: Connection): string[] {
  try {
    return connection.read((scope) => findProblems(connection, scope), true);
  } catch (error) {
    if (error instanceof ShmError && error.code === "CORRUPT") {
      return [error.message];
    }
    throw error;
  }
}

function findProblems(connection: Connection, scope: Scope): string[] {
  const { memory } = connection;
  const blockCount = memory.ok(native.shm_store_audit(connection.id));
  connection.rootIn(scope);
  const pointers = new PointerStack(memory, true);
  memory.check(memory.u32(StoreHead.root), connection.root.size);
  connection.root.addPointers(pointers, memory.u32(StoreHead.root));
  /** A bit for each offset at which a block can start. */
  const seen = new Uint8Array(Math.ceil(memory.u32(StoreHead.top) / 64));
  /** For counted blocks, the references that have not been met yet. */
  const missing = new Map<number, { strong: number; weak: number }>();
  let reached = OWN_BLOCKS;
  while (pointers.next()) {
    const { target, block, count } = pointers;
    if (memory.ok(native.shm_store_block_size(connection.id, block, StoreBlockKind.typed)) < target.usedSize(count)) {
      return [`the block at ${block} is too small for its value`];
    }
    const isNew = (seen[block >>> 6] >> (block >>> 3 & 7) & 1) === 0;
    seen[block >>> 6] |= 1 << (block >>> 3 & 7);
    if (isNew) reached++;
    if (target.ownership === "owned") {
      if (!isNew) return [`the block at ${block} has two owners`];
      pointers.expand();
      continue;
    }
    memory.check(block, COUNTS_SIZE);
    const strong = memory.u32(block + STRONG);
    const left = isNew ? { strong, weak: memory.u32(block + WEAK) } : missing.get(block);
    if (left === undefined || left[target.ownership] === 0) {
      return [`the block at ${block} has more references than it counts`];
    }
    if (target.ownership === "strong" && left.strong === strong) pointers.expand();
    left[target.ownership]--;
    if (left.strong + left.weak > 0) missing.set(block, left);
    else missing.delete(block);
  }
  const problems: string[] = [];
  if (reached !== blockCount) {
    problems.push(`${blockCount - reached} blocks cannot be reached from the root, as when t.rc values form a cycle`);
  }
  if (missing.size > 0) {
    problems.push(`${missing.size} counted values have references that cannot be reached from the root`);
  }
  return problems;
}
