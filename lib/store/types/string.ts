// `t.text` and `t.blob`: a pointer to a block of bytes, and a length.

import type { Node } from "../../layout/node.ts";
import type { Builder } from "../assignment/builder.ts";
import type { Pointee, PointerStack } from "../assignment/pointer_stack.ts";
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
import { readBytes } from "../references/byte_copies.ts";
import type { Copier } from "../references/copier.ts";
import type { Place } from "../references/place.ts";
import type { Scope } from "../references/scope.ts";
import { INITIAL, type StoredType } from "../stored_type.ts";
import { STRING_SIZE } from "./string_size.ts";

const BLOCK = 0;
const LENGTH = 4;

const CONTENTS: Pointee = { ownership: "owned", usedSize: (length) => length, expand() {} };

export class StringType implements StoredType {
  readonly node: Node;
  readonly size = STRING_SIZE;
  readonly hasPointers = true;
  readonly isReference = false;
  readonly precheckSize = STRING_SIZE;
  readonly makeReference = null;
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
    return this.#isText ? this.#read(memory, at) : readBytes(place, memory.u32(at + BLOCK), memory.u32(at + LENGTH));
  }

  build({ scope }: Builder, at: number, value: unknown, name: string): void {
    if (value !== INITIAL) this.overwrite(scope, at, value, name);
  }

  /** Reuses the block if it can, so that only the bytes that differ are logged. */
  overwrite(scope: Scope, at: number, value: unknown, name: string): void {
    const { memory } = scope;
    if (this.#isText) encodeText(value, name);
    else encodeBlob(value, name);
    const { bytes, length } = encoded;
    forgetEncoded();
    let block = memory.u32(at + BLOCK);
    if (!this.#isText) scope.byteCopies?.noteAssigned(bytes, block);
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

  addPointers(pointers: PointerStack, at: number): void {
    pointers.add(CONTENTS, pointers.memory.u32(at + BLOCK), pointers.memory.u32(at + LENGTH));
  }

  copy({ memory }: Copier, at: number, put: (value: unknown) => void): void {
    put(this.#read(memory, at));
  }
}
