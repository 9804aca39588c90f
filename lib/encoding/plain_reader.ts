// The short path of decoding: small values made of objects, arrays, strings, numbers, booleans, null and Dates.
//
// The library builds each object key by key, and `restore` then walks the result. Programs store the same few shapes of
// object again and again, so this recognises a sequence of keys by its bytes and builds the object from a generated
// literal. It reports no damage: whatever it does not expect, it leaves to the library.

import { decoder } from "../arguments.ts";
import { literal, Source } from "../layout/source.ts";
import { TAG_KEY } from "./format.ts";

/** Returned for a value that needs the general path. */
export const NOT_PLAIN: unique symbol = Symbol();

export const PLAIN_SIZE_MAX = 4096;
const DEPTH_MAX = 16;
const FIELD_COUNT_MAX = 64;
/** Up to this length, `fromCharCode` is quicker than a TextDecoder. */
const SHORT_TEXT_MAX = 64;
const SHAPE_COUNT = 1024;
/** Generating code takes as long as decoding about this many objects. */
const USES_BEFORE_GENERATING = 64;

/** A sequence of keys: its last key, and the shape of those before. */
interface Shape {
  readonly parent: Shape | null;
  readonly hash: number;
  readonly key: string;
  /** The key as it is encoded. */
  readonly bytes: Uint8Array;
  /** The size of `bytes` if three 32-bit words cover them, and those words. Otherwise the size is 0. */
  readonly size: number;
  readonly firstWord: number;
  readonly middleWord: number;
  readonly lastWord: number;
  /** The shape that last followed this one, which is tried first. */
  next: Shape | null;
  uses: number;
  /** Makes the object whose values are in `fields` from `start` on. */
  build: ((fields: unknown[], start: number) => object) | null;
}

/** By hash. A new shape replaces the one in its place, which bounds the memory. */
const shapes = new Array<Shape | null>(SHAPE_COUNT).fill(null);
/** For each length of text, its generated reader, and how often it was read without one. */
const asciiReaders = new Array<((start: number) => string | false) | null>(SHORT_TEXT_MAX + 1).fill(null);
const asciiUses = new Uint8Array(SHORT_TEXT_MAX + 1);
/** The values of the objects that are being read, as a stack. */
const fields: unknown[] = [null];

// No code of a user's runs during a read, so one read cannot start inside another.
const bytes = new Uint8Array(PLAIN_SIZE_MAX);
const data = new DataView(bytes.buffer);
let position = 0;
let end = 0;
let freezes = false;

/** What the last `readPlain` left: its copy of the source, and whether it came across a Date. */
export const lastRead: { readonly bytes: Uint8Array; hasDate: boolean } = { bytes, hasDate: false };

/**
 * Decodes from `start` to the end of `source`, which has `PLAIN_SIZE_MAX` bytes at most and is read only once. With
 * `freeze` it freezes each object and array as it is made, which saves a second walk.
 */
export function readPlain(source: Uint8Array, start: number, freeze = false): unknown {
  bytes.set(source);
  freezes = freeze;
  lastRead.hasDate = false;
  position = start;
  end = source.length;
  const value = read(0, 0);
  return position === end ? value : NOT_PLAIN;
}

/** `top` is the first unused index of `fields`. */
function read(depth: number, top: number): unknown {
  if (position >= end) return NOT_PLAIN;
  const type = bytes[position++];
  if (type < 0x80) return type;
  if (type < 0x90) return readObject(type - 0x80, depth, top);
  if (type < 0xa0) return readArray(type - 0x90, depth, top);
  if (type < 0xc0) return readText(type - 0xa0);
  if (type >= 0xe0) return type - 0x100;
  // The widest number must lie within the buffer. One that passes `end` is caught later, by `position`.
  const at = position;
  if (at + 8 > PLAIN_SIZE_MAX) return NOT_PLAIN;
  switch (type) {
    case 0xc0:
      return null;
    case 0xc2:
      return false;
    case 0xc3:
      return true;
    case 0xcb:
      return position += 8, data.getFloat64(at);
    case 0xcc:
      return position += 1, bytes[at];
    case 0xcd:
      return position += 2, data.getUint16(at);
    case 0xce:
      return position += 4, data.getUint32(at);
    case 0xd0:
      return position += 1, data.getInt8(at);
    case 0xd1:
      return position += 2, data.getInt16(at);
    case 0xd2:
      return position += 4, data.getInt32(at);
    case 0xd9:
      return position += 1, readText(bytes[at]);
    case 0xda:
      return position += 2, readText(data.getUint16(at));
    case 0xdc:
      return position += 2, readArray(data.getUint16(at), depth, top);
    case 0xde:
      return position += 2, readObject(data.getUint16(at), depth, top);
  }
  return NOT_PLAIN;
}

function readText(length: number): string | typeof NOT_PLAIN {
  const start = position;
  if ((position += length) > end) return NOT_PLAIN;
  if (length === 0) return "";
  if (length <= SHORT_TEXT_MAX) {
    const ascii = asciiReaders[length]?.(start) ?? readAsciiSlowly(start, length);
    if (ascii !== false) return ascii;
  }
  // Decoders differ over a byte order mark and over invalid bytes. The writer stores neither in a plain string.
  const text = decoder.decode(new Uint8Array(bytes.buffer, start, length));
  return text.charCodeAt(0) === 0xfeff || text.includes("\ufffd") ? NOT_PLAIN : text;
}

/** False unless the text is ASCII. Generated code passes each character as an argument, which takes half as long. */
function readAsciiSlowly(start: number, length: number): string | false {
  if (++asciiUses[length] === USES_BEFORE_GENERATING) {
    const source = new Source();
    const array = source.constant(bytes);
    const codes = Array.from({ length }, (_, index) => `code${index}`);
    asciiReaders[length] = source.run(`return (start) => {
      const ${codes.map((code, index) => `${code} = ${array}[start + ${index}]`).join(", ")};
      return (${codes.join(" | ")}) < 0x80 && String.fromCharCode(${codes.join(", ")});
    };`);
  }
  const codes = bytes.subarray(start, start + length);
  return codes.every((code) => code < 0x80) && Reflect.apply(String.fromCharCode, null, codes);
}

function readArray(length: number, depth: number, top: number): unknown {
  if (depth === DEPTH_MAX || length > end - position) return NOT_PLAIN;
  // V8 gives a growing array room for 17 elements, which a frozen one would keep to no purpose.
  const array = freezes ? new Array(length) : [];
  for (let index = 0; index < length; index++) {
    const element = read(depth + 1, top);
    if (element === NOT_PLAIN) return NOT_PLAIN;
    array[index] = element;
  }
  return freezes ? Object.freeze(array) : array;
}

function readObject(count: number, depth: number, top: number): unknown {
  if (depth === DEPTH_MAX || count > FIELD_COUNT_MAX) return NOT_PLAIN;
  let shape: Shape | null = null;
  for (let index = 0; index < count; index++) {
    if ((shape = readKey(shape)) === null) return NOT_PLAIN;
    if (shape.key === TAG_KEY) return count === 1 ? dateOf(read(depth + 1, top)) : NOT_PLAIN;
    // The place is taken first, so that the stack never has a hole.
    fields[top + index] = null;
    if ((fields[top + index] = read(depth + 1, top + index + 1)) === NOT_PLAIN) return NOT_PLAIN;
  }
  const object = shape === null ? {} : shape.build === null ? buildSlowly(shape, top) : shape.build(fields, top);
  return freezes ? Object.freeze(object) : object;
}

function dateOf(tagged: unknown): Date | typeof NOT_PLAIN {
  const isDate = Array.isArray(tagged) && tagged[0] === "Date" && typeof tagged[1] === "number";
  lastRead.hasDate = true;
  return isDate ? new Date(tagged[1]) : NOT_PLAIN;
}

/** The shape that the next key makes of `parent`. Null unless the key is a string of up to 31 bytes. */
function readKey(parent: Shape | null): Shape | null {
  const likely = parent === null ? null : parent.next;
  if (likely !== null && areWordsAt(likely, position)) {
    position += likely.size;
    return likely;
  }
  const shape = findShape(parent);
  if (parent !== null) parent.next = shape;
  return shape;
}

function areWordsAt({ size, firstWord, middleWord, lastWord }: Shape, start: number): boolean {
  return size !== 0 && start + size <= end && data.getInt32(start, true) === firstWord &&
    data.getInt32(start + (size - 4 >> 1), true) === middleWord && data.getInt32(start + size - 4, true) === lastWord;
}

function findShape(parent: Shape | null): Shape | null {
  const start = position;
  const size = bytes[start] - 0xa0 + 1;
  if (!(size >= 1 && size <= 32 && start + size <= end)) return null;
  const sample = size | bytes[start + (size >> 1)] << 8 | bytes[start + size - 1] << 16 | bytes[start + size - 2] << 24;
  const hash = Math.imul((parent === null ? 0 : parent.hash) ^ sample, 0x2545f491) >> 2;
  const place = hash >>> 18 & (SHAPE_COUNT - 1);
  const known = shapes[place];
  if (known !== null && known.parent === parent && isAt(known.bytes, start)) {
    position = start + size;
    return known;
  }
  position++;
  const key = readText(size - 1);
  // In a literal, that name would set the prototype.
  if (key === NOT_PLAIN || key === "__proto__") return null;
  return shapes[place] = makeShape(parent, hash, key, start, size);
}

function makeShape(parent: Shape | null, hash: number, key: string, start: number, size: number): Shape {
  const hasWords = size >= 4 && size <= 12;
  const wordAt = (offset: number): number => hasWords ? data.getInt32(start + offset, true) : 0;
  return {
    parent,
    hash,
    key,
    bytes: bytes.slice(start, start + size),
    size: hasWords ? size : 0,
    firstWord: wordAt(0),
    middleWord: wordAt(size - 4 >> 1),
    lastWord: wordAt(size - 4),
    next: null,
    uses: 0,
    build: null,
  };
}

/** The first byte of an encoded key has its length, so keys of two lengths differ at once. */
function isAt(key: Uint8Array, start: number): boolean {
  for (let index = 0; index < key.length; index++) if (key[index] !== bytes[start + index]) return false;
  return true;
}

function buildSlowly(shape: Shape, start: number): object {
  const keys: string[] = [];
  for (let link: Shape | null = shape; link !== null; link = link.parent) keys.push(link.key);
  keys.reverse();
  if (++shape.uses === USES_BEFORE_GENERATING) {
    const members = keys.map((key, index) => `${literal(key)}: fields[start + ${index}]`);
    shape.build = new Source().run(`return (fields, start) => ({ ${members.join(", ")} });`);
  }
  return Object.fromEntries(keys.map((key, index) => [key, fields[start + index]]));
}
