// For Bun: uses each kind of object that has a proxy behind it, and prints the form of a new array before and after.

import { describe } from "bun:jsc";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";

const form = () => /ArrayWith\w+/.exec(describe([{}]))[0];
console.log(form());

const { Segment, Store, t } = await import("../../mod.ts");
const Row = t.array(t.u8, 4);
using segment = Segment.temp();
using block = segment.alloc(16);
block.as(Row)[1] = block.as(t.struct({ row: Row })).row[0];

const folder = mkdtempSync(`${tmpdir()}/shmpool-test-`);
try {
  using store = Store.open(`${folder}/store`, t.struct({ row: Row, log: t.vec(t.u8), names: t.map(t.text, t.u8) }));
  store.transaction((root) => {
    root.log.push(1);
    root.row[0] = root.log[0];
    root.names.set("one", 1);
  });
} finally {
  rmSync(folder, { recursive: true });
}
console.log(form());
