// Reads, writes and checks strings and byte arrays of a fixed length.

import { asBytes, decodeShared, describe, encoder, notData, wrongType } from "../arguments.ts";

/** Up to this length a loop beats a call into the runtime. */
const SHORT = 32;

export function bytesAt(data: DataView, offset: number, length: number): Uint8Array<ArrayBuffer> {
  return new Uint8Array(data.buffer as ArrayBuffer, data.byteOffset + offset, length);
}

export function readString(data: DataView, offset: number, length: number): string {
  let text = "";
  for (let index = 0; index < SHORT; index++) {
    const code = index < length ? data.getUint8(offset + index) : 0;
    if (code === 0) return text;
    if (code > 0x7f) break;
    text += String.fromCharCode(code);
  }
  const bytes = bytesAt(data, offset, length);
  const end = bytes.indexOf(0);
  return decodeShared(end < 0 ? bytes : bytes.subarray(0, end));
}

function isShortAscii(text: string): boolean {
  for (let index = 0; index < text.length; index++) {
    if ((text.charCodeAt(index) - 1) >>> 0 >= 0x7f || index === SHORT) return false;
  }
  return true;
}

/** Writes all of the string, or nothing and returns false. */
export function writeString(data: DataView, offset: number, length: number, text: unknown): boolean {
  if (typeof text !== "string" || text.length > length) return false;
  let end = text.length;
  if (isShortAscii(text)) {
    for (let index = 0; index < end; index++) data.setUint8(offset + index, text.charCodeAt(index));
  } else {
    const bytes = encoder.encode(text);
    if (bytes.length > length || text.includes("\0") || !text.isWellFormed()) return false;
    bytesAt(data, offset, length).set(bytes);
    end = bytes.length;
  }
  if (length - end > 2 * SHORT) bytesAt(data, offset, length).fill(0, end);
  else for (; end < length; end++) data.setUint8(offset + end, 0);
  return true;
}

/** Why `writeString` refuses the value, or null. */
export function stringMisfit(length: number, name: string, text: unknown): Error | null {
  if (typeof text !== "string") return wrongType(name, "a string", text);
  if (text.length > length || encoder.encode(text).length > length) {
    return new RangeError(`${name} must be at most ${length} bytes of UTF-8, but is ${describe(text)}`);
  }
  if (text.includes("\0")) return new RangeError(`${name} must not contain U+0000, which ends it. Use t.bytes`);
  return text.isWellFormed() ? null : wrongType(name, "text without lone surrogates", text);
}

/** Writes all of the bytes, or nothing and returns false. */
export function writeBytes(data: DataView, offset: number, length: number, value: unknown): boolean {
  const bytes = asBytes(value);
  if (bytes === null || bytes.length !== length) return false;
  bytesAt(data, offset, length).set(bytes);
  return true;
}

/** Why `writeBytes` refuses the value, or null. */
export function bytesMisfit(length: number, name: string, value: unknown): Error | null {
  const bytes = asBytes(value);
  if (bytes === null) return notData(name, value);
  return bytes.length === length ? null : new RangeError(`${name} must be ${length} bytes, but is ${bytes.length}`);
}
