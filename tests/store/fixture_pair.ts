// Two more files of format version 1, which must be readable for ever: a `Store.atomic` that was decided
// and then cut off, with the layouts and raw blocks that `fixture.ts` lacks. Running this file writes
// them, if they are missing.

import { readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { Store, t } from "../../mod.ts";
import { freshFolder } from "./support.ts";

export const PAIR = ["version_1_pair_a.store", "version_1_pair_b.store"];
export const fixturePath = (name) => fileURLToPath(new URL(`fixtures/${name}`, import.meta.url));

export const PAIR_LAYOUT = t.struct({
  "odd name": t.struct({ a: t.i8, b: t.u16, c: t.f32, d: t.i64, e: t.handle }),
  boxed: t.box(t.struct({ text: t.text })),
  maybe: t.array(t.optional(t.rc(t.f64)), 2),
  wide: t.optional(t.f64),
  byNumber: t.map(t.f64, t.vec(t.u8)),
  byBytes: t.map(t.blob, t.bool),
  byName: t.map(t.string(4), t.u8),
  raw: t.u32,
});

export const PAIR_CONTENTS = {
  "odd name": { a: -1, b: 2, c: 0.5, d: -3n, e: 2 ** 52 },
  boxed: { text: "boxed" },
  maybe: [{ value: 1.5 }, null],
  wide: 2.5,
  byNumber: new Map([NaN, ...Array(40).keys()].map((key, index) => [key, [index]])),
  byBytes: new Map([[new Uint8Array(0), true], [Uint8Array.of(1), false]]),
  byName: new Map([["ab", 1]]),
};
export const RAW_BYTES = Uint8Array.of(1, 2, 3, 4, 5);

/** Erases the log's last record. Its offset and the length of each are where the format puts them. */
function cutOff(bytes) {
  let last = Number(bytes.readBigUInt64LE(528));
  for (let at = last; bytes.readUInt32LE(at + 16) > 0; at += bytes.readUInt32LE(at + 16)) last = at;
  return bytes.fill(0, last);
}

if (import.meta.main) {
  using folder = freshFolder();
  const stores = PAIR.map((name) => folder.open(PAIR_LAYOUT, {}, name));
  Store.atomic(stores, (roots, txs) =>
    txs.forEach((tx, index) => {
      tx.assign(roots[index], { ...PAIR_CONTENTS, raw: tx.raw.alloc(RAW_BYTES.length) });
      tx.raw.write(roots[index].raw, RAW_BYTES);
    }));
  for (const name of PAIR) writeFileSync(fixturePath(name), cutOff(readFileSync(folder.file(name))), { flag: "wx" });
}
