// Converts a cache's keys to and from the form that native code takes.

import { decoder, encoder, isBytes, lengthOf, wrongType } from "../arguments.ts";
import { scratchKey } from "../ffi/scratch.ts";
import { KeyForm } from "../ffi/symbols.ts";

/** A string and its UTF-8 bytes are the same key. Up to 64 KiB. */
export type CacheKey = string | Uint8Array;

const KEY_LENGTH_MAX = 1 << 16;
const FORM_SHIFT = 24;
const LENGTH_MASK = (1 << FORM_SHIFT) - 1;
/** Up to this length a loop beats a call into the runtime. */
const SHORT = 48;

/**
 * Writes a key into the scratch buffer and returns its shape: its length and `KeyForm` packed into one number. No user
 * code may run before the native call, because it could overwrite the buffer.
 */
export function stageKey(key: CacheKey): number {
  if (typeof key !== "string" || key.length > SHORT) return stageAnyKey(key);
  let all = 0;
  for (let index = 0; index < key.length; index++) all |= scratchKey[index] = key.charCodeAt(index);
  return all < 0x80 ? key.length | KeyForm.text << FORM_SHIFT : stageAnyKey(key);
}

function stageAnyKey(key: CacheKey): number {
  if (isBytes(key)) {
    const length = checkLength(lengthOf(key));
    if (length > 0) scratchKey.set(key);
    return length | KeyForm.bytes << FORM_SHIFT;
  }
  if (typeof key !== "string") throw wrongType("key", "a string or a Uint8Array", key);
  checkLength(key.length);
  const length = checkLength(encoder.encodeInto(key, scratchKey).written);
  if (key.isWellFormed()) return length | KeyForm.text << FORM_SHIFT;
  // UTF-8 would turn every lone surrogate into U+FFFD, and so two keys into one.
  const units = new Uint16Array(scratchKey.buffer);
  for (let index = 0; index < key.length; index++) units[index] = key.charCodeAt(index);
  return 2 * key.length | KeyForm.utf16 << FORM_SHIFT;
}

function checkLength(length: number): number {
  if (length <= KEY_LENGTH_MAX) return length;
  throw new RangeError(`key must be at most ${KEY_LENGTH_MAX} bytes, but is ${length} or more. Use its hash`);
}

function fromCodes(codes: Uint8Array | Uint16Array): string {
  let text = "";
  for (let start = 0; start < codes.length; start += 4096) {
    text += String.fromCharCode(...codes.subarray(start, start + 4096));
  }
  return text;
}

/** A string that is equal for equal keys, whatever their type. */
export function identify(key: CacheKey): string {
  const shape = stageKey(key);
  return Number(shape >>> FORM_SHIFT === KeyForm.utf16) + fromCodes(scratchKey.subarray(0, shape & LENGTH_MASK));
}

/** The keys in a native listing, each of the type it was last set with. */
export function* readKeys(listing: Uint8Array): Generator<CacheKey> {
  const data = new DataView(listing.buffer);
  for (let at = 0; at < listing.length;) {
    const shape = data.getUint32(at, true);
    const bytes = listing.subarray(at + 4, at += 4 + (shape & LENGTH_MASK));
    const form = shape >>> FORM_SHIFT;
    if (form === KeyForm.text) yield decoder.decode(bytes);
    else if (form === KeyForm.utf16) yield fromCodes(new Uint16Array(bytes.slice().buffer, 0, bytes.length >> 1));
    else yield bytes.slice();
  }
}
