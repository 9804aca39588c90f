// What `fixtures/version_1_extended.store.br` holds: a store with an extended log, as a kill between two slices of its
// checkpoint leaves it. It must be readable for ever. Running this file writes it, if it is missing.

import { closeSync, openSync, readFileSync, readSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { brotliCompressSync, constants } from "node:zlib";
import { t } from "../../mod.ts";
import { assert } from "../support/harness.ts";
import { saltOf } from "./scattered.ts";
import { freshFolder } from "./support.ts";

export const EXTENDED_FIXTURE = fileURLToPath(new URL("fixtures/version_1_extended.store.br", import.meta.url));
export const EXTENDED_LAYOUT = t.struct({ block: t.u32, commits: t.u32 });

const PAGE = 4096;
/** An ordinary log ends at 8,192 changed pages. */
const PAGE_COUNT = 8400;
const MARKS_PER_COMMIT = 400;
const MARKING_COMMITS = PAGE_COUNT / MARKS_PER_COMMIT;
const FILL_SIZE = 64 * PAGE;
export const BLOCK_SIZE = PAGE_COUNT * PAGE;

/**
 * The offset and bytes of each write of a commit, counting from 1. The first commits change a byte of every page. The
 * later ones make the log long with bytes that compress well.
 */
export function writesOf(commit) {
  if (commit > MARKING_COMMITS) {
    return [[(commit - MARKING_COMMITS) * FILL_SIZE, new Uint8Array(FILL_SIZE).fill(commit)]];
  }
  const first = (commit - 1) * MARKS_PER_COMMIT;
  return Array.from({ length: MARKS_PER_COMMIT }, (_, index) => [(first + index) * PAGE, Uint8Array.of(commit)]);
}

if (import.meta.main) {
  using folder = freshFolder();
  folder.open(EXTENDED_LAYOUT, { init: (root, { raw }) => void (root.block = raw.alloc(BLOCK_SIZE)) }).close();
  const store = folder.open(EXTENDED_LAYOUT);
  const [salt, lastMark] = [saltOf(store), 2 * PAGE + store.read((root) => root.block) + BLOCK_SIZE - PAGE];
  const file = openSync(store.path, "r");
  // A checkpoint has begun once the last page has reached the file.
  for (const mark = new Uint8Array(1); mark[0] === 0; readSync(file, mark, 0, 1, lastMark)) {
    store.transaction((root, { raw }) => {
      for (const [offset, bytes] of writesOf(++root.commits)) raw.write(root.block, bytes, offset);
    });
  }
  closeSync(file);
  assert.equal(saltOf(store), salt, "The checkpoint has ended, so the log was not extended. Try an idle machine");
  const params = { [constants.BROTLI_PARAM_QUALITY]: 9, [constants.BROTLI_PARAM_LGWIN]: 24 };
  writeFileSync(EXTENDED_FIXTURE, brotliCompressSync(readFileSync(store.path), { params }), { flag: "wx" });
  console.log(`It has ${store.read((root) => root.commits)} commits`);
}
