import fc from "fast-check";
import { Segment, StableArray, t } from "../../mod.ts";
import { assert, assertSound, describe, it, MiB, shmError } from "../support/harness.ts";

const Node = t.struct({ id: t.u32, next: t.i32, name: t.string(9) });

describe("StableArray", () => {
  it("behaves as an array, for elements of any size", () => {
    const step = fc.tuple(fc.constantFrom("push", "push", "set", "length", "reserve"), fc.nat(300), fc.nat(255));
    fc.assert(
      fc.property(fc.constantFrom(1, 3, 24, 1000, 4097, 70_000), fc.array(step, { maxLength: 20 }), (size, steps) => {
        using segment = Segment.temp();
        using array = StableArray.open(segment, "a", t.bytes(size));
        const model = [];
        for (const [action, number, byte] of steps) {
          const value = new Uint8Array(size).fill(byte);
          if (action === "push") assert.equal(array.push(value).index, model.push(byte) - 1);
          else if (action === "reserve") array.reserve(number), assert.ok(array.capacity >= model.length + number);
          else if (action === "length") {
            array.length = number;
            model.splice(number, Infinity, ...new Array(Math.max(0, number - model.length)).fill(0));
          } else if (number < model.length) array.set(number, value), model[number] = byte;
          else assert.throws(() => array.set(number, value), RangeError);
        }
        assert.equal(array.length, model.length);
        assert.deepEqual(
          [...array].map(({ index, value }) => [index, value[0], value.at(-1)]),
          model.map((b, i) => [i, b, b]),
        );
      }),
      { numRuns: 60 },
    );
  });

  it("never moves an element, and takes little more memory than its elements", () => {
    using segment = Segment.temp();
    using other = Segment.open(segment.name);
    const [array, theirs] = [segment, other].map((side) => StableArray.open(side, "a", Node));
    const first = array.push({ id: 0, next: -1, name: "first" }).value;
    for (let id = 1; id < 200_000; id++) theirs.push({ id, next: id - 1, name: "" });
    first.name = "kept";
    let element = array.at(array.length - 1);
    let hops = 0;
    for (; element.value.next >= 0; hops++) element = element.array.at(element.value.next);
    assert.deepEqual([hops, theirs.get(element.index)], [199_999, { id: 0, next: -1, name: "kept" }]);
    assert.ok(array.capacity < 250_000);
  });

  it("overwrites through an element, and takes no index for a value that does not fit", () => {
    using segment = Segment.temp();
    using array = StableArray.open(segment, "a", t.u8);
    const element = array.push(1);
    element.value++;
    assert.throws(() => array.push(256), RangeError);
    assert.throws(() => element.value = -1, RangeError);
    assert.deepEqual([array.length, array.get(0)], [1, 2]);
    for (const index of [1, -1, 0.5, NaN, 2 ** 32]) assert.throws(() => array.at(index), RangeError);
    assert.throws(() => array.length = -1, RangeError);
  });

  it("refuses a write that would not be stored", () => {
    using segment = Segment.temp();
    using array = StableArray.open(segment, "a", Node);
    const element = array.push({ id: 1, next: -1, name: "" });
    assert.throws(() => element.id = 2, { name: "TypeError", message: /"id".*in its value/ });
    assert.throws(() => array.push(element.value, element.value), TypeError);
    assert.throws(() => element.index = 2, TypeError);
    assert.throws(() => array[0] = { id: 2, next: -1, name: "" }, TypeError);
  });

  it("shows the same index anew however often it is dropped", () => {
    using segment = Segment.temp();
    using array = StableArray.open(segment, "a", t.u32);
    for (let round = 1; round <= 300; round++) {
      array.push(round);
      array.length = 2;
      assert.deepEqual([...array].map(({ value }) => value), [round, 0]);
      array.set(1, round);
      array.length = 0;
    }
  });

  it("stays as it was when the segment is full", () => {
    using segment = Segment.temp({ size: 8 * MiB });
    using array = StableArray.open(segment, "a", t.bytes(10_000));
    const value = new Uint8Array(10_000).fill(1);
    assert.throws(() => array.length = 1e9, shmError("OUT_OF_MEMORY"));
    assert.throws(() => {
      for (let count = 0; count < 1000; count++) array.push(value);
    }, shmError("OUT_OF_MEMORY"));
    assert.ok(array.length > 600);
    assert.equal([...array].length, array.length);
  });

  it("outlives its maker, and is freed once it is removed and closed", () => {
    using segment = Segment.temp();
    {
      using maker = Segment.open(segment.name);
      StableArray.open(maker, "a", t.f64).length = 5000;
    }
    const array = StableArray.open(segment, "a", t.f64);
    const element = array.at(4999);
    assert.deepEqual([...segment.blocks()][0].holders, [{ type: "array" }]);
    assert.deepEqual([StableArray.remove(segment, "a"), StableArray.remove(segment, "a")], [true, false]);
    assert.throws(() => array.push(1), shmError("CLOSED", /removed/));
    array.close();
    assert.throws(() => element.value, shmError("CLOSED"));
    assertSound(segment);
    assert.equal(StableArray.open(segment, "a", t.u8).length, 0);
  });
});
