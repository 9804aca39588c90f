// A segment's sparse file as a small one: its length, then each page that is not all zeros after its offset.

import { closeSync, fstatSync, ftruncateSync, openSync, readFileSync, readSync, writeSync } from "node:fs";
import { gunzipSync, gzipSync } from "node:zlib";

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

/** The name must be as long as the one that the image was made under. */
export function restore(imagePath, { name, path }) {
  const image = gunzipSync(readFileSync(imagePath));
  const identity = image.subarray(16);
  identity.write(name, NAME_AT);
  const fnv = (hash, byte) => BigInt.asUintN(64, (hash ^ BigInt(byte)) * 0x100000001b3n);
  identity.writeBigUInt64LE(identity.subarray(0, CHECKSUM_AT).reduce(fnv, 0xcbf29ce484222325n), CHECKSUM_AT);
  const file = openSync(path, "wx", 0o600);
  ftruncateSync(file, Number(image.readBigUInt64LE(0)));
  for (let at = 8; at < image.length; at += 8 + PAGE) {
    writeSync(file, image, at + 8, PAGE, Number(image.readBigUInt64LE(at)));
  }
  closeSync(file);
}
