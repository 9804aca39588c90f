// Checks a whole store: the library its pages and blocks, and this that the root accounts for them.

import { ShmError } from "../../errors.ts";
import { native } from "../../ffi/native.ts";
import { StoreBlockKind, StoreHead } from "../../ffi/symbols.ts";
import { COUNTS_SIZE, Links, STRONG, WEAK } from "../assignment/pointer_stack.ts";
import type { Scope } from "../references/scope.ts";
import type { Handle } from "../transactions/connection.ts";

/** The root's and the schema's. */
const OWN_BLOCKS = 2;

export function audit(handle: Handle): string[] {
  try {
    return handle.read((scope) => findProblems(handle, scope), true);
  } catch (error) {
    if (error instanceof ShmError && error.code === "CORRUPT") {
      return [error.message];
    }
    throw error;
  }
}

function findProblems(handle: Handle, scope: Scope): string[] {
  const { memory } = handle;
  const blockCount = memory.ok(native.shm_store_audit(handle.id));
  handle.rootIn(scope);
  const links = new Links(memory, true);
  memory.check(memory.u32(StoreHead.root), handle.root.size);
  handle.root.links(links, memory.u32(StoreHead.root));
  /** A bit for each offset at which a block can start. */
  const seen = new Uint8Array(Math.ceil(memory.u32(StoreHead.top) / 64));
  /** For counted blocks, the references that have not been met yet. */
  const missing = new Map<number, { strong: number; weak: number }>();
  let reached = OWN_BLOCKS;
  while (links.next()) {
    const { target, block, count } = links;
    if (memory.ok(native.shm_store_block_size(handle.id, block, StoreBlockKind.typed)) < target.extent(count)) {
      return [`the block at ${block} is too small for its value`];
    }
    const isNew = (seen[block >>> 6] >> (block >>> 3 & 7) & 1) === 0;
    seen[block >>> 6] |= 1 << (block >>> 3 & 7);
    if (isNew) reached++;
    if (target.hold === "owned") {
      if (!isNew) return [`the block at ${block} has two owners`];
      links.expand();
      continue;
    }
    memory.check(block, COUNTS_SIZE);
    const strong = memory.u32(block + STRONG);
    const left = isNew ? { strong, weak: memory.u32(block + WEAK) } : missing.get(block);
    if (left === undefined || left[target.hold] === 0) {
      return [`the block at ${block} has more references than it counts`];
    }
    if (target.hold === "strong" && left.strong === strong) links.expand();
    left[target.hold]--;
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
