import { Buffer } from "node:buffer";
import fc from "fast-check";
import { BufferPool, BytesBuf, BytesView, callbackProvider, Segment, TestProvider } from "../../mod.ts";
import { assert, describe, it, shmError } from "../support/harness.ts";
import { join, pattern, viewOf } from "./support.ts";

/** Blocks of 16 bytes, which count how often they are looked at and how many are out. */
function counting() {
  const counts = { looks: 0, out: 0 };
  const provider = callbackProvider(() => {
    const bytes = new Uint8Array(16);
    counts.out++;
    return {
      get bytes() {
        counts.looks++;
        return bytes;
      },
      release: () => counts.out--,
    };
  });
  return { counts, provider };
}

describe("BytesBuf.indexOf()", () => {
  it("agrees with Buffer through any appends, consumes and searches", () => {
    const text = (maxLength) => fc.string({ unit: fc.constantFrom("a", "b"), maxLength });
    const step = fc.tuple(fc.constantFrom("put", "view", "consume", "find", "findFrom"), text(4), text(20), fc.nat());
    fc.assert(
      fc.property(
        fc.integer({ min: 1, max: 9 }),
        fc.array(step, { maxLength: 80, size: "max" }),
        (blockSize, steps) => {
          using buf = new BytesBuf(undefined, { blockSize });
          let model = "";
          for (const [action, needle, more, number] of steps) {
            const place = number % (model.length + 1);
            if (action === "put") buf.putString(more), model += more;
            else if (action === "view") buf.putView(BytesView.wrap(Buffer.from(more))), model += more;
            else if (action === "consume") buf.consume(place).release(), model = model.slice(place);
            const from = action === "findFrom" ? place : 0;
            assert.equal(buf.indexOf(needle, from), model.indexOf(needle, from));
          }
        },
      ),
      { numRuns: 1000 },
    );
  });

  it("looks at each chunk a few times, however it is asked", () => {
    const count = 5000;
    const ways = [
      (buf) => buf.indexOf("\r\n"),
      (buf) => Math.max(buf.indexOf("\r\n"), buf.indexOf(0)),
      (buf) => buf.indexOf(Buffer.from("\r\n"), Math.max(0, buf.length - 17)),
    ];
    for (const find of ways) {
      const { counts, provider } = counting();
      using buf = new BytesBuf(provider);
      for (let chunk = 0; chunk < count; chunk++) assert.equal(find(buf.putRepeated(13, 16)), -1);
      assert.equal(find(buf.putString("\n")), 16 * count - 1);
      assert.ok(counts.looks < 10 * count, `${counts.looks} looks`);
    }
  });

  it("is not misled by a needle that changes, and rejects misuse", () => {
    const buf = new BytesBuf().putString("abc");
    const needle = Buffer.from("x");
    assert.equal(buf.indexOf(needle), -1);
    needle.write("b");
    assert.deepEqual([buf.indexOf(needle), buf.indexOf(BytesView.wrap(needle))], [1, 1]);
    assert.throws(() => buf.indexOf("a", 4), RangeError);
    assert.throws(() => buf.indexOf(null), TypeError);
    buf.release();
    assert.throws(() => buf.indexOf("a"), shmError("CLOSED"));
  });
});

describe("BytesView.readInto()", () => {
  it("consumes what fits in any kind of target", () => {
    const data = pattern(23);
    const view = viewOf(undefined, data, { blockSize: 3 });
    const memory = new Uint8Array(30);
    const whole = new ArrayBuffer(9);
    const targets = [
      memory.subarray(0, 4),
      new Uint32Array(memory.buffer, 4, 2),
      new DataView(memory.buffer, 12, 5),
      whole,
      whole,
    ];
    assert.deepEqual(targets.map((target) => view.readInto(target)), [4, 8, 5, 6, 0]);
    assert.deepEqual(memory, join([data.subarray(0, 17), new Uint8Array(13)]));
    assert.deepEqual(new Uint8Array(whole, 0, 6), data.slice(17));
    assert.throws(() => view.readInto([0]), TypeError);
    view.release();
    assert.throws(() => view.readInto(memory), shmError("CLOSED"));
  });
});

describe("BytesBuf's vectored fills", () => {
  it("are bounded in bytes and in arrays", () => {
    using buf = new BytesBuf(undefined, { blockSize: 4 }).putU8(1);
    buf.reserve(11);
    const lengths = (options) => buf.unfilledSlices(options).map(({ length }) => length);
    assert.deepEqual([{ maxLength: 8 }, { maxLength: 99 }, { maxLength: 8, limit: 1 }, 2].map(lengths), [
      [3, 4, 1],
      [3, 4, 4],
      [3],
      [3, 4],
    ]);
    assert.throws(() => lengths({ maxLength: 0 }), RangeError);
    assert.throws(() => lengths(null), TypeError);
  });

  it("keep their blocks under holdUntil, through a consume, a release and a failure", async () => {
    const { counts, provider } = counting();
    const buf = new BytesBuf(provider).putRepeated(1, 48);
    buf.reserve(32);
    const { promise, reject } = Promise.withResolvers();
    const held = buf.holdUntil(promise);
    buf.consume(20).release();
    buf.release();
    assert.equal(counts.out, 5);
    reject(new Error("no more"));
    await assert.rejects(held, /no more/);
    assert.equal(counts.out, 0);
    assert.throws(() => buf.holdUntil(held), shmError("CLOSED"));
  });

  it("refuse an append that the read under holdUntil would write over", async () => {
    using buf = new BytesBuf().putString("a");
    const [read, write] = [Promise.withResolvers(), Promise.withResolvers()];
    const writing = buf.holdUntil(write.promise);
    buf.putString("b");
    const [slice] = buf.unfilledSlices({ maxLength: 1 });
    const reading = buf.holdUntil(read.promise);
    for (const append of [() => buf.putU8(0), () => buf.putString("x"), () => buf.unfilledSlice()]) {
      assert.throws(append, shmError("BORROWED", /holdUntil/));
    }
    slice[0] = 0x63;
    buf.advance(1);
    buf.putString("d").unfilledSlice();

    const failure = Promise.withResolvers();
    const failing = buf.holdUntil(failure.promise);
    read.resolve();
    await reading;
    assert.throws(() => buf.putU8(0), shmError("BORROWED"));
    failure.reject(new Error("no more"));
    await assert.rejects(failing, /no more/);
    using all = buf.putString("e").consumeAll();
    assert.equal(all.text(), "abcde");
    write.resolve();
    await writing;
  });

  it("keep their memory under holdUntil when the segment is closed", async () => {
    using segment = Segment.temp();
    using other = Segment.open(segment.name);
    const buf = new BytesBuf(BufferPool.open(other, "pool", { maxBuffers: 1 }));
    using pool = BufferPool.open(segment, "pool");
    buf.reserve(1);
    const { promise, resolve } = Promise.withResolvers();
    const held = buf.holdUntil(promise);
    other.close();
    assert.equal(pool.tryAcquire(1), null);
    resolve(7);
    assert.equal(await held, 7);
    assert.notEqual(pool.tryAcquire(1), null);
  });
});

describe("integers of 24, 48 and 128 bits", () => {
  for (const bits of [24, 48, 128]) {
    it(`have ${bits} bits in every order, across blocks, and refuse more`, () => {
      for (const sign of ["U", "I"]) {
        const min = sign === "U" ? 0n : -(1n << BigInt(bits - 1));
        const max = min + (1n << BigInt(bits)) - 1n;
        const given = bits === 128 ? BigInt : Number;
        for (const order of ["BE", "LE", "NE"]) {
          const name = sign + bits + order;
          using buf = new BytesBuf(new TestProvider(), { blockSize: 5 });
          for (const value of [min, max, ...fc.sample(fc.bigInt({ min, max }), 50)]) {
            const big = Buffer.from(BigInt.asUintN(bits, value).toString(16).padStart(bits / 4, "0"), "hex");
            using view = buf[`put${name}`](given(value)).consumeAll();
            assert.ok(view.equals(order === "BE" ? big : big.reverse()), `${name} ${value}`);
            assert.equal(view[`get${name}`](), given(value));
          }
          for (const value of [given(min - 1n), given(max + 1n), 0.5]) {
            assert.throws(() => buf[`put${name}`](value), RangeError);
          }
          using short = buf.putRepeated(0, bits / 8 - 1).consumeAll();
          assert.throws(() => short[`get${name}`](), RangeError);
        }
      }
    });
  }

  it("survive a block whose release appends numbers of its own", () => {
    const provider = callbackProvider(() => ({
      bytes: new Uint8Array(16),
      release: () => new BytesBuf().putU128BE(0),
    }));
    const buf = new BytesBuf(provider).putI128BE(-2);
    assert.equal(buf.consumeAll().getI128BE(), -2n);
  });
});
