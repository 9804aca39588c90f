// `Segment.lookupOrCreate`. A block gets its name only once it is filled, so a filler that dies leaves nothing behind.

import { asBytes, checkInteger, wrongType } from "../arguments.ts";
import { contradiction, quote, ShmError } from "../errors.ts";
import { BLOCK_SIZE_MAX } from "../ffi/symbols.ts";
import { Operation } from "../waiting/operation.ts";
import { checkWaitOptions, PLAIN_FORMS, type WaitOptions } from "../waiting/options.ts";
import { timeslice } from "../waiting/timeslice.ts";
import type { Attachment } from "./attachment.ts";
import { Block } from "./block.ts";
import { NamedLockRequest } from "./named_lock.ts";
import type { Segment } from "./segment.ts";

export async function lookupOrCreate(
  segment: Segment,
  attachment: Attachment,
  name: string,
  size: number,
  fill: (block: Block) => unknown,
  options: WaitOptions | undefined,
): Promise<Block> {
  checkInteger("size", size, 0, BLOCK_SIZE_MAX);
  if (typeof fill !== "function") throw wrongType("fill", "a function", fill);
  checkWaitOptions(options);
  const found = lookupSized(segment, name, size);
  if (found !== null) return timeslice.resolve(found);
  const lock = new Operation(PLAIN_FORMS, () => new NamedLockRequest(attachment, name, "fill"));
  const guard = await lock.promise(undefined, options);
  try {
    return lookupSized(segment, name, size) ?? await create(segment, name, size, fill);
  } finally {
    guard.release();
  }
}

function lookupSized(segment: Segment, name: string, size: number): Block | null {
  const found = segment.lookup(name);
  if (found === null || found.size === size) return found;
  found.release();
  throw contradiction(`look up ${quote(name)}`, "size", size, found.size);
}

async function create(segment: Segment, name: string, size: number, fill: (block: Block) => unknown): Promise<Block> {
  const block = segment.alloc(size);
  try {
    await runFill(block, name, fill);
    // `publish` takes no lock, so someone may have used it meanwhile. Everyone must then get that block.
    while (!tryPublish(segment, name, block)) {
      const found = lookupSized(segment, name, size);
      if (found === null) continue;
      block.release();
      return found;
    }
    return block;
  } catch (error) {
    block.release();
    throw error;
  }
}

/** `fill` gets a slice, so that it may release that, and cannot shrink the block. */
async function runFill(block: Block, name: string, fill: (block: Block) => unknown): Promise<void> {
  const slice = block.slice();
  try {
    const { buffer } = slice.bytes;
    // The hold keeps the memory for I/O that is in flight, should the segment be closed.
    const result = await block.holdUntil(Promise.try(fill, slice));
    const lost = contentsIn(result, block, buffer) ?? unwrittenIn(result, block, fill);
    const action = `Cannot create ${quote(name)}`;
    if (lost !== null) {
      throw new TypeError(
        `${action}: fill returned ${lost}, which would be lost. Copy the data in with block.bytes.set(), and return nothing`,
      );
    }
    if (slice.size !== block.size) {
      throw new RangeError(`${action}: fill truncated the block, but everyone expects ${block.size} bytes`);
    }
  } finally {
    slice.release();
  }
}

/** Describes a result of `fill` that looks as if it was meant to become the block's contents. Null for any other. */
function contentsIn(result: unknown, block: Block, buffer: ArrayBuffer): string | null {
  if (typeof result === "string") return result === "" ? null : "a string";
  if (result instanceof Block) return result.handle === block.handle ? null : "another block";
  const bytes = asBytes(result);
  return bytes === null || bytes.length === 0 || bytes.buffer === buffer ? null : "bytes";
}

/**
 * As `contentsIn`, for other objects. Those that a write returns, such as `{ bytesRead }`, are no contents, so this asks
 * for more: the block is still empty, and either `fill` does not take it or the result is a body.
 */
function unwrittenIn(result: unknown, block: Block, fill: (block: Block) => unknown): string | null {
  if (typeof result !== "object" || result === null || result instanceof Block || asBytes(result) !== null) return null;
  const isMeant = fill.length === 0 || ["arrayBuffer", "getReader"].some((name) => name in result);
  if (!isMeant || block.bytes.some((byte) => byte !== 0)) return null;
  return Array.isArray(result) ? "an array" : "an object";
}

function tryPublish(segment: Segment, name: string, block: Block): boolean {
  try {
    segment.publish(name, block, { replace: false });
    return true;
  } catch (error) {
    if (error instanceof ShmError && error.code === "ALREADY_EXISTS") return false;
    throw error;
  }
}
