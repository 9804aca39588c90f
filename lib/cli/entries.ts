// A cache's entries, as `keys` and `inspect` report them.

import { KeyForm } from "../ffi/symbols.ts";
import { fromHex } from "./hex.ts";

export interface EntryReport {
  /** Null for bytes that are not UTF-8. */
  key: string | null;
  /** The key's bytes, as `get --hex` takes them. */
  hex: string;
  size: number;
  /** Milliseconds left, or null if it never expires. */
  ttl: number | null;
  /** The handle of the block that has the value. */
  handle: number;
  /** The numbers of the attachments that have a reference to that block. */
  heldBy: number[];
}

/** A line of the native report. */
export type EntryLine = Omit<EntryReport, "key" | "hex"> & { key: string; form: number };

const strictDecoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

/** Null if the bytes are not UTF-8. */
export function textOf(bytes: Uint8Array): string | null {
  try {
    return strictDecoder.decode(bytes);
  } catch {
    return null;
  }
}

export function entryOf({ key: hex, form, size, ttl, handle, heldBy }: EntryLine): EntryReport {
  const bytes = fromHex(hex);
  const key = form === KeyForm.utf16
    ? Array.from(new Uint16Array(bytes.buffer, 0, bytes.length >> 1), (unit) => String.fromCharCode(unit)).join("")
    : textOf(bytes);
  return { key, hex, size, ttl, handle, heldBy };
}

export function byKey(left: { hex: string }, right: { hex: string }): number {
  return left.hex < right.hex ? -1 : Number(left.hex > right.hex);
}
