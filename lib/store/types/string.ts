// Growable text and bytes: a block and a length.

import { checkData, decoder, encoder, lengthOf, wrongType } from "../../arguments.ts";
import type { Node } from "../../layout/node.ts";
import type { Builder } from "../values/builder.ts";
import type { Copier } from "../values/copier.ts";
import { lend } from "../values/byte_copies.ts";
import type { Memory } from "../file/memory.ts";
import type { Links, Target } from "../values/pointer_stack.ts";
import type { Place } from "../references/place.ts";
import type { Scope } from "../transactions/scope.ts";
import { INITIAL, type Shape } from "./stored_type.ts";

const BLOCK = 0;
const LENGTH = 4;
export const STRING_SIZE = 8;

/** Up to this length a loop beats a call into the runtime. */
const SHORT = 32;

/** Bytes that are only needed until the next encoding. */
export const encoded: { bytes: Uint8Array; length: number } = { bytes: new Uint8Array(0), length: 0 };
const scratch = new Uint8Array(3 * 1024);

/** Leaves the UTF-8 of a text in `encoded`. */
export function encodeText(text: unknown, name: string): void {
  if (typeof text !== "string") throw wrongType(name, "a string", text);
  let { length } = text;
  let bytes = scratch;
  let ascii = 0;
  if (length <= SHORT) {
    for (let code; ascii < length && (code = text.charCodeAt(ascii)) < 0x80; ascii++) scratch[ascii] = code;
  }
  if (ascii < length) {
    if (!text.isWellFormed()) throw wrongType(name, "text without lone surrogates", text);
    if (length * 3 <= scratch.length) length = encoder.encodeInto(text, scratch).written;
    else length = (bytes = encoder.encode(text)).length;
  }
  encoded.bytes = bytes;
  encoded.length = length;
}

export function encodeBlob(value: unknown, name: string): void {
  const bytes = checkData(name, value);
  encoded.bytes = bytes;
  encoded.length = lengthOf(bytes);
}

/** Lets go of a large value. */
export function forgetEncoded(): void {
  encoded.bytes = scratch;
}

export function readText(memory: Memory, at: number, length: number): string {
  if (length === 0) return "";
  memory.check(at, length);
  const { bytes } = memory;
  if (length <= SHORT) {
    let text = "";
    for (let index = 0; index < length && bytes[at + index] < 0x80; index++) {
      text += String.fromCharCode(bytes[at + index]);
    }
    if (text.length === length) return text;
  }
  return decoder.decode(bytes.subarray(at, at + length));
}

const CONTENTS: Target = { hold: "owned", extent: (length) => length, expand() {} };

export class StringShape implements Shape {
  readonly node: Node;
  readonly size = STRING_SIZE;
  readonly owns = true;
  readonly isReference = false;
  readonly eager = STRING_SIZE;
  readonly refer = null;
  readonly #isText: boolean;

  constructor(node: Node) {
    this.node = node;
    this.#isText = node.kind === "text";
  }

  #read(memory: Memory, at: number): string | Uint8Array {
    const block = memory.u32(at + BLOCK);
    const length = memory.u32(at + LENGTH);
    return this.#isText ? readText(memory, block, length) : memory.copyOut(block, length);
  }

  get(place: Place, at: number): unknown {
    const { memory } = place.scope;
    return this.#isText ? this.#read(memory, at) : lend(place, memory.u32(at + BLOCK), memory.u32(at + LENGTH));
  }

  build({ scope }: Builder, at: number, value: unknown, name: string): void {
    if (value !== INITIAL) this.overwrite(scope, at, value, name);
  }

  /** In the same block if it can be, so that only the bytes that differ are logged. */
  overwrite(scope: Scope, at: number, value: unknown, name: string): void {
    const { memory } = scope;
    if (this.#isText) encodeText(value, name);
    else encodeBlob(value, name);
    const { bytes, length } = encoded;
    forgetEncoded();
    let block = memory.u32(at + BLOCK);
    if (!this.#isText) scope.loans?.takeBack(bytes, block);
    if (length !== memory.u32(at + LENGTH)) {
      if (length === 0) memory.free(block);
      block = length === 0 ? 0 : memory.resize(block, length, 0);
      memory.setU32(at + BLOCK, block);
      memory.setU32(at + LENGTH, length);
    }
    if (length > 2 * SHORT) return memory.copyIn(block, bytes === scratch ? bytes.subarray(0, length) : bytes);
    if (length > 0) memory.touch(block, length);
    for (let index = 0; index < length; index++) memory.bytes[block + index] = bytes[index];
  }

  links(links: Links, at: number): void {
    links.add(CONTENTS, links.memory.u32(at + BLOCK), links.memory.u32(at + LENGTH));
  }

  copy({ memory }: Copier, at: number, put: (value: unknown) => void): void {
    put(this.#read(memory, at));
  }
}
