// Reads from and writes to files and sockets, through the objects or functions that the user passes in.

import { describe, wrongType } from "../arguments.ts";
import { ShmError } from "../errors.ts";
import type { BytesView } from "./view.ts";

/** How many bytes a read gave: 0 or `null` at the end. */
export type BytesReadResult = number | null | { bytesRead: number };

/**
 * Something to read from: a `Deno.FsFile`, a `Deno.Conn`, a `FileHandle` of `node:fs`, or a function. It fills the
 * array that it is given, and must not use it after it has returned its result.
 */
export type BytesSource =
  | { read(bytes: Uint8Array): BytesReadResult | Promise<BytesReadResult> }
  | ((bytes: Uint8Array) => BytesReadResult | Promise<BytesReadResult>);

/** How many bytes a write took. It may be fewer than it was given. */
export type BytesWriteResult = number | { bytesWritten: number };

/**
 * Something to write to: a `Deno.FsFile`, a `Deno.Conn`, a `FileHandle` of `node:fs`, or a function. It must not use
 * the arrays that it is given after it has returned its result.
 */
export type BytesSink =
  | { writev(slices: Uint8Array[]): BytesWriteResult | Promise<BytesWriteResult> }
  | { write(bytes: Uint8Array): BytesWriteResult | Promise<BytesWriteResult> }
  | ((bytes: Uint8Array) => BytesWriteResult | Promise<BytesWriteResult>);

/** Linux's IOV_MAX. */
const SLICES_PER_WRITE_MAX = 1024;

/** Streams are refused: their methods have the same names, but go on using an array after they have returned. */
function isStream(value: object): boolean {
  return "pipe" in value || "releaseLock" in value || "getReader" in value || "getWriter" in value;
}

function isObject(value: unknown): value is object {
  return typeof value === "object" && value !== null;
}

export function readerOf(source: BytesSource): (bytes: Uint8Array) => Promise<number> {
  const usable = typeof source === "function" ||
    (isObject(source) && typeof source.read === "function" && !isStream(source));
  if (!usable) throw wrongType("source", "a function, or a file or socket with read() that is not a stream", source);
  return async (bytes) => {
    // The length is read first, because the source may detach the array.
    const { length } = bytes;
    const result = await (typeof source === "function" ? source(bytes) : source.read(bytes));
    return result === null ? 0 : checkCount("read", isObject(result) ? result.bytesRead : result, length);
  };
}

export interface Writer {
  readonly sliceCountMax: number;
  write(slices: Uint8Array[]): BytesWriteResult | Promise<BytesWriteResult>;
}

export function writerOf(sink: BytesSink): Writer {
  if (typeof sink === "function") return { sliceCountMax: 1, write: (slices) => sink(slices[0]) };
  if (isObject(sink) && !isStream(sink)) {
    if ("writev" in sink && typeof sink.writev === "function") {
      return { sliceCountMax: SLICES_PER_WRITE_MAX, write: (slices) => sink.writev(slices) };
    }
    if ("write" in sink && typeof sink.write === "function") {
      return { sliceCountMax: 1, write: (slices) => sink.write(slices[0]) };
    }
  }
  throw wrongType("sink", "a function, or a file or socket with write() that is not a stream", sink);
}

/** Writes all of the view, and releases it even if a write fails. */
export async function writeAll(view: BytesView, writer: Writer): Promise<number> {
  const total = view.length;
  try {
    while (view.length > 0) view.advance(await writeOnce(view, writer));
    return total;
  } finally {
    view.release();
  }
}

async function writeOnce(view: BytesView, { sliceCountMax, write }: Writer): Promise<number> {
  const slices = view.slices(sliceCountMax);
  const length = slices.reduce((sum, slice) => sum + slice.length, 0);
  using batch = view.range(0, length);
  // The write starts a moment later, when the hold is in place.
  const result = await batch.holdUntil(Promise.resolve(slices).then(write));
  const count = checkCount("write", isObject(result) ? result.bytesWritten : result, length);
  if (count > 0) return count;
  throw new ShmError("IO", `Cannot write ${view.length} more bytes: the sink took none. It must wait until it can`);
}

function checkCount(call: string, count: number, max: number): number {
  if (Number.isInteger(count) && count >= 0 && count <= max) return count;
  const kind = typeof count === "number" ? RangeError : TypeError;
  throw new kind(`A ${call} of ${max} bytes must answer with a count from 0 to ${max}, but gave ${describe(count)}`);
}
