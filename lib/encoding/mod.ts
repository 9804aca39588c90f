// Values as bytes. The library reads and writes MessagePack's own types, and `flatten` and `restore` do the rest.
// Small values of plain data, which are the most common, take the short paths of `plain_writer` and `plain_reader`.

import { ShmError } from "../errors.ts";
import type { PartEncoder } from "./flatten.ts";
import { SIZE_MAX, VERSION } from "./format.ts";
import { freezeValue } from "./freeze.ts";
import { unpack } from "./library.ts";
import { lastRead, NOT_PLAIN, PLAIN_SIZE_MAX, readPlain } from "./plain_reader.ts";
import { PlainWriter } from "./plain_writer.ts";
import { damaged, type PartDecoder, restore } from "./restore.ts";

export type { PartEncoder };
export { freezeValue } from "./freeze.ts";

/** Whether the library is decoding from the short path's copy. `parts` may decode another value meanwhile. */
let isCopyInUse = false;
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
  const plain = tryShortPath(bytes, false);
  return plain !== NOT_PLAIN ? plain : decodeByLibrary(bytes, options?.parts);
}

/**
 * As `decodeValue`, but the objects and arrays are frozen. If the value also holds something that cannot be frozen, the
 * result is what `ifPartly` makes of it.
 */
export function decodeFrozen(bytes: Uint8Array, ifPartly?: (value: unknown, bytes: Uint8Array) => unknown): unknown {
  const plain = tryShortPath(bytes, true);
  const value = plain !== NOT_PLAIN ? plain : decodeByLibrary(bytes, undefined);
  const isWhole = plain !== NOT_PLAIN ? !lastRead.hasDate : freezeValue(value);
  return isWhole || ifPartly === undefined ? value : ifPartly(value, bytes);
}

function tryShortPath(bytes: Uint8Array, freeze: boolean): unknown {
  if (bytes[0] !== 0x92 || bytes[1] !== VERSION) throw unknownStart(bytes);
  return bytes.length > PLAIN_SIZE_MAX || isCopyInUse ? NOT_PLAIN : readPlain(bytes, 2, freeze);
}

/** Must directly follow `tryShortPath`, because it decodes a small value from the copy which that has made. */
function decodeByLibrary(bytes: Uint8Array, parts: PartDecoder | undefined): unknown {
  const { length } = bytes;
  if (length > PLAIN_SIZE_MAX) return decode(new Uint8Array(bytes.buffer, bytes.byteOffset, length), length, parts);
  if (isCopyInUse) return decode(new Uint8Array(bytes), length, parts);
  isCopyInUse = true;
  try {
    return decode(lastRead.bytes, length, parts);
  } finally {
    isCopyInUse = false;
  }
}

/** As `decodeValue`, for bytes that a peer could be writing. The result then still comes from one reading of each byte. */
export function decodeSharedValue(bytes: Uint8Array): unknown {
  // A block that is too large to be a value is refused without the copy.
  return decodeValue(bytes.length <= PLAIN_SIZE_MAX || bytes.length > SIZE_MAX ? bytes : bytes.slice());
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
