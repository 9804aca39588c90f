// Checks the arguments that callers pass. No value is wrapped, truncated or coerced: misuse throws.

import { quote } from "./errors.ts";
import { NAME_LENGTH_MAX } from "./ffi/symbols.ts";

export const encoder: TextEncoder = new TextEncoder();
/** Keeps a leading byte-order mark, so that text comes back exactly as it went in. */
export const decoder: TextDecoder = new TextDecoder("utf-8", { ignoreBOM: true });

const decoding = new Uint8Array(1 << 16);

/**
 * Decodes a copy of bytes that a peer may be writing. Decoding in place is unsafe: both runtimes measure the text and
 * then read it again, and write past the end of the string if it has grown meanwhile.
 */
export function decodeShared(bytes: Uint8Array): string {
  if (bytes.length > decoding.length) return decoder.decode(new Uint8Array(bytes));
  decoding.set(bytes);
  return decoder.decode(new Uint8Array(decoding.buffer, 0, bytes.length));
}

export function describe(value: unknown): string {
  switch (typeof value) {
    case "string":
      return quote(value.length > 40 ? `${value.slice(0, 40)}...` : value);
    case "object":
      return value === null ? "null" : "an object";
    case "function":
    case "symbol":
      return `a ${typeof value}`;
    default:
      return typeof value === "bigint" ? `${value}n` : String(value);
  }
}

export function wrongType(name: string, expected: string, value: unknown): TypeError {
  return new TypeError(`${name} must be ${expected}, but is ${describe(value)}`);
}

export function checkInteger(name: string, value: number, min: number, max: number): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value + 0;
  throw notInteger(name, value, min, max);
}

function notInteger(name: string, value: unknown, min: number, max: number): Error {
  if (typeof value !== "number") return wrongType(name, "a number", value);
  return new RangeError(`${name} must be an integer from ${min} to ${max}, but is ${value}`);
}

/** Accepts 0, because `raw.alloc` returns that when the segment is full. Using it then gives `STALE_HANDLE`. */
export function checkHandle(handle: number): void {
  if (!Number.isSafeInteger(handle) || handle < 0) throw notInteger("handle", handle, 1, Number.MAX_SAFE_INTEGER);
}

export function checkBoolean(name: string, value: boolean | undefined): boolean | undefined {
  if (value === undefined || typeof value === "boolean") return value;
  throw wrongType(name, "a boolean", value);
}

/** Checks a number of milliseconds, which may be fractional. Returns `Infinity` if it is left out. */
export function checkDuration(name: string, value: number | undefined): number {
  if (value === undefined) return Infinity;
  if (typeof value !== "number") throw wrongType(name, "a number", value);
  if (!(value >= 0)) throw new RangeError(`${name} must be 0 or more milliseconds, but is ${value}`);
  return value;
}

export function checkPromise(name: string, value: Promise<unknown>): void {
  if (typeof value?.then !== "function") throw wrongType(name, "a promise", value);
}

/** The least magnitude that rounds to infinity as a 32-bit float. */
export const F32_OVERFLOW: number = 2 ** 128 - 2 ** 103;

/** The built-in getters, which neither a subclass nor another realm can mislead. */
const TYPED_ARRAY = Object.getPrototypeOf(Uint8Array.prototype);
const tagOf = Object.getOwnPropertyDescriptor(TYPED_ARRAY, Symbol.toStringTag)!.get!;
const trueLength = Object.getOwnPropertyDescriptor(TYPED_ARRAY, "length")!.get!;

export function lengthOf(bytes: Uint8Array): number {
  return trueLength.call(bytes);
}

export function isBytes(value: unknown): value is Uint8Array {
  // Only an array from another realm needs the tag, which is slow to get in Bun. An array of wider elements with a
  // forged prototype passes too. That is safe, because its length is less than its size in bytes.
  return ArrayBuffer.isView(value) && (value instanceof Uint8Array || tagOf.call(value) === "Uint8Array");
}

export function checkBytes(name: string, value: Uint8Array): Uint8Array {
  if (isBytes(value)) return value;
  throw wrongType(name, "a Uint8Array", value);
}

/** Bytes to copy: those that any typed array or DataView shows, or all of an ArrayBuffer or SharedArrayBuffer. */
export type BinaryData = ArrayBufferView | ArrayBufferLike;

/** The bytes of binary data, with no copy. Null for any other value. */
export function asBytes(value: unknown): Uint8Array | null {
  if (isBytes(value)) return value;
  return typeof value === "object" && value !== null ? viewBytes(value) : null;
}

/** As `asBytes`, but throws. `others` lists what else the caller takes, as in "a string, a Block". */
export function checkData(name: string, value: unknown, others = ""): Uint8Array {
  const bytes = asBytes(value);
  if (bytes === null) throw notData(name, value, others);
  return bytes;
}

export function notData(name: string, value: unknown, others = ""): TypeError {
  return wrongType(
    name,
    `${others && `${others}, `}a Uint8Array or other typed array, a DataView or an ArrayBuffer`,
    value,
  );
}

function viewBytes(value: object): Uint8Array | null {
  if (!ArrayBuffer.isView(value)) return isBuffer(value) ? new Uint8Array(value) : null;
  const isArray = tagOf.call(value) !== undefined;
  // A struct's view can be a DataView underneath. It lacks DataView's methods, and must not pass as binary data.
  if (!isArray && !("getUint8" in value)) return null;
  const builtIn = isArray ? TYPED_ARRAY : DataView.prototype;
  const buffer: ArrayBufferLike = Reflect.get(builtIn, "buffer", value);
  return new Uint8Array(buffer, Reflect.get(builtIn, "byteOffset", value), Reflect.get(builtIn, "byteLength", value));
}

/** Asks the built-in `byteLength` getter, which throws for anything but a real buffer, from whichever realm. */
function isBuffer(value: object): value is ArrayBufferLike {
  const tag = (value as { [Symbol.toStringTag]?: unknown })[Symbol.toStringTag];
  if (tag !== "ArrayBuffer" && tag !== "SharedArrayBuffer") return false;
  try {
    return Reflect.get(globalThis[tag].prototype, "byteLength", value) >= 0;
  } catch {
    return false;
  }
}

export function encodeName(name: string, label = "name"): Uint8Array {
  if (typeof name !== "string") throw wrongType(label, "a string", name);
  const bytes = name.length <= NAME_LENGTH_MAX ? encoder.encode(name) : null;
  if (bytes === null || bytes.length === 0 || bytes.length > NAME_LENGTH_MAX) {
    throw new RangeError(`${label} must be 1 to ${NAME_LENGTH_MAX} bytes of UTF-8, but is ${describe(name)}`);
  }
  // Encoding turns every lone surrogate into U+FFFD, and so two names into one.
  if (!name.isWellFormed()) throw wrongType(label, "text without lone surrogates", name);
  return bytes;
}
