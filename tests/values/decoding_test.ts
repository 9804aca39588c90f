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

describe("the short path's guesses", () => {
  it("tell apart keys that differ in one character, at every length and place", () => {
    for (let length = 1; length <= 14; length++) {
      for (let place = 0; place < length; place++) {
        const usual = "k".repeat(length);
        for (const key of [usual, [...usual].with(place, "x").join(""), usual, `${usual}k`]) {
          assert.deepEqual(decodeValue(encodeValue({ first: 1, [key]: 2 })), { first: 1, [key]: 2 });
        }
      }
    }
  });

  it("read text of every short length, ASCII or not, before and after code is generated for it", () => {
    for (let length = 0; length <= 66; length++) {
      for (let round = 0; round < 70; round++) {
        const ascii = Array.from({ length }, (_, index) => String.fromCharCode((index * 7 + round) % 128));
        const other = length < 2 ? ascii : ascii.toSpliced(round % (length - 1), 2, "é");
        for (const text of [ascii.join(""), other.join("")]) assert.equal(decodeValue(encodeValue(text)), text);
      }
    }
  });
});
