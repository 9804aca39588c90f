// `keys` and `get`: looking into a cache without joining its segment.

import { Buffer } from "node:buffer";
import { stdout } from "node:process";
import { encodeName, encoder } from "../arguments.ts";
import { quote, ShmError } from "../errors.ts";
import { load, native, reply } from "../ffi/native.ts";
import { checked } from "../ffi/status.ts";
import { KeyForm, Reply, Status } from "../ffi/symbols.ts";
import { notFound, type Outcome } from "./commands.ts";
import { byKey, entryOf, type EntryReport, textOf } from "./entries.ts";
import { fromHex, toHex } from "./hex.ts";
import { entryTable } from "./screens.ts";
import { linesAbout } from "./survey.ts";
import { showLine } from "./text.ts";

/** The largest value that is printed. Escaping can make it six times as long, and it must still fit in a string. */
const PRINTED_SIZE_MAX = 32 << 20;

/** Turns the statuses that have a meaning of their own here into errors, and passes the others on. */
function explained(status: number, segment: string, cache: string): number {
  const action = `read cache ${quote(cache)} of segment ${quote(segment)}`;
  if (status === Status.NotFound) throw notFound(`find segment ${quote(segment)}`);
  if (status === Status.Removed) {
    throw new ShmError("NOT_FOUND", `Cannot ${action}: there is none. \`shmpool inspect\` lists the caches`);
  }
  if (status !== Status.Borrowed) return status;
  throw new ShmError("TIMEOUT", `Cannot ${action}: an entry is rewritten faster than it can be copied. Try again`);
}

export function keys(segment: string, cache: string): Outcome {
  const cacheName = encodeName(cache, "CACHE");
  const entries: EntryReport[] = linesAbout(segment, "read", (name, length, text, capacity) => {
    const status = native.shm_tool_cache_keys(name, length, cacheName, cacheName.length, text, capacity);
    return explained(status, segment, cache);
  }).map(entryOf).sort(byKey);
  return { data: entries, lines: (width) => entries.length === 0 ? ["No keys."] : entryTable(entries, width) };
}

/** Null if the key is not there. */
function read(segment: string, cache: string, key: Uint8Array, form: number): [Uint8Array, number | null] | null {
  const [name, cacheName] = [encodeName(segment), encodeName(cache, "CACHE")];
  const query = Buffer.concat([cacheName, key]);
  const shape = key.length | form << 24;
  load();
  for (let value = new Uint8Array(1 << 16);; value = new Uint8Array(reply[Reply.size])) {
    const status = native.shm_tool_cache_value(name, name.length, query, cacheName.length, shape, value, value.length);
    if (checked(explained(status, segment, cache), `read segment ${quote(segment)}`) === 0) return null;
    const [size, ttl] = [reply[Reply.size], reply[Reply.value]];
    if (size <= value.length) return [value.subarray(0, size), ttl < 0 ? null : ttl];
  }
}

function hexDump(value: Uint8Array): string[] {
  return Array.from({ length: Math.ceil(value.length / 16) }, (_, row) => {
    const part = value.subarray(16 * row, 16 * row + 16);
    const letters = String.fromCharCode(...part.map((byte) => byte >= 0x20 && byte < 0x7f ? byte : 0x2e));
    return `${(16 * row).toString(16).padStart(8, "0")}  ${toHex(part).replace(/../g, "$& ").padEnd(48)} ${letters}`;
  });
}

export interface GetOptions {
  hex: boolean;
  raw: boolean;
  json: boolean;
}

export function get(segment: string, cache: string, key: string, { hex, raw, json }: GetOptions): Outcome {
  if (raw && json) throw new RangeError("--raw and --json exclude each other");
  if (raw && stdout.isTTY) throw new RangeError("--raw is for a file or a pipe, because bytes can upset a terminal");
  if (hex && !/^([\da-f]{2})*$/i.test(key)) {
    throw new RangeError(`With --hex, KEY must be pairs of hexadecimal digits, but is ${quote(key)}`);
  }
  const bytes = hex ? fromHex(key) : encoder.encode(key);
  // Text with a lone surrogate is kept as UTF-16, and no argument can spell it.
  const found = read(segment, cache, bytes, KeyForm.bytes) ?? (hex ? read(segment, cache, bytes, KeyForm.utf16) : null);
  if (found === null) {
    const reason = "it is not there, or has expired. `shmpool keys` lists the keys";
    throw new ShmError("NOT_FOUND", `Cannot get ${quote(key)} from cache ${quote(cache)}: ${reason}`);
  }
  const [value, ttl] = found;
  if (raw) return { data: null, lines: () => [], bytes: value };
  if (value.length > PRINTED_SIZE_MAX) {
    throw new RangeError(`The value has ${value.length} bytes, too many to print. Write it to a file with --raw`);
  }
  const text = textOf(value);
  return {
    data: json && { size: value.length, ttl, text, base64: Buffer.from(value).toString("base64") },
    // A zero byte means binary data: encoded numbers are often valid UTF-8, but text seldom has a zero.
    lines: () =>
      text === null || text.includes("\0") ? hexDump(value) : text.replace(/\n$/, "").split("\n").map(showLine),
  };
}
