import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { fileURLToPath } from "node:url";
import fc from "fast-check";
import { Segment, StableArray, t } from "../../mod.ts";
import { assert, describe, it, shmError } from "../support/harness.ts";
import { needs, ZIG } from "../support/needs.ts";
import { tool } from "../support/system.ts";
import { withValue } from "./samples.ts";

const Point = t.struct({ id: t.u32, x: t.f64, tags: t.array(t.u8, 4) });

function runZig(source) {
  const folder = mkdtempSync(`${tmpdir()}/shmpool-layout-`);
  try {
    writeFileSync(`${folder}/main.zig`, source);
    execFileSync(tool("zig"), ["build-exe", "main.zig", "-lc", "--cache-dir", "cache"], { cwd: folder });
    return execFileSync(`${folder}/main`, { encoding: "utf8" });
  } finally {
    rmSync(folder, { recursive: true });
  }
}

describe("t", () => {
  it(needs(ZIG, "has the size, alignment and bytes of Zig's extern structs"), { timeout: 120_000 }, () => {
    const samples = fc.sample(withValue, { numRuns: 150, seed: 4 });
    const output = runZig(`
      extern "c" fn printf([*:0]const u8, ...) c_int;
      fn show(comptime T: type, value: T) void {
        _ = printf("%zu %zu", @as(usize, @sizeOf(T)), @as(usize, @alignOf(T)));
        for (@as([*]const u8, @ptrCast(&value))[0..@sizeOf(T)]) |byte| _ = printf(" %d", @as(c_int, byte));
        _ = printf("\\n");
      }
      pub export fn main() c_int {
        ${samples.map(({ zig, literal, value }) => `show(${zig}, ${literal(value)});`).join("\n")}
        return 0;
      }`).trim().split("\n");
    assert.equal(output.length, samples.length);
    using segment = Segment.temp();
    for (const [index, { layout, value, zig }] of samples.entries()) {
      const [size, align, ...bytes] = output[index].split(" ").map(Number);
      assert.deepEqual([layout.size, layout.align], [size, align], zig);
      using block = segment.allocFrom(Uint8Array.from(bytes));
      assert.deepEqual(block.read(layout), value, zig);
    }
  });

  it("reads back what was written, whole or through a view, and touches nothing else", () => {
    using segment = Segment.temp();
    fc.assert(
      fc.property(withValue, fc.constantFrom(0, 8), ({ layout, value }, offset) => {
        using block = segment.alloc(offset + layout.size + 8);
        block.bytes.fill(0xee);
        block.write(layout, value, offset);
        assert.deepEqual(block.read(layout, offset), value);
        const around = [...block.bytes.subarray(0, offset), ...block.bytes.subarray(offset + layout.size)];
        assert.ok(around.every((byte) => byte === 0xee));

        const Box = t.struct({ inner: layout });
        block.bytes.fill(0);
        const view = block.as(Box, offset);
        view.inner = value;
        assert.deepEqual(t.read(view), { inner: value });
        const seen = view.inner;
        assert.deepEqual(typeof seen === "object" && !(seen instanceof Uint8Array) ? t.read(seen) : seen, value);
      }),
      { numRuns: 200 },
    );
  });

  it("refuses makers' bad arguments", () => {
    for (const length of [0, -1, 1.5, NaN, 2 ** 33]) {
      for (const make of [t.string, t.bytes, (n) => t.array(t.u8, n)]) assert.throws(() => make(length), RangeError);
    }
    assert.throws(() => t.array(t.u64, 2 ** 30), RangeError);
    assert.throws(() => t.struct({}), RangeError);
    assert.throws(() => t.struct({ a: "u32" }), /Field "a" must be a layout/);
    assert.throws(() => t.struct({ a: t.string }), TypeError);
    assert.throws(() => t.struct({ b: t.u8, 1: t.u8 }), TypeError);
    assert.throws(() => t.struct({ ["__proto__"]: t.u8 }), TypeError);
  });

  it("treats any other field name as a name", () => {
    using segment = Segment.temp();
    const names = [
      "constructor",
      "buffer",
      "getUint8",
      "toJSON",
      "length",
      "value",
      "a b",
      '"]; throw 1; //',
      "\u2028",
      "this.#data",
    ];
    const Odd = t.struct(Object.fromEntries(names.map((name) => [name, t.u8])));
    for (const offset of [0, 1]) {
      const view = segment.alloc(32).as(Odd, offset);
      names.forEach((name, index) => view[name] = index + 1);
      assert.deepEqual(t.read(view), Object.fromEntries(names.map((name, index) => [name, index + 1])));
    }
  });

  it("escapes control characters in a field's name when it refuses a value", () => {
    using segment = Segment.temp();
    const name = "\x1b\x9b\u202e";
    const view = segment.alloc(1).as(t.struct({ [name]: t.u8 }));
    for (const write of [() => view[name] = -1, () => t.write(view, {}), () => t.atomic(view, name).add(-1)]) {
      assert.throws(write, /\["\\u001b\\u009b\\u202e"\] must/);
    }
  });

  it("names the field in which two layouts differ", () => {
    using segment = Segment.temp();
    const inner = t.struct({ x: t.f64, tags: t.array(t.u8, 4) });
    StableArray.open(segment, "a", t.struct({ id: t.u32, inner }));
    const cases = [
      [{ id: t.i32, inner }, /field "id" is i32 here but u32/],
      [
        { id: t.u32, inner: t.struct({ x: t.f64, tags: t.array(t.u8, 5) }) },
        /"inner.tags" is array\(5\) here but array\(4\)/,
      ],
      [{ id: t.u32, inner: t.struct({ x: t.f64, tags: t.array(t.i8, 4) }) }, /"inner.tags\[\]" is i8/],
      [{ id: t.u32 }, /field "inner" of the existing one is missing/],
      [{ id: t.u32, inner, "\x1b[2J": t.u8 }, /u001b\[2J.* is not in the existing one/],
      [{ key: t.u32, inner }, /field "key" stands here where the existing one has field "id"/],
      [{ inner, id: t.u32 }, /field "inner" stands here/],
    ];
    for (const [fields, message] of cases) {
      assert.throws(() => StableArray.open(segment, "a", t.struct(fields)), shmError("INCOMPATIBLE", message));
    }
    StableArray.open(segment, "a", t.struct({ id: t.u32, inner: t.struct({ ...inner.fields }) }));
  });

  it("infers types", { timeout: 120_000 }, () => {
    execFileSync(tool("deno"), ["check", "--quiet", fileURLToPath(new URL("inference.ts", import.meta.url))]);
  });
});

describe("Block.as", () => {
  it("reads and writes the block itself, at C's offsets", () => {
    using segment = Segment.temp();
    using block = segment.alloc(2 * Point.size);
    assert.deepEqual(Point.offsets, { id: 0, x: 8, tags: 16 });
    for (const [index, point] of [block.as(Point), block.as(Point, Point.size)].entries()) {
      point.x = 1.5;
      point.tags[3] = 9;
      block.view(DataView).setUint32(index * 24, 7, true);
      assert.deepEqual([point.id, block.view(Float64Array)[3 * index + 1], block.bytes[24 * index + 19]], [7, 1.5, 9]);
    }
    using slice = block.slice(24);
    slice.as(t.u32).value++;
    assert.equal(JSON.stringify(slice.as(Point)), '{"id":8,"x":1.5,"tags":[0,0,0,9]}');
  });

  it("refuses a value that does not fit, and changes nothing", () => {
    using segment = Segment.temp();
    const cases = [
      [t.u8, [256, -1, 1.5, NaN], ["1", 1n, null, undefined]],
      [t.i8, [128, -129], [true]],
      [t.u16, [65536], []],
      [t.i16, [32768, -32769], []],
      [t.u32, [2 ** 32, -1, Infinity], [{ valueOf: () => 1 }]],
      [t.i32, [2 ** 31, -(2 ** 31) - 1], []],
      [t.u64, [2n ** 64n, -1n], [1]],
      [t.i64, [2n ** 63n, -(2n ** 63n) - 1n], []],
      [t.f32, [1e39, -3.5e38], ["1"]],
      [t.f64, [], [1n]],
      [t.bool, [], [1]],
      [t.handle, [-1, 2 ** 53, 0.5], [1n]],
      [t.string(4), ["abcde", "éé!", "a\0b"], [5, "\ud800"]],
      [t.bytes(2), [new Uint8Array(1), new Uint8Array(3)], [[1, 2], "ab"]],
      [t.array(t.u8, 2), [[1], [1, 2, 3], [1, 256]], [null, "ab", [1, "2"]]],
      [t.array(t.u8, 400), [[...new Array(399).fill(1), 256]], []],
      [t.struct({ a: t.u8, b: t.u8 }), [{ a: 1, b: 256 }], [{ a: 1 }, null]],
      [t.struct({ a: t.string(2), b: t.string(2) }), [{ a: "ok", b: "long" }], []],
    ];
    for (const [layout, tooLarge, wrongKind] of cases) {
      using block = segment.alloc(512);
      block.bytes.fill(0xee);
      const Box = t.struct({ field: layout });
      for (const [values, type] of [[tooLarge, RangeError], [wrongKind, TypeError]]) {
        for (const value of values) {
          const expected = (error) => error instanceof type && /^(value\.)?field\S* must/.test(error.message);
          assert.throws(() => block.as(Box).field = value, expected);
          assert.throws(() => block.as(Box, 8).field = value, expected);
          assert.throws(() => block.write(Box, { field: value }), expected);
        }
      }
      assert.ok(block.bytes.every((byte) => byte === 0xee));
    }
  });

  it("keeps what floats and strings can hold", () => {
    using segment = Segment.temp();
    const view = segment.alloc(64).as(t.struct({ f: t.f32, text: t.string(6) }));
    for (const value of [NaN, Infinity, -0, 3.4028235e38]) {
      view.f = value;
      assert.equal(view.f, Math.fround(value));
    }
    for (const text of ["abcdef", "\ufeffé", "", "😀é"]) {
      view.text = text;
      assert.equal(view.text, text);
    }
  });

  it("gives arrays that check their indices", () => {
    using segment = Segment.temp();
    using block = segment.alloc(64);
    const pairs = block.as(t.array(t.struct({ a: t.u8, b: t.u8 }), 3));
    pairs.fill({ a: 1, b: 2 }, 1);
    pairs[2].b = 5;
    pairs[0] = pairs[2];
    assert.deepEqual([...pairs].map(t.read), [{ a: 1, b: 5 }, { a: 1, b: 2 }, { a: 1, b: 5 }]);
    assert.deepEqual([pairs.length, pairs.at(-1).b, pairs.at(3), pairs.at(-4)], [3, 5, undefined, undefined]);
    for (const index of [3, -1, 0.5, NaN]) {
      assert.throws(() => pairs[index], RangeError);
      assert.throws(() => pairs[index] = { a: 9, b: 9 }, RangeError);
    }
    assert.throws(() => pairs.fill({ a: 9, b: 9 }, 0, 4), RangeError);
    assert.throws(() => pairs.at(0.5), RangeError);
    assert.ok(!block.bytes.includes(9));
  });

  it("writes a value that overlaps its target, or whose getter writes", () => {
    using segment = Segment.temp();
    using block = segment.allocFrom(Uint8Array.of(1, 2, 3, 4, 5));
    const Row = t.array(t.u8, 4);
    t.write(block.as(Row, 1), block.as(Row));
    assert.deepEqual([...block.bytes], [1, 1, 2, 3, 4]);
    using other = segment.alloc(4);
    block.write(Row, {
      length: 4,
      0: 6,
      1: 7,
      get 2() {
        other.write(Row, [9, 9, 9, 9]);
        return 8;
      },
      3: 0,
    });
    assert.deepEqual([[...block.bytes], [...other.bytes]], [[6, 7, 8, 0, 4], [9, 9, 9, 9]]);
  });

  it("refuses a place that is too small, misaligned or released", () => {
    using segment = Segment.temp();
    const block = segment.alloc(32);
    for (const offset of [4, 16, -8, 0.5, 40]) assert.throws(() => block.as(Point, offset), RangeError);
    assert.throws(() => block.slice(4).as(t.f64), /multiple of 8/);
    assert.throws(() => block.as({ size: 1, align: 1 }), TypeError);
    assert.throws(() => block.as(t.struct({ log: t.vec(t.u8) })), /only a Store/);
    block.release();
    assert.throws(() => block.as(Point), shmError("CLOSED"));
  });

  it("gives each of many layouts its own view of the block's start", () => {
    using segment = Segment.temp();
    using block = segment.allocFrom("abcd");
    const layouts = Array.from({ length: 12 }, (_, index) => t.struct({ [`field${index}`]: t.u8 }));
    const views = layouts.map((layout) => block.as(layout));
    assert.equal(block.as(layouts[8]), views[8]);
    assert.notEqual(block.as(layouts[0]), views[0]);
    layouts.forEach((layout, index) => assert.deepEqual(t.read(block.as(layout)), { [`field${index}`]: 97 }));
  });

  it("works again after the block's buffer was detached, and reaches no other block", () => {
    using segment = Segment.temp();
    using block = segment.alloc(16);
    const Raw = t.struct({ bytes: t.bytes(16) });
    const { bytes } = block.as(Raw);
    bytes[0] = 3;
    assert.equal(bytes.buffer.byteLength, 16);
    bytes.buffer.transfer();
    assert.equal(block.as(Raw).bytes[0], 3);
  });
});

describe("t.atomic", () => {
  it("has the operations of Atomics for every integer width", () => {
    using segment = Segment.temp();
    for (const name of ["u8", "i8", "u16", "i16", "u32", "i32", "u64", "i64", "handle"]) {
      const n = name.endsWith("64") ? BigInt : Number;
      const view = segment.alloc(64).as(t.struct({ before: t.u8, field: t[name], row: t.array(t[name], 2) }), 8);
      for (const cell of [t.atomic(view, "field"), t.atomic(view.row, 1)]) {
        cell.store(n(12));
        const seen = [
          cell.add(n(3)),
          cell.sub(n(1)),
          cell.and(n(6)),
          cell.or(n(9)),
          cell.xor(n(5)),
          cell.exchange(n(1)),
        ];
        seen.push(cell.compareExchange(n(2), n(7)), cell.compareExchange(n(1), n(8)), cell.load());
        assert.deepEqual(seen, [12, 15, 14, 6, 15, 10, 1, 1, 8].map(n));
        assert.throws(() => cell.add(n(2 ** 64)), RangeError);
      }
      assert.deepEqual(t.read(view), { before: 0, field: n(8), row: [n(0), n(8)] });
    }
  });

  it("refuses what is no integer field", () => {
    using segment = Segment.temp();
    const point = segment.alloc(64).as(Point);
    for (const key of ["x", "tags", "nothing"]) assert.throws(() => t.atomic(point, key), TypeError);
    assert.throws(() => t.atomic(point.tags, 4), RangeError);
    assert.throws(() => t.atomic({ id: 1 }, "id"), TypeError);
  });
});

describe("a field's setter", () => {
  it("still refuses a misfit, and writes nothing, once it is optimised", () => {
    using segment = Segment.temp();
    const fits = { u16: 7, u32: 7, f32: 0.5, f64: 0.5, bool: true, handle: 7 };
    const misfits = { u16: 65536, u32: -1, f32: 1e39, f64: "1", bool: 1, handle: 1.5 };
    for (const [kind, misfit] of Object.entries(misfits)) {
      for (const offset of [0, 16]) {
        const view = segment.alloc(32).as(t.struct({ field: t[kind] }), offset);
        const fill = new Function(
          "view",
          "values",
          `for (const value of values) view.field = value; // ${kind}${offset}`,
        );
        const values = Array(1000).fill(fits[kind]);
        for (let round = 0; round < 1000; round++) fill(view, values);
        values[999] = misfit;
        const isAboutIt = ({ message }) =>
          message.startsWith("field must be") && message.endsWith(JSON.stringify(misfit));
        assert.throws(() => fill(view, values), isAboutIt);
        assert.equal(view.field, fits[kind]);
      }
    }
  });
});

describe("a write through a view", () => {
  it("throws if it names no field or element", () => {
    using segment = Segment.temp();
    using block = segment.alloc(16);
    const Row = t.struct({ x: t.u8, cells: t.array(t.u8, 2) });
    for (const view of [block.as(Row), block.as(Row, 8)]) {
      Object.assign(view, { x: 1, cells: [3, 2] });
      for (const target of [view, view.cells, block.as(t.u8)]) {
        assert.throws(() => target.y = 1, { name: "TypeError", message: /"y".*no such field/ });
      }
      assert.throws(() => view.cells[""] = 1, TypeError);
      assert.throws(() => Array.prototype.sort.call(view.cells), TypeError);
      assert.deepEqual(t.read(view), { x: 1, cells: [3, 2] });
    }
  });
});
