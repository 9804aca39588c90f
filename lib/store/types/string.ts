// Growable text and bytes: a block and a length.

import type { Node } from "../../layout/node.ts";
import type { Builder } from "../assignment/builder.ts";
import type { Links, Target } from "../assignment/pointer_stack.ts";
import {
  encodeBlob,
  encoded,
  encodeText,
  encodingScratch,
  forgetEncoded,
  readText,
  SHORT_TEXT,
} from "../file/encoding.ts";
import type { Memory } from "../file/memory.ts";
import { lend } from "../references/byte_copies.ts";
import type { Copier } from "../references/copier.ts";
import type { Place } from "../references/place.ts";
import type { Scope } from "../references/scope.ts";
import { INITIAL, type Shape } from "../stored_type.ts";

const BLOCK = 0;
const LENGTH = 4;
export const STRING_SIZE = 8;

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
    if (length > 2 * SHORT_TEXT) {
      return memory.copyIn(block, bytes === encodingScratch ? bytes.subarray(0, length) : bytes);
    }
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
