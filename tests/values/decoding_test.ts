// Freezing while decoding, and decoding one value in the middle of another.

import { decodeFrozen, decodeValue, encodeValue } from "../../lib/encoding/mod.ts";
import { assert, describe, it } from "../support/harness.ts";

const PARTLY = Symbol();
const frozen = (value) => decodeFrozen(encodeValue(value), () => PARTLY);

describe("decodeFrozen", () => {
  it("freezes at every depth on both paths, and leaves later values of decodeValue unfrozen", () => {
    for (const extra of [null, undefined, "long".repeat(2000)]) {
      const value = { list: [{}, [], { inner: [1] }], extra };
      // Enough rounds for the reader to generate code for these shapes.
      for (let round = 0; round < 70; round++) {
        const back = frozen(value);
        assert.deepEqual(back, value);
        assert.ok([back, back.list, ...back.list, back.list[2].inner].every(Object.isFrozen));
        const plain = decodeValue(encodeValue(value));
        assert.ok(![plain, plain.list, ...plain.list].some(Object.isFrozen));
      }
    }
  });

  it("reports what cannot be frozen, for that value only", () => {
    for (const part of [new Date(5), new Uint8Array(1), new Map()]) {
      assert.equal(frozen({ list: [part] }), PARTLY);
      assert.deepEqual(frozen({ list: [] }), { list: [] });
    }
  });
});
