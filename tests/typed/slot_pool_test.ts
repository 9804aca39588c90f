import fc from "fast-check";
import { Channel, MixedPool, Segment, SlotPool, t } from "../../mod.ts";
import { assert, assertSound, describe, it, MiB, shmError } from "../support/harness.ts";

const Point = t.struct({ x: t.f64, y: t.u32 });
const Header = t.struct({ kind: t.u8, route: t.string(4) });
const point = (y) => ({ x: y / 2, y });

describe("SlotPool", () => {
  it("frees an inserted item with its last reference, in any attachment", () => {
    using segment = Segment.temp();
    using other = Segment.open(segment.name);
    const [pool, theirs] = [segment, other].map((side) => SlotPool.open(side, "p", Point));
    const item = pool.insert(point(1));
    const clone = item.clone();
    const remote = theirs.retain(item.handle);
    remote.value.y = 5;
    assert.equal(clone.value.y, 5);
    item.value = point(6);
    item.release();
    assert.throws(() => item.value, shmError("CLOSED"));
    assert.throws(() => clone.take(), shmError("BORROWED"));
    assert.throws(() => pool.free(item.handle), shmError("STALE_HANDLE", /no token/));
    clone.release();
    assert.equal(pool.length, 1);
    const spare = remote.clone();
    assert.throws(() => remote.take(), shmError("BORROWED"));
    spare.release();
    assert.deepEqual(remote.take(), point(6));
    assert.throws(() => pool.retain(item.handle), shmError("STALE_HANDLE"));
    assert.equal(pool.length, 0);
    assertSound(segment);
  });

  it("shows an item only once insertWith has returned, and loses no room if that throws", () => {
    using segment = Segment.temp();
    using pool = SlotPool.open(segment, "p", Point, { capacity: 1 });
    pool.free(pool.store(point(9)));
    assert.throws(() => pool.insertWith(() => assert.fail("no")), /no/);
    assert.throws(() => pool.insertWith(async () => {}), TypeError);
    assert.throws(() => pool.insert({ x: 1, y: -1 }), RangeError);
    assert.throws(() => pool.store({ x: 1 }), /value.y must be/);
    using item = pool.insertWith((view) => {
      view.x = 2;
      assert.deepEqual([...pool], []);
    });
    assert.deepEqual([...pool], [[item.handle, { x: 2, y: 0 }]]);
  });

  it("commits a fixed capacity at once, keeps it through a trim, and refuses more", () => {
    using segment = Segment.temp();
    using pool = SlotPool.open(segment, "p", t.bytes(1000), { capacity: 5000 });
    segment.trim();
    assert.equal(pool.shrinkToFit(), 0);
    const { committed } = segment.stats();
    assert.ok(committed > 5_000_000);
    const value = new Uint8Array(1000);
    const tokens = Array.from({ length: 5000 }, () => pool.store(value));
    assert.equal(segment.stats().committed, committed);
    assert.deepEqual([pool.length, pool.capacity, pool.available], [5000, 5000, 0]);
    for (const add of [() => pool.store(value), () => pool.insert(value), () => pool.reserve(1)]) {
      assert.throws(add, shmError("EXHAUSTED", /at most 5000/));
    }
    assert.deepEqual([pool.tryStore(value), pool.tryInsert(value)], [null, null]);
    pool.free(tokens[0]);
    assert.notEqual(pool.tryInsert(value), null);
    assertSound(segment, 5000);
  });

  it("leaves nothing behind when its capacity does not fit", () => {
    using segment = Segment.temp({ size: 8 * MiB });
    using _ballast = segment.alloc(5 * MiB);
    for (const capacity of [5000, 1e9]) {
      assert.throws(() => SlotPool.open(segment, "p", t.bytes(1000), { capacity }), shmError("OUT_OF_MEMORY"));
    }
    assert.equal(SlotPool.remove(segment, "p"), false);
    segment.alloc(2 * MiB);
  });

  it("grows, reserves and shrinks without moving an item", () => {
    using segment = Segment.temp();
    using pool = SlotPool.open(segment, "p", Point);
    assert.equal(pool.capacity, 0);
    using first = pool.insert(point(1));
    const view = first.value;
    pool.reserve(50_000);
    const { capacity } = pool;
    assert.ok(pool.available >= 50_000 && pool.available < 51_000);
    const tokens = Array.from({ length: 50_000 }, (_, index) => pool.store(point(index)));
    assert.equal(pool.capacity, capacity);
    tokens.forEach((token, index) => assert.deepEqual(pool.take(token), point(index)));
    assert.ok(pool.shrinkToFit() > 1_000_000);
    assert.ok(pool.capacity <= 512);
    view.y = 2;
    assert.deepEqual([...pool], [[first.handle, { x: 0.5, y: 2 }]]);
  });

  it("tells stale, foreign, borrowed and queued tokens apart", () => {
    using segment = Segment.temp();
    const [pool, elsewhere] = ["p", "q"].map((name) => SlotPool.open(segment, name, Point));
    const channel = Channel.open(segment, "c");
    const token = pool.store(point(1));
    const uses = ["read", "write", "free", "take", "retain"];
    for (const foreign of [elsewhere.store(point(1)), segment.alloc(16).handle]) {
      for (const use of uses) assert.throws(() => pool[use](foreign), shmError("STALE_HANDLE", /not from this pool/));
      assert.equal(pool.has(foreign), false);
    }
    {
      using _readers = pool.read(token), second = pool.read(token);
      assert.throws(() => second.value = point(2), TypeError);
      for (const use of ["write", "free", "take"]) assert.throws(() => pool[use](token), shmError("BORROWED"));
    }
    {
      using writer = pool.write(token);
      writer.value.y = 3;
      for (const use of ["read", "write", "free"]) assert.throws(() => pool[use](token), shmError("BORROWED"));
    }
    channel.sendSync(segment.retain(token));
    for (const use of ["free", "take"]) assert.throws(() => pool[use](token), shmError("QUEUED"));
    const message = channel.receiveSync();
    assert.throws(() => pool.free(message.handle), shmError("BORROWED"));
    message.release();
    assert.equal(pool.take(message.handle).y, 3);
    for (const use of uses) {
      assert.throws(() => pool[use](token), shmError("STALE_HANDLE", /has been freed/));
      assert.throws(() => pool[use]("1"), TypeError);
      for (const bad of [-1, 1.5, NaN, 2 ** 53]) assert.throws(() => pool[use](bad), RangeError);
    }
    assertSound(segment, 2);
  });

  it("peeks at a header in any state, and keeps tokens when their maker leaves", () => {
    using segment = Segment.temp();
    const maker = Segment.open(segment.name);
    const made = SlotPool.open(maker, "p", Point, { header: Header });
    made.free(made.store(point(0), { kind: 9, route: "old" }));
    const [bare, token] = [made.store(point(1)), made.store(point(2), { kind: 3, route: "east" })];
    assert.throws(() => made.store(point(3), { kind: 256, route: "" }), /header.kind/);
    maker.close();
    const pool = SlotPool.open(segment, "p", Point, { header: Header });
    using guard = pool.write(token);
    assert.deepEqual([pool.peek(token), t.read(guard.value)], [{ kind: 3, route: "east" }, point(2)]);
    assert.deepEqual(pool.peek(bare), { kind: 0, route: "" });
    const headless = SlotPool.open(segment, "p", Point);
    assert.throws(() => headless.peek(bare), TypeError);
    assert.deepEqual(headless.take(bare), point(1));
    assert.deepEqual([...segment.blocks()][0].holders[0], { type: "pool" });
  });

  it("refuses options that contradict the stored ones", () => {
    using segment = Segment.temp();
    SlotPool.open(segment, "p", Point, { capacity: 4, header: Header });
    SlotPool.open(segment, "plain", Point);
    const cases = [
      ["p", t.struct({ x: t.f64, y: t.i32 }), {}, /layout, field "y"/],
      ["p", Point, { capacity: 5 }, /capacity is 5 here but 4/],
      ["p", Point, { header: t.struct({ kind: t.u8 }) }, /header, field "route"/],
      ["plain", Point, { header: Header }, /header/],
      ["plain", Point, { capacity: 4 }, /Infinity/],
    ];
    for (const [name, layout, options, message] of cases) {
      assert.throws(() => SlotPool.open(segment, name, layout, options), shmError("INCOMPATIBLE", message));
    }
    assert.equal(SlotPool.open(segment, "p", Point).capacity, 4);
    assert.throws(() => SlotPool.open(segment, "z", Point, { capacity: 0 }), RangeError);
  });

  it("iterates while items are freed and their slots reused", () => {
    using segment = Segment.temp();
    using pool = SlotPool.open(segment, "p", Point);
    const tokens = Array.from({ length: 3000 }, (_, index) => pool.store(point(index)));
    const seen = new Set();
    for (const [token, value] of pool) {
      if (value.y >= 3000) continue;
      assert.ok(!seen.has(token) && token === tokens[value.y]);
      seen.add(token);
      if (value.y % 2 === 0) pool.free(token), pool.store(point(5000));
    }
    assert.equal(seen.size, 3000);
  });

  it("refuses to close with items outstanding if asked to", () => {
    using segment = Segment.temp();
    const pool = SlotPool.open(segment, "p", Point, { mustBeEmpty: true });
    const token = pool.store(point(1));
    assert.throws(() => pool.close(), shmError("BORROWED", /1 of its items/));
    pool.free(token);
    pool.close();
    pool.close();
    assert.throws(() => pool.store(point(1)), shmError("CLOSED"));
  });

  it("frees its tokens when removed, and the rest as it is released", () => {
    using segment = Segment.temp();
    const pool = SlotPool.open(segment, "p", Point, { capacity: 100_000, mustBeEmpty: true });
    const item = pool.insert(point(1));
    const guard = pool.read(pool.store(point(2)));
    pool.store(point(3));
    assert.equal(SlotPool.remove(segment, "p"), true);
    assertSound(segment, 2);
    assert.deepEqual([item.value.y, guard.value.y], [1, 2]);
    for (const use of [() => pool.store(point(4)), () => pool.insert(point(4)), () => [...pool]]) {
      assert.throws(use, shmError("CLOSED", /removed/));
    }
    item.release();
    guard.release();
    pool.close();
    assertSound(segment);
    segment.trim();
    assert.ok(segment.stats().committed < MiB / 2);
  });

  it("reports its memory class", () => {
    using plain = Segment.temp();
    using pinned = Segment.temp({ pin: true });
    assert.equal(SlotPool.open(plain, "p", Point).memoryClass, "shared");
    assert.equal(SlotPool.open(pinned, "p", Point).memoryClass, pinned.stats().pinned ? "pinned" : "shared");
  });

  it("gives byte fields a buffer that reaches no other item", () => {
    using segment = Segment.temp();
    using pool = SlotPool.open(segment, "p", t.struct({ raw: t.bytes(8) }));
    using item = pool.insert({ raw: new Uint8Array(8) });
    assert.equal(item.value.raw.buffer.byteLength, 8);
    item.value.raw[0] = 1;
    item.value.raw.buffer.transfer();
    assert.equal(item.value.raw[0], 1);
  });
});

describe("MixedPool", () => {
  const sizes = [1, 8, 33, 129, 5000, 70_000, MiB, MiB + 1];
  const layouts = sizes.map((size) => t.bytes(size));

  it("behaves as a map from handles to values of any layout", () => {
    const step = fc.tuple(fc.constantFrom("store", "insert", "remove", "write"), fc.nat(sizes.length - 1), fc.nat(255));
    fc.assert(
      fc.property(fc.array(step, { maxLength: 40, size: "max" }), (steps) => {
        using segment = Segment.temp();
        using pool = MixedPool.open(segment, "m");
        const model = [];
        for (const [action, kind, byte] of steps) {
          const chosen = model[byte % model.length];
          const value = new Uint8Array(sizes[kind]).fill(byte);
          if (action === "store") model.push({ kind, byte, handle: pool.store(layouts[kind], value) });
          else if (action === "insert") {
            const item = pool.insert(layouts[kind], value);
            model.push({ kind, byte, item, handle: item.handle });
          } else if (chosen && action === "write") {
            using guard = pool.write(layouts[chosen.kind], chosen.handle);
            guard.value.fill(chosen.byte = byte);
          } else if (chosen) {
            model.splice(model.indexOf(chosen), 1);
            assert.equal((chosen.item?.take() ?? pool.take(layouts[chosen.kind], chosen.handle)).at(-1), chosen.byte);
          }
        }
        assert.deepEqual([...pool].sort(), model.map(({ handle }) => handle).sort());
        const found = layouts.flatMap((layout) =>
          [...pool.entries(layout)].map(([id, bytes]) => [id, bytes[0], bytes.at(-1)])
        );
        assert.deepEqual(found.sort(), model.map(({ handle, byte }) => [handle, byte, byte]).sort());
        assertSound(segment, pool.length);
      }),
      { numRuns: 25 },
    );
  });

  it("refuses another layout than the item's own", () => {
    using segment = Segment.temp();
    using pool = MixedPool.open(segment, "m", { header: t.u8, capacity: 2 });
    const token = pool.store(t.u32, 7, 1);
    for (const use of ["read", "write", "take", "retain"]) {
      assert.throws(() => pool[use](t.i32, token), shmError("INCOMPATIBLE"));
    }
    assert.deepEqual([pool.has(token), pool.has(token, t.i32), pool.peek(token)], [true, false, 1]);
    using item = pool.insertWith(t.u16, (cell) => cell.value = 4);
    assert.equal(item.value++, 4);
    assert.equal(pool.tryStore(t.u8, 1), null);
    assert.deepEqual([item.take(), pool.take(t.u32, token)], [5, 7]);
  });

  it("reserves room for each layout apart", () => {
    using segment = Segment.temp();
    using pool = MixedPool.open(segment, "m");
    for (const [layout, count] of [[layouts[3], 1000], [layouts[7], 3]]) {
      assert.equal(pool.capacityOf(layout), 0);
      pool.reserveFor(layout, count);
      const capacity = pool.capacityOf(layout);
      assert.ok(capacity >= count);
      pool.reserveFor(layout, count);
      for (let made = 0; made < count; made++) pool.store(layout, new Uint8Array(layout.size));
      assert.equal(pool.capacityOf(layout), capacity);
    }
    for (const token of pool) pool.free(token);
    pool.shrinkToFit();
    assert.equal(pool.capacityOf(layouts[3]), 0);
  });
});

describe("an item or a guard", () => {
  it("refuses a field that was meant for its value", () => {
    using segment = Segment.temp();
    using pool = SlotPool.open(segment, "p", t.struct({ x: t.u32 }));
    using item = pool.insert({ x: 1 });
    using guard = pool.write(item.handle);
    for (const held of [item, guard]) {
      assert.throws(() => held.x = 2, { name: "TypeError", message: /"x".*in its value/ });
      assert.throws(() => Object.assign(held, { x: 2 }), TypeError);
      Object.assign(held.value, { x: held.value.x + 1 });
    }
    assert.equal(item.value.x, 3);
  });
});
