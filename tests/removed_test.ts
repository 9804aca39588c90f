// Every member of a structure that has been removed must say so, unless it is listed here as still having an answer.

import { BufferPool, Channel, MixedPool, Segment, SharedCache, SlotPool, StableArray, t, Topic } from "../mod.ts";
import { assert, assertSound, describe, it, shmError } from "./support/harness.ts";

const POINT = t.struct({ x: t.u32 });
const VALUE = { x: 1 };

/** For each: how to open it, the arguments of its methods that need some, and the members that still work. */
const STRUCTURES = [
  [Channel, [], {
    "send sendSync trySend": ["x"],
    "sendMany sendManySync": [["x"]],
    "receiveMany receiveManySync tryReceiveMany": [1],
  }, "provider readable writable"],
  [Topic, [], { "publish publishSync tryPublish": ["x"] }, ""],
  [
    BufferPool,
    [],
    { "acquire acquireSync tryAcquire provide provideWhenFree": [16], tryAcquireMany: [1, 16] },
    // Its buffers outlive it, and these are about them.
    "drain stats trim",
  ],
  [SlotPool, [POINT, { mustBeEmpty: true, header: POINT }], {
    "insert tryInsert store tryStore": [VALUE],
    insertWith: [() => {}],
    "reserve retain read write peek has free take": [1],
  }, "memoryClass"],
  [MixedPool, [{ header: POINT }], {
    "insert tryInsert store tryStore": [POINT, VALUE],
    insertWith: [POINT, () => {}],
    "capacityOf reserveFor retain read write take entries": [POINT, 1],
    "has peek free": [1],
  }, "memoryClass"],
  [StableArray, [POINT], { push: [VALUE], "reserve at get set": [0, VALUE] }, ""],
];

/** Reads or calls a member, awaits it, and takes the first step of an iterator. */
async function use(object, member, args) {
  const value = await (typeof object[member] === "function" ? object[member](...args) : object[member]);
  await value?.next?.();
}

describe("a structure that has been removed", () => {
  for (const [type, openArguments, argumentsByNames, working] of STRUCTURES) {
    it(`gives CLOSED from every member of ${type.name}, and still closes`, async () => {
      using segment = Segment.temp();
      const object = type.open(segment, "gone", ...openArguments);
      assert.ok(type.remove(segment, "gone"));
      // `detach` is about a buffer too, and its own tests have one.
      const skipped = ["constructor", "close", "detach", Symbol.dispose, Symbol.for("nodejs.util.inspect.custom")];
      for (const member of Reflect.ownKeys(type.prototype).filter((key) => !skipped.includes(key))) {
        const args = Object.entries(argumentsByNames).find(([names]) => names.split(" ").includes(member))?.[1] ?? [];
        if (working.split(" ").includes(member)) await use(object, member, args);
        else await assert.rejects(use(object, member, args), shmError("CLOSED", /removed/), String(member));
      }
      object.close();
      assertSound(segment);
    });
  }

  it("gives CLOSED for the keys and statistics of a cache, and to a subscription and a stream", async () => {
    using segment = Segment.temp();
    using cache = SharedCache.open(segment, "gone");
    using subscription = Topic.open(segment, "gone").subscribe();
    const writer = Channel.open(segment, "gone").writable.getWriter();
    for (const type of [SharedCache, Topic, Channel]) type.remove(segment, "gone");
    for (
      const call of [() => [...cache.keys()], () => cache.stats(), () => cache.clear(), () => subscription.tryReceive()]
    ) {
      assert.throws(call, shmError("CLOSED", /removed/));
    }
    await assert.rejects(writer.close(), shmError("CLOSED", /removed/));
  });
});
