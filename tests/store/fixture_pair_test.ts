import { copyFileSync } from "node:fs";
import { assert, describe, it } from "../support/harness.ts";
import { fixturePath, PAIR, PAIR_CONTENTS, PAIR_LAYOUT, RAW_BYTES } from "./fixture_pair.ts";
import { assertStoreSound, freshFolder } from "./support.ts";

describe("a Store.atomic that format version 1 left unfinished", () => {
  it("is finished in either order, and every key and raw block is found", () => {
    for (const names of [PAIR, PAIR.toReversed()]) {
      using folder = freshFolder();
      for (const name of names) copyFileSync(fixturePath(name), folder.file(name));
      for (const name of names) {
        const store = folder.open(PAIR_LAYOUT, {}, name);
        store.transaction((root, tx) => {
          assert.deepEqual(tx.copy(root), { ...PAIR_CONTENTS, raw: root.raw });
          for (const map of ["byNumber", "byBytes", "byName"]) {
            for (const key of PAIR_CONTENTS[map].keys()) assert.ok(root[map].has(key));
          }
          assert.deepEqual(tx.raw.read(root.raw), RAW_BYTES);
          tx.raw.free(root.raw);
        });
        assertStoreSound(store);
      }
    }
  });

  it("cannot be settled by one of the two files alone", () => {
    const outcomes = PAIR.map((name) => {
      using folder = freshFolder();
      copyFileSync(fixturePath(name), folder.file(name));
      try {
        return folder.open(PAIR_LAYOUT, {}, name).read((root) => root.boxed.text);
      } catch (error) {
        return error.code;
      }
    });
    assert.deepEqual(outcomes.sort(), ["NOT_FOUND", "boxed"]);
  });
});
