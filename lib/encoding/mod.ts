// Values as bytes. The library reads and writes MessagePack's own types, and `flatten` and `restore` do the rest.
// Small values of plain data, which are the most common, take the short paths of `plain_writer` and `plain_reader`.

import { ShmError } from "../errors.ts";
import type { PartEncoder } from "./flatten.ts";
import { SIZE_MAX, VERSION } from "./format.ts";
import { unpack } from "./library.ts";
import { NOT_PLAIN, PLAIN_SIZE_MAX, readPlain } from "./plain_reader.ts";
import { PlainWriter } from "./plain_writer.ts";
import { damaged, type PartDecoder, restore } from "./restore.ts";

export type { PartEncoder };
export { freezeValue } from "./freeze.ts";

/** Small values are copied here and then decoded, which is quicker than the DataView that each new array would need. */
let scratch: Uint8Array | undefined;
const SCRATCH_SIZE = PLAIN_SIZE_MAX;
let idleWriter: PlainWriter | undefined;

/**
 * The bytes of a value, with their version. They are valid until the next call.
 *
 * @throws {TypeError} With the path to what is not a value.
 * @throws {RangeError} If it is too deep or too large.
 */
export function encodeValue(value: unknown, parts?: PartEncoder): Uint8Array {
  // It is taken for the time of the call, because a getter may encode another value.
  const writer = idleWriter ?? new PlainWriter();
  idleWriter = undefined;
  try {
    return writer.write(value, parts);
  } finally {
    idleWriter = writer;
  }
}

/**
 * The value in `bytes`, which nobody else may be writing. Nothing in the result points into them.
 *
 * @throws {ShmError} `CORRUPT`, or `INCOMPATIBLE` if a later release wrote them.
 */
export function decodeValue(bytes: Uint8Array, options?: { parts?: PartDecoder }): unknown {
  if (bytes[0] !== 0x92 || bytes[1] !== VERSION) throw unknownStart(bytes);
  const { length } = bytes;
  if (length > SCRATCH_SIZE) {
    return decode(new Uint8Array(bytes.buffer, bytes.byteOffset, length), length, options?.parts);
  }
  const plain = readPlain(bytes, 2);
  if (plain !== NOT_PLAIN) return plain;
  // It is taken for the time of the call, because `parts` may decode another value.
  const copy = scratch ?? new Uint8Array(SCRATCH_SIZE);
  scratch = undefined;
  copy.set(bytes);
  const value = decode(copy, length, options?.parts);
  scratch = copy;
  return value;
}

/** As `decodeValue`, for bytes that a peer could be writing. The result then still comes from one reading of each byte. */
export function decodeSharedValue(bytes: Uint8Array): unknown {
  // A block that is too large to be a value is refused without the copy.
  return decodeValue(bytes.length <= SCRATCH_SIZE || bytes.length > SIZE_MAX ? bytes : bytes.slice());
}

function decode(bytes: Uint8Array, length: number, parts: PartDecoder | undefined): unknown {
  if (length > SIZE_MAX) throw damaged("it is larger than any value");
  let tree: unknown;
  try {
    tree = (unpack(bytes, length) as unknown[])[1];
  } catch (cause) {
    throw damaged("it is not whole MessagePack", { cause });
  }
  return restore(tree, parts);
}

/** Every version starts as an array of two whose first element is a number below 128. */
function unknownStart(bytes: Uint8Array): ShmError {
  if (bytes[0] !== 0x92 || !(bytes[1] > VERSION && bytes[1] < 0x80)) return damaged("it does not start with a version");
  return new ShmError(
    "INCOMPATIBLE",
    `Cannot decode the value: its format is version ${
      bytes[1]
    }, and this shmpool reads up to ${VERSION}. Upgrade shmpool`,
  );
}
