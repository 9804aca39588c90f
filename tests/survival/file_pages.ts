// A segment's file as plain bytes, with no knowledge of its layout.

import { Buffer } from "node:buffer";
import { closeSync, openSync, readSync, writeSync } from "node:fs";

export const PAGE = 4096;
const CHUNK = 64 * PAGE;
const ZEROS = Buffer.alloc(CHUNK);

export class SegmentFile {
  #descriptor;

  constructor(path) {
    this.#descriptor = openSync(path, "r+");
  }

  read(offset, length = PAGE) {
    const bytes = new Uint8Array(length);
    readSync(this.#descriptor, bytes, 0, length, offset);
    return bytes;
  }

  write(offset, bytes) {
    writeSync(this.#descriptor, bytes, 0, bytes.length, offset);
  }

  /** The pages that are not all zeros, by offset. Reading a hole commits nothing. */
  pagesInUse() {
    const pages = new Map();
    const chunk = Buffer.alloc(CHUNK);
    for (let offset = 0;; offset += CHUNK) {
      const length = readSync(this.#descriptor, chunk, 0, CHUNK, offset);
      if (length === 0) return pages;
      if (chunk.fill(0, length).equals(ZEROS)) continue;
      for (let start = 0; start < CHUNK; start += PAGE) {
        const page = chunk.subarray(start, start + PAGE);
        if (!page.equals(ZEROS.subarray(0, PAGE))) pages.set(offset + start, new Uint8Array(page));
      }
    }
  }

  [Symbol.dispose]() {
    closeSync(this.#descriptor);
  }
}
