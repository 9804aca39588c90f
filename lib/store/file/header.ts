// Reads and writes what every store has, whatever its layout: its schema and its sizes.

import { encoder } from "../../arguments.ts";
import { StoreHead } from "../../ffi/symbols.ts";
import { readText } from "./encoding.ts";
import type { Memory } from "./memory.ts";

/** The schema's block holds the version, the length of the text, and the text. */
const VERSION = 0;
const LENGTH = 4;
const TEXT = 8;

/** The first page of the heap belongs to the allocator. */
const HEAD_SIZE = 4096;

/** What {@linkcode Store.stats} gives, in bytes. */
export interface StoreStats {
  /** What the store holds before its file has to grow. */
  size: number;
  /** Taken by values, with 8 bytes for each block and the room that collections keep spare. */
  used: number;
  /** `size` less `used`. It need not be in one piece. */
  available: number;
}

export interface StoredSchema {
  /** The user's number for the root layout. */
  version: number;
  text: string;
}

/** False for a file that has been made but not initialised. It has no schema either. */
export function hasRoot(memory: Memory): boolean {
  return memory.u32(StoreHead.root) !== 0;
}

/** The stamp of the schema's block. Each migration changes it, which is how other connections notice one. */
export function schemaStamp(memory: Memory): number {
  const block = memory.u32(StoreHead.schema);
  memory.check(block - 4, 4);
  return memory.stamp(block);
}

export function readSchema(memory: Memory): StoredSchema {
  const block = memory.u32(StoreHead.schema);
  memory.check(block, TEXT);
  return { version: memory.u32(block + VERSION), text: readText(memory, block + TEXT, memory.u32(block + LENGTH)) };
}

export function writeSchema(memory: Memory, { version, text }: StoredSchema): void {
  const bytes = encoder.encode(text);
  const block = memory.alloc(TEXT + bytes.length);
  memory.setU32(block + VERSION, version);
  memory.setU32(block + LENGTH, bytes.length);
  memory.copyIn(block + TEXT, bytes);
  memory.setU32(StoreHead.schema, block);
}

export function readStats(memory: Memory): StoreStats {
  const size = memory.u32(StoreHead.capacity) - HEAD_SIZE;
  const used = memory.u32(StoreHead.used);
  return { size, used, available: size - used };
}
