// Encodes and decodes the bytes of text, blobs and map keys.

import { checkData, decoder, encoder, lengthOf, wrongType } from "../../arguments.ts";
import type { Memory } from "./memory.ts";

/** Up to this length a loop beats a call into the runtime. */
export const SHORT_TEXT = 32;

/** The result of the last encoding, valid until the next. One shared object saves an allocation for each string. */
export const encoded: { bytes: Uint8Array; length: number } = { bytes: new Uint8Array(0), length: 0 };
export const encodingScratch = new Uint8Array(3 * 1024);

/** Leaves the UTF-8 of a text in `encoded`. */
export function encodeText(text: unknown, name: string): void {
  if (typeof text !== "string") throw wrongType(name, "a string", text);
  let { length } = text;
  let bytes = encodingScratch;
  let ascii = 0;
  if (length <= SHORT_TEXT) {
    for (let code; ascii < length && (code = text.charCodeAt(ascii)) < 0x80; ascii++) encodingScratch[ascii] = code;
  }
  if (ascii < length) {
    if (!text.isWellFormed()) throw wrongType(name, "text without lone surrogates", text);
    if (length * 3 <= encodingScratch.length) length = encoder.encodeInto(text, encodingScratch).written;
    else length = (bytes = encoder.encode(text)).length;
  }
  encoded.bytes = bytes;
  encoded.length = length;
}

export function encodeBlob(value: unknown, name: string): void {
  const bytes = checkData(name, value);
  encoded.bytes = bytes;
  encoded.length = lengthOf(bytes);
}

/** Drops the last result, so that a large value can be garbage-collected. */
export function forgetEncoded(): void {
  encoded.bytes = encodingScratch;
}

export function readText(memory: Memory, at: number, length: number): string {
  if (length === 0) return "";
  memory.check(at, length);
  const { bytes } = memory;
  if (length <= SHORT_TEXT) {
    let text = "";
    for (let index = 0; index < length && bytes[at + index] < 0x80; index++) {
      text += String.fromCharCode(bytes[at + index]);
    }
    if (text.length === length) return text;
  }
  return decoder.decode(bytes.subarray(at, at + length));
}
