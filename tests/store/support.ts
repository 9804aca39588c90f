// What the store's tests share.

import { createHash } from "node:crypto";
import { mkdtempSync, readFileSync, realpathSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Store, t } from "../../mod.ts";
import { assert } from "../support/harness.ts";
import { IS_LINUX } from "../support/system.ts";

/** A folder of its own. Disposing of it closes the stores that `open` opened and removes it. */
export function freshFolder(parent = tmpdir()) {
  const path = realpathSync(mkdtempSync(`${parent}/shmpool-test-`));
  const stores = [];
  return {
    path,
    file: (name = "test.store") => join(path, name),
    open(layout, options = {}, name = "test.store") {
      stores.push(Store.open(join(path, name), layout, { durable: false, ...options }));
      return stores.at(-1);
    },
    [Symbol.dispose]() {
      for (const store of stores) store.close();
      rmSync(path, { recursive: true, force: true });
    },
  };
}

/** For tests that open thousands of files and care nothing for the disk. Undefined gives the usual folder. */
export const IN_MEMORY = IS_LINUX ? "/dev/shm" : undefined;

export const Counter = t.struct({ count: t.u32 });

export const List = t.recursive((self) => t.struct({ value: t.u32, next: t.optional(t.box(self)) }));

export function contents(store) {
  return store.read((root, { copy }) => copy(root));
}

export function assertStoreSound(store) {
  assert.deepEqual(store.verify(), []);
}

/** Runs one transaction on a new store that holds `initial`, and returns what it holds afterwards. */
export function after(fields, initial, change, options = {}) {
  using folder = freshFolder(IN_MEMORY);
  const store = folder.open(t.struct(fields), { init: () => initial, ...options });
  store.transaction((root, tx) => void change(root, tx, store));
  assertStoreSound(store);
  return contents(store);
}

export { warningsOf } from "../support/warnings.ts";

export function digest(path) {
  return createHash("sha256").update(readFileSync(path)).digest("hex");
}

/** The code of the error that `body` throws, or null. */
export function codeOf(body) {
  try {
    body();
    return null;
  } catch (error) {
    return error.code ?? String(error);
  }
}

export const Note = t.struct({ count: t.u32, text: t.text });

export const Files = t.map(t.text, t.blob);

/** Leaves `KEPT` behind a large hole, in a store of `Files`. */
export function bloat(store, size = 3_000_000) {
  store.transaction((files) => {
    files.set("large", new Uint8Array(size).fill(1));
    for (const [name, bytes] of KEPT) files.set(name, bytes);
  });
  store.transaction((files) => files.delete("large"));
}

export const KEPT = new Map([["a", new Uint8Array(20_000).fill(2)], ["b", Uint8Array.of(3)]]);
