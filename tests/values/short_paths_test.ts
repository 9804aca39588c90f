// The short paths of the encoding against the library, which is the reference for both.

import fc from "fast-check";
import { Flattener } from "../../lib/encoding/flatten.ts";
import { pack, unpack } from "../../lib/encoding/library.ts";
import { encodeValue } from "../../lib/encoding/mod.ts";
import { NOT_PLAIN, readPlain } from "../../lib/encoding/plain_reader.ts";
import { restore } from "../../lib/encoding/restore.ts";
import { assert, describe, it } from "../support/harness.ts";

const key = fc.oneof(
  fc.constantFrom("a", "b", "ab", "0", "7", "$", "__proto__", "constructor", '"});throw 1//', "\u2028", "é", ""),
  fc.string({ maxLength: 40 }),
);
const leaves = [
  fc.constantFrom(
    null,
    true,
    false,
    undefined,
    -0,
    127,
    128,
    255,
    256,
    65535,
    65536,
    2 ** 31,
    2 ** 32,
    -33,
    -(2 ** 31) - 1,
  ),
  fc.double(),
  fc.integer(),
  fc.string({ size: "large", maxLength: 300 }),
  fc.string({ unit: "binary" }),
  fc.date({ noInvalidDate: true }),
];
const value = fc.anything({ key, values: leaves, maxKeys: 17, maxDepth: 3 });

const byLibrary = (bytes) => restore(unpack(bytes.slice(), bytes.length)[1], undefined);

describe("the short paths of the encoding", () => {
  it("write the library's bytes", () => {
    fc.assert(
      fc.property(value, (one) => {
        const shared = [one, { again: one }];
        const bytes = encodeValue(shared).slice();
        assert.deepEqual(bytes, pack([1, new Flattener().value(shared, 0)]).slice());
      }),
      { seed: 1, numRuns: 400 },
    );
  });

  it("read what the library reads or decline, also once code is generated and with a byte damaged", () => {
    let taken = 0;
    fc.assert(
      fc.property(value, fc.nat(), fc.nat(255), (one, at, byte) => {
        const bytes = encodeValue(one).slice();
        if (bytes.length > 4096) return;
        for (const rounds of [70, 1]) {
          let read;
          for (let round = 0; round < rounds; round++) read = readPlain(bytes, 2);
          if (read !== NOT_PLAIN) assert.deepEqual(read, byLibrary(bytes), `${++taken}`);
          bytes[2 + at % (bytes.length - 2)] = byte;
        }
      }),
      { seed: 2, numRuns: 1000 },
    );
    assert.ok(taken > 300);
  });
});
