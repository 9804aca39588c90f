// A segment's sparse file as a small one: its length, then each page that is not all zeros after its offset.

import { closeSync, fstatSync, ftruncateSync, openSync, readFileSync, readSync, writeSync } from "node:fs";
import { gunzipSync, gzipSync } from "node:zlib";
import { PLATFORM } from "../support/system.ts";

const PAGE = 4096;
const NAME_AT = 32;
const CHECKSUM_AT = 248;

function word(value) {
  const bytes = Buffer.alloc(8);
  bytes.writeBigUInt64LE(BigInt(value));
  return bytes;
}

export function imageOf(path) {
  const file = openSync(path, "r");
  const { size } = fstatSync(file);
  const parts = [word(size)];
  for (let offset = 0; offset < size; offset += PAGE) {
    const page = Buffer.alloc(PAGE);
    readSync(file, page, 0, PAGE, offset);
    if (page.some((byte) => byte !== 0)) parts.push(word(offset), page);
  }
  closeSync(file);
  return gzipSync(Buffer.concat(parts), { level: 9 });
}

/** The images are Linux's. On macOS a file ends with a record of its committed pages (zig/src/os/posix/Tally.zig). */
function addTally(file, size, offsets) {
  const sheet = 16 << 10;
  ftruncateSync(file, size + sheet + 4096 * sheet);
  for (const page of offsets.map((offset) => offset / PAGE)) {
    for (const place of [Math.floor(page / sheet), sheet + page]) writeSync(file, Uint8Array.of(1), 0, 1, size + place);
  }
}

/** The name must be as long as the one that the image was made under. */
export function restore(imagePath, { name, path }) {
  const image = gunzipSync(readFileSync(imagePath));
  const identity = image.subarray(16);
  identity.write(name, NAME_AT);
  const fnv = (hash, byte) => BigInt.asUintN(64, (hash ^ BigInt(byte)) * 0x100000001b3n);
  identity.writeBigUInt64LE(identity.subarray(0, CHECKSUM_AT).reduce(fnv, 0xcbf29ce484222325n), CHECKSUM_AT);
  const file = openSync(path, "wx", 0o600);
  const [size, offsets] = [Number(image.readBigUInt64LE(0)), []];
  ftruncateSync(file, size);
  for (let at = 8; at < image.length; at += 8 + PAGE) {
    offsets.push(Number(image.readBigUInt64LE(at)));
    writeSync(file, image, at + 8, PAGE, offsets.at(-1));
  }
  if (PLATFORM !== "linux") addTally(file, size, offsets);
  closeSync(file);
}
