// The only code that knows the MessagePack library. It is evaluated when the first value is encoded or decoded.

import type { Tree } from "./format.ts";
import { evaluateMsgpackr } from "./msgpackr.js";

interface Packr {
  /** With `REUSE`, the result is the library's whole buffer, and says where in it the bytes are. */
  pack(tree: Tree, mode: number): Uint8Array & { start: number; end: number };
  unpack(bytes: Uint8Array, end: number): unknown;
  useBuffer(buffer: Uint8Array): void;
}

/** The library's REUSE_BUFFER_MODE and RESET_BUFFER_MODE: every result is written over the one before. */
const REUSE = 512 | 1024;
/** A buffer that has grown beyond this is not kept for the next value. */
const KEPT_SIZE_MAX = 1024 * 1024;
const INITIAL_SIZE = 8192;

let packr: Packr | undefined;
/** The library's present array, and its buffer. Asking an array for that is slow. */
let viewed: Uint8Array | undefined;
let buffer: ArrayBufferLike;

function load(): Packr {
  return new (evaluateMsgpackr({}, {}, undefined).Packr)({
    // Records are the library's own extension, which no other decoder reads.
    useRecords: false,
    variableMapSize: true,
    // Its references could make a cycle of damaged bytes.
    structuredClone: false,
    // Other languages write large whole numbers as 64-bit integers.
    int64AsType: "auto",
  });
}

/** The result is valid until the next call. */
export function pack(tree: Tree): Uint8Array {
  const target = (packr ??= load()).pack(tree, REUSE);
  const { start, end } = target;
  if (target.length > KEPT_SIZE_MAX) {
    packr.useBuffer(new Uint8Array(INITIAL_SIZE));
    return target.subarray(start, end);
  }
  if (target !== viewed) [viewed, buffer] = [target, target.buffer];
  return new Uint8Array(buffer, start, end - start);
}

/** Reads the first `length` bytes. The library keeps a DataView on `bytes`, and its result may point into them. */
export function unpack(bytes: Uint8Array, length: number): unknown {
  return (packr ??= load()).unpack(bytes, length);
}
