import { BufferPool, Channel, MixedPool, Segment, SharedCache, SlotPool, StableArray, t, Topic } from "../../mod.ts";
import { assert, assertSound, describe, it, shmError } from "../support/harness.ts";

const Point = t.struct({ x: t.u32 });
const STRUCTURES = [[BufferPool], [Channel], [MixedPool], [SharedCache], [SlotPool, Point], [StableArray, Point], [
  Topic,
]];

describe("create: false", () => {
  for (const [Structure, ...layout] of STRUCTURES) {
    it(`joins a ${Structure.name}, and never makes one`, () => {
      using segment = Segment.temp();
      const open = (options) => Structure.open(segment, "thing", ...layout, options);
      assert.throws(() => open({ create: false }), shmError("NOT_FOUND", /"thing".*create: false/));
      assert.throws(() => open({ create: "no" }), TypeError);
      assert.deepEqual(segment.names(), []);
      open({ create: true }).close();
      open({ create: false }).close();
      assert.deepEqual(segment.names(), [{ type: Structure.name, name: "thing" }]);
      Structure.remove(segment, "thing");
      assert.throws(() => open({ create: false }), shmError("NOT_FOUND"));
      assert.deepEqual(segment.names(), []);
      assertSound(segment);
    });
  }
});

describe("Segment.names", () => {
  it("lists in order what users named, and nothing of the library's", () => {
    using segment = Segment.temp();
    const long = "é".repeat(100);
    for (const name of [long, "b", "a"]) Channel.open(segment, name).sendSync("message");
    StableArray.open(segment, "a", Point).push({ x: 1 });
    SharedCache.open(segment, "a").set("key", "value");
    segment.alloc(1).transfer();
    for (const text of ["old", "new"]) segment.publish("a", segment.allocFrom(text));
    assert.deepEqual(
      segment.names().map(({ type, name }) => `${type} ${name}`),
      ["Block a", "Channel a", "Channel b", `Channel ${long}`, "SharedCache a", "StableArray a"],
    );
    segment.close();
    assert.throws(() => segment.names(), shmError("CLOSED"));
  });
});
