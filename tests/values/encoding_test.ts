import { Buffer } from "node:buffer";
import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { runInNewContext } from "node:vm";
import { decode as stockDecode, encode as stockEncode } from "@msgpack/msgpack";
import fc from "fast-check";
import { addExtension } from "msgpackr-carried/pack";
import { decodeValue, encodeValue, freezeValue } from "../../lib/encoding/mod.ts";
import { BytesView, Segment } from "../../mod.ts";
import { assert, assertSound, describe, it, MiB, shmError } from "../support/harness.ts";
import { need, needs, succeeds } from "../support/needs.ts";
import { OTHER_RUNTIME, Peer } from "../support/processes.ts";
import { kept, outline, sample, values } from "./samples.ts";

const FIXTURES = JSON.parse(readFileSync(new URL("./fixtures/version_1.json", import.meta.url), "utf8"));

const copy = (value) => decodeValue(encodeValue(value));
const assertSame = (actual, expected) => assert.deepEqual(outline(actual), outline(expected));
const nested = (depth, wrap) => Array.from({ length: depth }).reduce(wrap, 1);

describe("a value", () => {
  it("comes back as structuredClone gives it", () => {
    fc.assert(fc.property(values, (value) => assertSame(copy(value), structuredClone(value))), { numRuns: 1000 });
  });

  it("comes back the same through the other runtime", async () => {
    const seed = Date.now() | 0;
    const all = sample(seed, 300);
    using segment = Segment.temp();
    for (const [number, value] of all.entries()) {
      using block = segment.allocValue(value);
      segment.publish(String(number), block);
    }
    const script = new URL("./encoding_peers.ts", import.meta.url);
    await using peer = new Peer(OTHER_RUNTIME, script, "rewrite", { name: segment.name, count: all.length });
    await peer.result();
    for (const [number, value] of all.entries()) {
      using block = segment.lookup(String(number));
      assert.deepEqual(outline(block.readValue()), outline(structuredClone(value)), `seed ${seed}, value ${number}`);
    }
  });

  it("keeps an error's name, stack, cause and fields", () => {
    class Refused extends TypeError {
      name = "Refused";
      code = 403;
    }
    const errors = [
      new Refused("no", { cause: new Error("why") }),
      new DOMException("gone", "AbortError"),
      new Error(),
    ];
    const all = new AggregateError(errors, "all");
    const back = copy(all);
    assert.ok(back instanceof AggregateError && back.errors[0] instanceof TypeError);
    const facts = (error) => [error.name, error.message, error.stack, Object.entries(error), error.cause?.stack];
    assert.deepEqual([back, ...back.errors].map(facts), [all, ...errors].map(facts));
  });

  it("runs a getter once, even one that encodes", () => {
    let calls = 0;
    const get = () => copy([++calls]);
    const withGetter = (object, key) => Object.defineProperty(object, key, { get, enumerable: true });
    assertSame(copy([withGetter({ a: "x" }, "b"), withGetter([], 0)]), [{ a: "x", b: [1] }, [[2]]]);
    assert.equal(calls, 2);
    const failing = Object.defineProperty({}, "a", { get: () => assert.fail("mine"), enumerable: true });
    assert.throws(() => encodeValue([failing]), /^AssertionError.*mine/);
  });

  it("may come from another realm", () => {
    const source = "({ a: [new Map([[1, new Date(2)]]), new Set(), Int16Array.of(3), new TypeError('x'), /a/] })";
    assertSame(copy(runInNewContext(source)), eval(source));
  });

  it("takes only the bytes that a view shows, and gives a Buffer as a Uint8Array", () => {
    const back = copy(Buffer.from("a secret").subarray(0, 1));
    assert.deepEqual([back.constructor, back.buffer.byteLength, back[0]], [Uint8Array, 1, 97]);
  });

  it("points into neither the bytes it came from nor a later value", () => {
    for (const size of [8, 8000, 2 * MiB]) {
      const value = [new Uint8Array(size).fill(1), new Int8Array(8).fill(2), "x".repeat(100)];
      const bytes = encodeValue(value).slice();
      const back = decodeValue(bytes);
      assert.deepEqual(Object.getOwnPropertySymbols(bytes).concat(bytes.dataView ?? []), []);
      bytes.fill(0);
      copy(new Uint8Array(size + 200));
      assert.deepEqual(back, value);
    }
  });

  it("costs no more for objects that are reached by 2^200 paths, or for a billion holes", () => {
    const bytes = encodeValue(nested(200, (inner) => [inner, inner]));
    assert.ok(bytes.length < 3000);
    const back = decodeValue(bytes);
    assert.ok(back[0] === back[1] && freezeValue(back) && Object.isFrozen(back[1][1]));
    const sparse = copy(Object.assign([], { 1e9: "a" }));
    assert.deepEqual([sparse.length, Object.keys(sparse)], [1e9 + 1, ["1000000000"]]);
  });

  it("may have more keys than 16 bits count, and a bigint of 100,000 bits", () => {
    const value = Object.fromEntries(Array.from({ length: 70_000 }, (_, index) => [`k${index}`, index]));
    value.big = -(3n ** 63_000n);
    assert.deepEqual(copy(value), value);
  });

  it("is not affected by extensions in a user's own msgpackr", () => {
    addExtension({ Class: Uint8Array, type: 9, pack: () => Buffer.of(0), unpack: () => "changed" });
    assertSame(copy([Uint8Array.of(1)]), [Uint8Array.of(1)]);
  });
});

describe("what is not a value", () => {
  it("is refused with its path", () => {
    class User {}
    const cycle = { list: [] };
    cycle.list.push({ up: cycle });
    const gone = new Uint8Array(4);
    gone.buffer.transfer();
    const cases = [
      [() => {}, "value is a function"],
      [{ a: [0, { "b c": Symbol() }] }, 'value.a[1]["b c"] is a symbol'],
      [{ user: new User() }, 'value.user is an instance of "User"'],
      [new Map([["k", new URL("file:///")]]), 'value.get("k") is an instance of "URL"'],
      [new Map([[new WeakMap(), 1]]), 'value.keys()[0] is an instance of "WeakMap"'],
      [new Set([1, Promise.resolve()]), "value.values()[1] is a promise. Await it"],
      [[new (class Rows extends Array {})()], 'value[0] is an instance of "Rows"'],
      [Object.create({ inherited: 1 }), "value inherits from another object"],
      [new SharedArrayBuffer(1), 'value is an instance of "SharedArrayBuffer"'],
      [new ArrayBuffer(1, { maxByteLength: 2 }), "value is a resizable ArrayBuffer"],
      [{ gone }, "value.gone is detached"],
      [new Error("x", { cause: [Object(1)] }), 'value.cause[0] is an instance of "Number"'],
      [{ "\x1b[2J\x9b": parseInt }, 'value["\\u001b[2J\\u009b"] is a function'],
      [cycle, "value.list[0].up refers to an object that contains it"],
    ];
    for (const [value, start] of cases) {
      assert.throws(() => encodeValue(value), (error) => {
        assert.ok(error instanceof TypeError && error.message.startsWith(`Cannot encode the value: ${start}`), error);
        return true;
      });
    }
  });

  it("is refused past 256 levels of any kind", () => {
    for (const wrap of [(a) => [a], (a) => ({ a }), ($) => ({ $ }), (a) => new Set([a]), (a) => new Map([[1, a]])]) {
      assertSame(copy(nested(256, wrap)), nested(256, wrap));
      for (const depth of [257, 50_000]) {
        assert.throws(() => encodeValue(nested(depth, wrap)), /^RangeError: .{0,250} more than 256 deep/);
      }
    }
  });

  it("is refused past 64 MiB, without reading the rest", () => {
    assert.equal(encodeValue(new Uint8Array(64 * MiB - 7)).length, 64 * MiB);
    const unread = Object.defineProperty({}, "a", { get: () => assert.fail("read"), enumerable: true });
    for (const value of [new Uint8Array(64 * MiB - 6), [...Array(65).fill("x".repeat(MiB)), unread]]) {
      assert.throws(() => encodeValue(value), /^RangeError: .*64 MiB/);
    }
    assert.ok(encodeValue(1).buffer.byteLength < MiB, "the large buffer is not kept");
  });
});

describe("parts", () => {
  it("are numbered once each and given back, and only queues and calls take them", () => {
    using segment = Segment.temp();
    using block = segment.alloc(1);
    const value = { block, again: [block], bytes: Uint8Array.of(7), view: BytesView.wrap(Uint8Array.of(1)) };
    const parts = [];
    const bytes = encodeValue(value, (object) => parts.push(object) - 1).slice();
    assert.equal(parts.length, 2);
    const back = decodeValue(bytes, { parts: (index) => (copy(new Uint8Array(200)), parts[index]) });
    assert.ok(back.block === block && back.again[0] === block && back.view === value.view && back.bytes[0] === 7);
    assert.throws(() => decodeValue(bytes), shmError("CORRUPT"));
    assert.throws(() => encodeValue(value), /^TypeError: .*value\.block is a Block, and only queues and calls/);
    assert.throws(() => encodeValue([value.view]), /^TypeError: .*value\[0\] is a BytesView, and only queues/);
    assert.throws(() => encodeValue([new WeakSet()], () => undefined), /^TypeError: .*"WeakSet"/);
  });
});

describe("stored bytes", () => {
  it("of version 1 decode for ever, and are what is written today", () => {
    assert.deepEqual(Object.keys(FIXTURES), Object.keys(kept()));
    for (const [name, value] of Object.entries(kept())) {
      assertSame(decodeValue(Buffer.from(FIXTURES[name], "hex")), value);
      assert.equal(Buffer.from(encodeValue(value)).toString("hex"), FIXTURES[name]);
    }
  });

  it("are read and written by another MessagePack library, with no extension", () => {
    assert.deepEqual(stockDecode(encodeValue(kept().session)), [1, kept().session]);
    assertSame(decodeValue(stockEncode([1, kept().session])), kept().session);
    fc.assert(fc.property(values, (value) => {
      assertSame(decodeValue(stockEncode(stockDecode(encodeValue(value)), { maxDepth: 1000 })), copy(value));
    }));
  });

  const PYTHON = ["python3", "/usr/bin/python3"].find((program) => succeeds([program, "-c", "import msgpack"]));
  const python = (code, input) => spawnSync(PYTHON, ["-c", code], { input, encoding: "utf8" });
  const MSGPACK = need("python3 with msgpack", () => PYTHON !== undefined);
  it(needs(MSGPACK, "are read and written by Python's msgpack"), () => {
    const code = "import msgpack, sys\n" +
      "for line in sys.stdin: print(msgpack.packb(msgpack.unpackb(bytes.fromhex(line))).hex())";
    const lines = python(code, Object.values(FIXTURES).join("\n")).stdout.trim().split("\n");
    assertSame(lines.map((line) => decodeValue(Buffer.from(line, "hex"))), Object.values(kept()));
  });

  it("of a later version are INCOMPATIBLE", () => {
    assert.throws(() => decodeValue(Uint8Array.of(0x92, 2, 0xc0)), shmError("INCOMPATIBLE", /version 2.*Upgrade/));
  });

  it("that are cut short, extended or not of this format are CORRUPT", () => {
    const whole = Buffer.from(FIXTURES.collections, "hex");
    const cut = Array.from(whole, (_, length) => whole.subarray(0, length));
    const trees = [{ $: ["ref", 0] }, [{ $: ["ref", 0] }], { $: ["Nothing"] }, { $: 1 }, { $: ["Int32Array", 4] }];
    const foreign = ["9201c1", "9201d40000", "9201d6ff00000000", "9201ddffffffff", `9201${"91".repeat(100_000)}01`];
    const all = [
      ...cut,
      Buffer.concat([whole, Buffer.of(0)]),
      ...trees.map((tree) => stockEncode([1, tree])),
      ...foreign.map((hex) => Buffer.from(hex, "hex")),
    ];
    for (const bytes of all) assert.throws(() => decodeValue(bytes), shmError("CORRUPT"));
  });

  it("that are damaged give CORRUPT or some value, and harm nothing", () => {
    const changes = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 });
    const inherited = Object.getOwnPropertyNames(Object.prototype);
    const property = fc.property(fc.constantFrom(...Object.values(FIXTURES)), changes, (hex, all) => {
      const bytes = Buffer.from(hex, "hex");
      for (const [at, byte] of all) bytes[2 + at % (bytes.length - 2)] = byte;
      let value;
      try {
        value = decodeValue(bytes);
      } catch (error) {
        return shmError("CORRUPT")(error);
      }
      freezeValue(copy(value));
    });
    fc.assert(property, { numRuns: 5000 });
    assert.deepEqual(Object.getOwnPropertyNames(Object.prototype), inherited);
  });
});

describe("freezeValue", () => {
  it("freezes objects and arrays at every depth, and says whether that was all", () => {
    const plain = copy({ a: [{ b: 1n }], c: Object.assign([], { 5: {}, extra: {} }) });
    assert.equal(freezeValue(plain), true);
    assert.ok([plain, plain.a, plain.a[0], plain.c[5], plain.c.extra].every(Object.isFrozen));
    for (const other of [new Date(), new Map(), new Set(), new Error(), /a/, new Uint8Array(1), new ArrayBuffer(1)]) {
      const value = copy([{ other }, {}]);
      assert.equal(freezeValue(value), false);
      assert.ok(Object.isFrozen(value[0]) && Object.isFrozen(value[1]));
    }
    const map = copy(new Map([[1, new Set([[]])]]));
    freezeValue(map);
    assert.ok(Object.isFrozen([...map.get(1)][0]));
    assert.deepEqual([null, undefined, "a"].map(freezeValue), [true, true, true]);
  });
});

describe("Segment.allocValue and Block.readValue", () => {
  it("give a new copy each time, which outlives the block", () => {
    using segment = Segment.temp();
    for (const size of [1, 10_000]) {
      const block = segment.allocValue({ bytes: new Uint8Array(size).fill(3) });
      const [first, second] = [block.readValue(), block.readValue()];
      first.bytes.fill(0);
      block.bytes.fill(0);
      assert.throws(() => block.readValue(), shmError("CORRUPT"));
      block.release();
      assert.deepEqual(second, { bytes: new Uint8Array(size).fill(3) });
      assert.throws(() => block.readValue(), shmError("CLOSED"));
    }
    assert.throws(() => segment.allocValue({ run() {} }), TypeError);
    assertSound(segment);
  });
});
