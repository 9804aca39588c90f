import { readFileSync, writeFileSync } from "node:fs";
import { brotliDecompressSync } from "node:zlib";
import { assert, describe, it } from "../support/harness.ts";
import { BLOCK_SIZE, EXTENDED_FIXTURE, EXTENDED_LAYOUT, writesOf } from "./fixture_extended.ts";
import { assertStoreSound, freshFolder } from "./support.ts";

const COMMIT_COUNT = 37;

describe("a store of format version 1 that was left between two slices of a checkpoint", () => {
  it("has every commit of its extended log, before and after it is recovered", () => {
    const expected = Buffer.alloc(BLOCK_SIZE);
    for (let commit = 1; commit <= COMMIT_COUNT; commit++) {
      for (const [offset, bytes] of writesOf(commit)) expected.set(bytes, offset);
    }
    using folder = freshFolder();
    writeFileSync(folder.file(), brotliDecompressSync(readFileSync(EXTENDED_FIXTURE)));
    for (const readOnly of [true, false, true]) {
      using store = folder.open(EXTENDED_LAYOUT, { readOnly });
      store.read((root, { raw }) => {
        assert.equal(root.commits, COMMIT_COUNT);
        assert.ok(expected.equals(raw.read(root.block, 0, BLOCK_SIZE)));
      });
      assertStoreSound(store);
    }
  });
});
