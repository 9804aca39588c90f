import { Segment } from "../mod.ts";
import { assert, assertSound, describe, it, shmError, sleep } from "./support/harness.ts";
import { importReleased } from "./support/released.ts";

describe("transferred slices of one block", () => {
  it("are each adopted by their own handle, in any order and by either release", async () => {
    for (const { Segment: Adopter } of [{ Segment }, await importReleased()]) {
      using segment = Segment.temp();
      using adopter = Adopter.open(segment.name);
      const block = segment.allocFrom("abcdef");
      const parts = [block.slice(0, 2), block.slice(2, 4), block.slice(0, 2), block.slice(0, 1), block];
      const transfers = parts.map((part) => [part.text(), JSON.parse(JSON.stringify(part.transfer()))]);
      for (const [text, handle] of transfers.toReversed()) {
        using adopted = adopter.adopt(handle);
        assert.deepEqual([adopted.text(), adopted.handle], [text, block.handle]);
      }
      for (const [, handle] of transfers) assert.throws(() => segment.adopt(handle), shmError("STALE_HANDLE"));
      assertSound(segment);
    }
  });

  it("do not stand in for one that has expired", async () => {
    using segment = Segment.temp();
    using block = segment.allocFrom("abcdef");
    const expired = block.slice(0, 2).transfer({ ttl: 1 });
    await sleep(5);
    segment.trim();
    const later = block.slice(2, 4).transfer();
    assert.throws(() => segment.adopt(expired), shmError("STALE_HANDLE"));
    assert.equal(segment.adopt(later).text(), "cd");
  });

  it("let retain() reach the whole block while they are parked", () => {
    using segment = Segment.temp();
    const block = segment.allocFrom("abcdef");
    for (const handle of [0, 2].map((start) => block.slice(start, start + 2).transfer())) {
      using whole = segment.retain(handle);
      assert.equal(whole.text(), "abcdef");
      segment.adopt(handle).release();
    }
    block.release();
    assertSound(segment);
  });

  it("are adopted oldest first if the released build parked them under one handle", async () => {
    using segment = Segment.temp();
    using old = (await importReleased()).Segment.open(segment.name);
    using block = old.allocFrom("abcdef");
    for (const start of [0, 2]) block.slice(start, start + 2).transfer();
    const last = segment.retain(block.handle).slice(4).transfer();
    assert.deepEqual([last, block.handle, block.handle].map((handle) => segment.adopt(handle).text()), [
      "ef",
      "ab",
      "cd",
    ]);
  });
});
