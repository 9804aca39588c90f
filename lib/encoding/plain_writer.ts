// The short path of encoding. It writes small objects and arrays, short ASCII strings, numbers, booleans and null in one
// pass, and hands every other part of the value to `flatten` and the library. The bytes are those that they would give.

import { Flattener, isPlainKey, type PartEncoder, stepTo, tooLarge, within, withPath } from "./flatten.ts";
import { SIZE_MAX, VERSION } from "./format.ts";
import { pack } from "./library.ts";

const BUFFER_SIZE = 8192;
/** The longest string, and the most elements or fields, that are written here. */
const TEXT_LENGTH_MAX = 255;
const COUNT_MAX = 15;
/** Each step writes a key and a string at most, or a little less. */
const STEP_SIZE_MAX = 2 * (TEXT_LENGTH_MAX + 2);
const DEPTH_MAX = 8;

export class PlainWriter {
  readonly #flattener = new Flattener();
  #buffer = new ArrayBuffer(BUFFER_SIZE);
  #bytes = new Uint8Array(this.#buffer);
  #data = new DataView(this.#buffer);
  #position = 0;

  /** The result is valid until the next call. */
  write(value: unknown, parts: PartEncoder | undefined): Uint8Array {
    this.#bytes[0] = 0x92;
    this.#bytes[1] = VERSION;
    this.#position = 2;
    this.#flattener.start(parts);
    try {
      this.#value(value, 0);
      if (this.#position > SIZE_MAX) throw tooLarge();
      return new Uint8Array(this.#buffer, 0, this.#position);
    } catch (error) {
      throw withPath(error);
    } finally {
      this.#flattener.finish();
      if (this.#bytes.length > 16 * BUFFER_SIZE) this.#use(new ArrayBuffer(BUFFER_SIZE));
    }
  }

  #value(value: unknown, depth: number): void {
    if (this.#position + STEP_SIZE_MAX > this.#bytes.length) this.#grow(STEP_SIZE_MAX);
    if (typeof value === "string") {
      if (this.#text(value)) return;
    } else if (typeof value === "number") {
      if (this.#number(value)) return;
    } else if (typeof value === "boolean" || value === null) {
      this.#bytes[this.#position++] = value === null ? 0xc0 : value ? 0xc3 : 0xc2;
      return;
    } else if (typeof value === "object" && depth < DEPTH_MAX && this.#container(value, depth)) return;
    const packed = pack(this.#flattener.value(value, depth));
    if (this.#position + packed.length > this.#bytes.length) this.#grow(packed.length);
    this.#bytes.set(packed, this.#position);
    this.#position += packed.length;
  }

  // Each of the next three returns false, having written nothing and run no getter, for a value that is not for it.

  #text(text: string): boolean {
    const { length } = text;
    if (length > TEXT_LENGTH_MAX) return false;
    const bytes = this.#bytes;
    let at = this.#position;
    if (length < 32) bytes[at++] = 0xa0 + length;
    else {
      bytes[at++] = 0xd9;
      bytes[at++] = length;
    }
    let all = 0;
    for (let index = 0; index < length; index++) all |= bytes[at + index] = text.charCodeAt(index);
    if (all < 0x80) this.#position = at + length;
    return all < 0x80;
  }

  #number(value: number): boolean {
    const data = this.#data;
    const at = this.#position;
    if (value !== value >>> 0) {
      // Negative integers are rare enough for the library.
      if (value === (value | 0)) return false;
      data.setUint8(at, 0xcb);
      data.setFloat64(at + 1, value);
      this.#position = at + 9;
    } else if (value < 0x80) {
      if (value === 0 && 1 / value < 0) return false;
      data.setUint8(this.#position++, value);
    } else if (value < 0x100) {
      data.setUint16(at, 0xcc00 + value);
      this.#position = at + 2;
    } else if (value < 0x10000) {
      data.setUint8(at, 0xcd);
      data.setUint16(at + 1, value);
      this.#position = at + 3;
    } else {
      data.setUint8(at, 0xce);
      data.setUint32(at + 1, value);
      this.#position = at + 5;
    }
    return true;
  }

  #container(object: object, depth: number): boolean {
    const prototype = Object.getPrototypeOf(object);
    const isArray = Array.isArray(object);
    if (prototype !== (isArray ? Array.prototype : Object.prototype) || ArrayBuffer.isView(object)) return false;
    if (isArray && object.length > COUNT_MAX) return false;
    const keys = Object.keys(object);
    const count = keys.length;
    // An array's indices come first among its keys. So if the last key is its last index, it has no other.
    const isPlain = isArray
      ? count === object.length && (count === 0 || keys[count - 1] === INDICES[count - 1])
      : count <= COUNT_MAX && areSimple(keys);
    if (!isPlain || !this.#flattener.enter(object, depth)) return false;
    this.#bytes[this.#position++] = (isArray ? 0x90 : 0x80) + count;
    let index = 0;
    try {
      if (isArray) { for (; index < count; index++) this.#value(object[index], depth + 1); }
      for (; index < count; index++) {
        if (this.#position + STEP_SIZE_MAX > this.#bytes.length) this.#grow(STEP_SIZE_MAX);
        this.#text(keys[index]);
        this.#value((object as Record<string, unknown>)[keys[index]], depth + 1);
      }
    } catch (error) {
      throw within(error, stepTo(keys[index]));
    }
    return true;
  }

  #grow(size: number): void {
    if (this.#position > SIZE_MAX) throw tooLarge();
    const old = this.#bytes;
    this.#use(new ArrayBuffer(Math.max(2 * old.length, this.#position + size + BUFFER_SIZE)));
    this.#bytes.set(old.subarray(0, this.#position));
  }

  #use(buffer: ArrayBuffer): void {
    this.#buffer = buffer;
    this.#bytes = new Uint8Array(buffer);
    this.#data = new DataView(buffer);
  }
}

const INDICES = Array.from({ length: COUNT_MAX }, (_, index) => String(index));

/** For each number of keys, the last list of that many that was found good. */
const goodKeys: string[][] = Array.from({ length: COUNT_MAX + 1 }, () => []);

/** Whether all the keys are short, ASCII and need no escaping. */
function areSimple(keys: string[]): boolean {
  const last = goodKeys[keys.length];
  let index = 0;
  while (index < last.length && last[index] === keys[index]) index++;
  if (index === keys.length) return true;
  for (; index < keys.length; index++) {
    const key = keys[index];
    if (key.length > TEXT_LENGTH_MAX || !isPlainKey(key) || /[\u0080-\uffff]/.test(key)) return false;
  }
  goodKeys[keys.length] = keys;
  return true;
}
