// Values as bytes. The library reads and writes MessagePack's own types, and `flatten` and `restore` do the rest.

import { ShmError } from "../errors.ts";
import { flatten, type PartEncoder, tooLarge } from "./flatten.ts";
import { SIZE_MAX, VERSION } from "./format.ts";
import { type Library, loadLibrary } from "./library.ts";
import { damaged, type PartDecoder, restore } from "./restore.ts";

export type { PartEncoder };
export { freezeValue } from "./freeze.ts";

let codec: InstanceType<Library["Packr"]> | undefined;

function open(): InstanceType<Library["Packr"]> {
  return codec ??= new (loadLibrary().Packr)({ useRecords: false, variableMapSize: true });
}

/**
 * The bytes of a value, with their version. They are valid until the next call.
 *
 * @throws {TypeError} With the path to what is not a value.
 * @throws {RangeError} If it is too deep or too large.
 */
export function encodeValue(value: unknown, parts?: PartEncoder): Uint8Array {
  const bytes = open().pack([VERSION, flatten(value, parts)]);
  if (bytes.length > SIZE_MAX) throw tooLarge();
  return bytes;
}

/**
 * The value in `bytes`, which nobody else may be writing. Nothing in the result points into them.
 *
 * @throws {ShmError} `CORRUPT`, or `INCOMPATIBLE` if a later release wrote them.
 */
export function decodeValue(bytes: Uint8Array, options?: { parts?: PartDecoder }): unknown {
  if (bytes[0] !== 0x92 || bytes[1] !== VERSION) throw unknownStart(bytes);
  const library = open();
  let tree: unknown;
  try {
    tree = (library.unpack(bytes) as unknown[])[1];
  } catch (cause) {
    throw damaged("it is not whole MessagePack", { cause });
  }
  return restore(tree, options?.parts);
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
