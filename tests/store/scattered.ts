// A store large enough for an extended log, and commits that are scattered over it.

import { closeSync, openSync, readSync } from "node:fs";
import { assert } from "../support/harness.ts";

/** A checkpoint is due at 8,192 changed pages, and writes that many in a slice. */
const PAGE_COUNT = 10_000;
const PAGES_PER_COMMIT = 500;
const BLOCK_SIZE = PAGE_COUNT * 4096;

/** `t` may be that of either release. */
export const layoutIn = (t) => t.struct({ block: t.u32, commits: t.u32 });

export function init(root, { raw }) {
  root.block = raw.alloc(BLOCK_SIZE);
}

/** Writes the commit's number to the next pages in turn, and returns it. */
export function scatter(store) {
  return store.transaction((root, { raw }) => {
    const number = ++root.commits;
    const bytes = new Uint8Array(new Uint32Array(16).fill(number).buffer);
    const first = (number - 1) * PAGES_PER_COMMIT % PAGE_COUNT;
    for (let page = first; page < first + PAGES_PER_COMMIT; page++) raw.write(root.block, bytes, page * 4096);
    return number;
  });
}

/** Checks that every page has what exactly `commits` calls of `scatter` leave. */
export function assertScattered(store, commits) {
  const lap = PAGE_COUNT / PAGES_PER_COMMIT;
  const expected = new Uint32Array(PAGE_COUNT);
  for (let number = Math.max(1, commits - lap); number <= commits; number++) {
    const first = (number - 1) % lap * PAGES_PER_COMMIT;
    expected.fill(number, first, first + PAGES_PER_COMMIT);
  }
  store.read((root, { raw }) => {
    assert.equal(root.commits, commits);
    const numberAt = (page) =>
      new DataView(raw.read(root.block, page * 4096, page * 4096 + 4).buffer).getUint32(0, true);
    assert.equal(expected.findIndex((number, page) => numberAt(page) !== number), -1);
  });
}

function wordAt(path, offset) {
  const word = new Uint32Array(1);
  const file = openSync(path, "r");
  readSync(file, word, 0, 4, offset);
  closeSync(file);
  return word[0];
}

/** Half of the salt in the file's anchor, which each checkpoint changes when it ends. */
export const saltOf = (store) => wordAt(store.path, 512 + 24);

/**
 * Commits until a slice of a checkpoint has been written but not the whole, and returns the last commit's number. Only
 * a busy writer extends its log, so on a loaded machine that may take several logs.
 */
export function scatterIntoSweep(store) {
  const lastPage = 8192 + store.read((root) => root.block) + (PAGE_COUNT - 1) * 4096;
  for (let count = 0; count < 5000; count++) {
    const [salt, stored] = [saltOf(store), wordAt(store.path, lastPage)];
    const number = scatter(store);
    if (saltOf(store) === salt && wordAt(store.path, lastPage) !== stored) return number;
  }
  assert.fail("no checkpoint was written in slices");
}
