// Finding bytes in a sequence that is seen one span at a time.

import { encoder, isBytes, wrongType } from "../arguments.ts";
import type { Visitor } from "./spans.ts";

/** Below this many bytes a loop is faster than making the subarray that `indexOf` needs. */
const LOOP_LENGTH_MAX = 32;

/**
 * Where the needle, which is not empty, first starts in what `walk` shows, or -1. This is the search
 * of Knuth, Morris and Pratt: it never steps back, so no input makes it slower than linear.
 */
export function findBytes(needle: Uint8Array, walk: (visit: Visitor) => void): number {
  const fallbacks = fallbacksOf(needle);
  let matched = 0;
  let passed = 0;
  walk((chunk, start, end) => {
    const bytes = chunk.bytes();
    let bounded: Uint8Array | undefined;
    let index = start;
    for (let misses = 0; index < end && matched < needle.length; index++) {
      if (misses > LOOP_LENGTH_MAX) {
        index = (bounded ??= chunk.slice(0, end)).indexOf(needle[0], index);
        if (index < 0) break;
      }
      const byte = bytes[index];
      while (matched > 0 && needle[matched] !== byte) matched = fallbacks[matched - 1];
      if (needle[matched] === byte) matched++;
      misses = matched === 0 ? misses + 1 : 0;
    }
    passed += (index < 0 ? end : index) - start;
    return matched === needle.length;
  });
  return matched === needle.length ? passed - matched : -1;
}

/** For each prefix, the length of the longest shorter prefix that it ends with. */
function fallbacksOf(needle: Uint8Array): Uint32Array {
  const fallbacks = new Uint32Array(needle.length);
  for (let index = 1, length = 0; index < needle.length; index++) {
    while (length > 0 && needle[index] !== needle[length]) length = fallbacks[length - 1];
    if (needle[index] === needle[length]) length++;
    fallbacks[index] = length;
  }
  return fallbacks;
}

export function sameBytes(left: Uint8Array, start: number, end: number, right: Uint8Array, offset: number): boolean {
  for (let index = start; index < end; index++) if (left[index] !== right[offset++]) return false;
  return true;
}

/** The bytes of an argument that is to be searched for or compared. Callers handle a BytesView themselves. */
export function bytesOf(name: string, value: Uint8Array | string): Uint8Array {
  if (typeof value === "string") return encoder.encode(value);
  if (isBytes(value)) return value;
  throw wrongType(name, "a BytesView, a Uint8Array or a string", value);
}
