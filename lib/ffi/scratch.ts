// The scratch buffer: memory of this thread whose address native code has been given. Small arguments go through it,
// because passing a buffer costs as much as two more calls. Its contents last for only one call.

import { native } from "./native.ts";
import { SCRATCH_SIZE, SCRATCH_VALUE_OFFSET } from "./symbols.ts";

/** No runtime moves an ArrayBuffer of this size, or touches it before it is used. */
const buffer = new ArrayBuffer(SCRATCH_SIZE);

export const scratchKey: Uint8Array<ArrayBuffer> = new Uint8Array(buffer, 0, SCRATCH_VALUE_OFFSET);
export const scratchValue: Uint8Array<ArrayBuffer> = new Uint8Array(buffer, SCRATCH_VALUE_OFFSET);
export const scratchData: DataView = new DataView(buffer, SCRATCH_VALUE_OFFSET);

/** Views are cached up to this length, because making one would take much of a read's time. */
const CACHED_LENGTH_MAX = 1024;
const starts = new Array<Uint8Array<ArrayBuffer> | undefined>(CACHED_LENGTH_MAX + 1).fill(undefined);

/** A view of the first bytes of `scratchValue`. */
export function scratchStart(length: number): Uint8Array<ArrayBuffer> {
  if (length > CACHED_LENGTH_MAX) return scratchValue.subarray(0, length);
  return starts[length] ??= scratchValue.subarray(0, length);
}

/** Call before the attachment first uses the scratch. */
export function lendScratch(id: number): void {
  native.shm_lend_scratch(id, scratchKey);
}
