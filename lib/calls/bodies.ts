// Inputs, results and thrown errors, on their way into and out of a call. zig/src/abi/services.zig has the convention.

import { describe } from "../arguments.ts";
import { BytesView } from "../bytes/view.ts";
import { decodeValue, encodeValue } from "../encoding/mod.ts";
import { ShmError } from "../errors.ts";
import { native, reply } from "../ffi/native.ts";
import { CALL_INPUT_SIZE, Reply } from "../ffi/symbols.ts";
import type { Attachment } from "../segment/attachment.ts";
import { Block } from "../segment/block.ts";
import type { Segment } from "../segment/segment.ts";
import { type EncodedValue, OutgoingMessage, type Part, readMessage, releaseParts } from "../values/message.ts";

/** Native calls write small bodies here. */
export const target: Uint8Array = new Uint8Array(CALL_INPUT_SIZE);
/** Views of the start of `target`, by length, because making one costs as much as decoding a small value. */
const starts: (Uint8Array | undefined)[] = new Array(CALL_INPUT_SIZE + 1).fill(undefined);
/** How many causes of an error are rescued, if it cannot be sent as it is. */
const CAUSE_DEPTH_MAX = 8;

/**
 * The `size` argument for a value, beside its `body`. If the value has parts, they are moved into a message. Pass the
 * result to `discardBody` if the native call then fails.
 */
export function sizeArgument(segment: Segment, encoded: EncodedValue, action: string): number {
  if (encoded.parts === null) return encoded.body.length;
  const message = new OutgoingMessage(segment, encoded, action);
  const { reference } = message;
  // The parts are released before the peer hears of them, so that it alone decides when they are free.
  message.markSent();
  return reference;
}

export function discardBody(attachment: Attachment, size: number): void {
  if (size < 0) native.shm_release(attachment.id, size);
}

/** Whether the body that a native call has just returned is a message, which may have parts. */
export function isMessage(): boolean {
  return reply[Reply.size] < 0;
}

/** The value that a native call has just returned. Its parts are added to `parts`, or released if this throws. */
export function readBody(segment: Segment, attachment: Attachment, parts?: Part[]): unknown {
  const size = reply[Reply.size];
  if (size >= 0) return decodeValue(starts[size] ??= target.subarray(0, size));
  parts ??= [];
  try {
    return readMessage(segment, attachment, reply[Reply.cursor], parts);
  } catch (error) {
    releaseParts(parts);
    throw error;
  }
}

/** Releases the Blocks and views in a result that cannot be sent, since nobody else has them. It runs no getter. */
export function releaseWithin(result: unknown): void {
  const seen = new Set<unknown>([result]);
  for (const value of seen) {
    if (typeof value !== "object" || value === null || ArrayBuffer.isView(value)) continue;
    if (value instanceof Block || value instanceof BytesView) value.release();
    else if (value instanceof Map || value instanceof Set) value.forEach((item, key) => seen.add(item).add(key));
    else if (Array.isArray(value) || [null, Object.prototype].includes(Object.getPrototypeOf(value))) {
      for (const field of Object.values(Object.getOwnPropertyDescriptors(value))) seen.add(field.value);
    }
  }
}

/** The bytes of whatever a handler threw. What cannot be encoded is left out, so that the rest still arrives. */
export function encodeThrown(thrown: unknown): Uint8Array {
  try {
    return encodeValue(portable(thrown, 0));
  } catch {
    return encodeValue(new Error("The handler threw something that can be neither sent nor described"));
  }
}

function portable(thrown: unknown, depth: number): unknown {
  if (!inheritsCode(thrown, depth) && isValue(thrown)) return thrown;
  if (typeof thrown === "object" && thrown !== null && Object.getPrototypeOf(thrown) === Object.prototype) {
    return Object.fromEntries(Object.entries(thrown).filter(([, value]) => isValue(value)));
  }
  if (!(thrown instanceof Error)) return new Error(`The handler threw ${describe(thrown)}, which cannot be sent`);
  const type = [TypeError, RangeError, SyntaxError, ReferenceError].find((type) => thrown instanceof type) ?? Error;
  const hasCause = "cause" in thrown && depth < CAUSE_DEPTH_MAX;
  const copy = new type(String(thrown.message), hasCause ? { cause: portable(thrown.cause, depth + 1) } : undefined);
  for (const key of new Set(["name", "stack", "code", ...Object.keys(thrown)])) {
    const value = Reflect.get(thrown, key);
    if (key === "cause" || !(key in thrown) || !isValue(value)) continue;
    const enumerable = key !== "name" && key !== "stack";
    Object.defineProperty(copy, key, { value, enumerable, writable: true, configurable: true });
  }
  return copy;
}

/** Whether an error or one of its causes has a code that the encoding would miss, as a DOMException does. */
function inheritsCode(thrown: unknown, depth: number): boolean {
  if (!(thrown instanceof Error) || depth > CAUSE_DEPTH_MAX) return false;
  return ("code" in thrown && !Object.hasOwn(thrown, "code")) || inheritsCode(thrown.cause, depth + 1);
}

function isValue(value: unknown): boolean {
  try {
    encodeValue(value);
    return true;
  } catch {
    return false;
  }
}

/** What a caller throws for a decoded error. The encoding knows only the language's own classes. */
export function revive(thrown: unknown): unknown {
  if (thrown instanceof Error && thrown.name === "ShmError") Object.setPrototypeOf(thrown, ShmError.prototype);
  return thrown;
}
