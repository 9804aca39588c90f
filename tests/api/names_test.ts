import { readFileSync } from "node:fs";
import * as library from "../../mod.ts";
import { freshFolder } from "../store/support.ts";
import { assert, describe, it, leavesOut } from "../support/harness.ts";
import { notOnWindows, PROC } from "../support/needs.ts";
import { currentNames, releasedNames } from "./names.ts";

const { BufferPool, BytesBuf, BytesPool, Channel, MixedPool, ObjectPool, Segment, SharedCache } = library;
const { SlotPool, StableArray, Store, t, TestProvider, Topic } = library;
const released = releasedNames();

const flat = (names) => Object.entries(names).flatMap(([owner, own]) => [owner, ...own.map((n) => `${owner} ${n}`)]);
const without = (names, others) => [...new Set(names).difference(new Set(others))];

/** What a program can reach by a string or a well-known symbol. */
function reachable(object) {
  if (object === null || object === Object.prototype || object === Function.prototype) return [];
  if (object === Array.prototype) return [];
  const own = Reflect.ownKeys(object).map((key) => key.description ?? key)
    .filter((name) => Object.hasOwn(object, name) || name.startsWith("Symbol."));
  return [...own, ...reachable(Object.getPrototypeOf(object))];
}

/** The object has the members of these types, and no others. */
function assertMembers(object, types, { more = [], fewer = [] } = {}) {
  const names = types.split(" ").flatMap((type) => released[type]).filter((name) => /^(Symbol\.)?\w+$/.test(name));
  const expected = without([...names, ...more], ["constructor", ...fewer]);
  assert.deepEqual(without(reachable(object), ["constructor", "Symbol.toStringTag"]).sort(), expected.sort(), types);
}

const ULIMITS = notOnWindows("resource limits");

describe("the public names", () => {
  leavesOut(PROC, "the keys of a holder's command");

  leavesOut(ULIMITS, "doctor's checks of them");

  it("are all still there, and each new one is recorded", () => {
    const before = flat(released).filter((name) => PROC.isMet || !name.includes(" .commands[]."))
      .filter((name) => ULIMITS.isMet || !/check=(address~space|file~size|open~files|pinned~memory)$/.test(name));
    const now = flat(currentNames());
    assert.deepEqual(without(before, now), [], "these have been released, and must stay");
    assert.deepEqual(without(now, before), [], "if these are to stay for ever, run: deno run -A tests/api/names.ts");
  });

  it("are all in index.js, so that an install with no build gives its message for every import", () => {
    const lists = readFileSync(new URL("../../index.js", import.meta.url), "utf8").matchAll(/^export let ([^;]*);/gm);
    assert.deepEqual([...lists].flatMap(([, names]) => names.split(/,\s+/)).sort(), Object.keys(library).sort());
  });

  it("are all that the module and its classes offer at run time", () => {
    const names = [...Object.keys(library), ...Object.keys(t).map((name) => `t.${name}`)];
    assert.deepEqual(without(names, Object.keys(released)), []);
    for (const [name, value] of Object.entries(library).filter(([name]) => /^[A-Z]/.test(name))) {
      const statics = without(Object.getOwnPropertyNames(value), ["length", "name", "prototype"]);
      assert.deepEqual(
        statics.map((key) => `static:${key}`).sort(),
        released[name].filter((n) => /^static:\w+$/.test(n)),
      );
    }
    for (const type of [BufferPool, Channel, MixedPool, Segment, SharedCache, SlotPool, StableArray, Store, Topic]) {
      assert.throws(() => new type(), { name: "TypeError", message: new RegExp(`Use ${type.name}.open`) });
    }
  });

  it("are all that its objects offer at run time", () => {
    using segment = Segment.temp();
    using objects = ObjectPool.arrays();
    const [block, slots] = [segment.alloc(8), SlotPool.open(segment, "a", t.u8)];
    const [array, topic] = [StableArray.open(segment, "a", t.u8), Topic.open(segment, "a")];
    const samples = {
      Segment: segment,
      RawAllocator: segment.raw,
      Block: block,
      BufferPool: BufferPool.open(segment, "a"),
      Channel: Channel.open(segment, "a"),
      SharedCache: SharedCache.open(segment, "a"),
      SlotPool: slots,
      MixedPool: MixedPool.open(segment, "a"),
      StableArray: array,
      StableElement: array.push(1),
      Topic: topic,
      ObjectPool: objects,
      "t.AtomicField": t.atomic(block.as(t.u8), "value"),
      BytesPool: new BytesPool(),
      TestProvider: new TestProvider(),
      "BytesBuf BytesNumberWriter": new BytesBuf(),
      "BytesView BytesNumberReader": new BytesBuf().consumeAll(),
    };
    for (const [types, object] of Object.entries(samples)) assertMembers(object, types);
    const more = ["Symbol.dispose"];
    assertMembers(block.tryLock(), "Guard", { more });
    assertMembers(slots.insert(1), "Item", { more });
    assertMembers(slots.write(slots.store(1)), "ReadGuard WriteGuard", { more });
    assertMembers(objects.tryAcquire(), "ObjectLease", { more });
    assertMembers(topic.subscribe(), "Subscription", { more: [...more, "Symbol.asyncIterator"] });
    assertMembers(t.struct({ a: t.u8 }), "Layout t.StructLayout", { fewer: ["types"] });
  });

  it("are all that a store and its references offer at run time", () => {
    using folder = freshFolder();
    const store = folder.open(t.struct({ vec: t.vec(t.u8), map: t.map(t.u8, t.u8), array: t.array(t.u8, 1) }));
    assertMembers(store, "Store");
    store.transaction((root, tx) => {
      const more = ["toJSON", "Symbol.iterator"];
      assertMembers(tx, "Snapshot Transaction");
      assertMembers(tx.raw, "RawReader RawHeap");
      assertMembers(root.vec, "ReadonlyVec Vec", { more });
      assertMembers(root.map, "ReadonlyStoreMap StoreMap", { more });
      assertMembers(root.array, "ArrayView", { more: [...more, "0", "sort", "reverse"] });
    });
  });
});
