import { Segment } from "../mod.ts";
import { assert, assertSound, describe, it, leavesOut, shmError, sleep } from "./support/harness.ts";
import { needs, RELEASE } from "./support/needs.ts";
import { importReleased } from "./support/released.ts";

const releases = async () => RELEASE.isMet ? [{ Segment }, await importReleased()] : [{ Segment }];

describe("transferred slices of one block", () => {
  leavesOut(RELEASE, "adopting by the first release");

  it("are each adopted by their own handle, in any order and by either release", async () => {
    for (const { Segment: Adopter } of await releases()) {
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

  it("do not stand in for a range that has expired, whoever finds that out", async () => {
    const ranges = [(block) => block.clone(), (block) => block.slice(0, 2), (block) => block.slice(2, 4)];
    const finders = [() => {}, (segment) => segment.trim(), (segment, handle) => segment.retain(handle).release()];
    for (const [first, second] of [[0, 1], [1, 0], [1, 2]]) {
      for (const find of finders) {
        using segment = Segment.temp();
        using other = Segment.open(segment.name);
        const block = segment.allocFrom("abcdef");
        assert.equal(ranges[first](block).transfer({ ttl: 1 }), block.handle);
        await sleep(3);
        find(other, block.handle);
        const part = ranges[second](block);
        const [text, later] = [part.text(), part.transfer()];
        assert.throws(() => other.adopt(block.handle), shmError("STALE_HANDLE", /several of its ranges/));
        using adopted = other.adopt(later);
        assert.equal(adopted.text(), text);
        for (const each of [adopted, block]) each.release();
        assertSound(segment);
      }
    }
  });

  it(needs(RELEASE, "leave a block that either release can lock, check and free after one has expired"), async () => {
    using segment = Segment.temp();
    using old = (await importReleased()).Segment.open(segment.name);
    const block = segment.allocFrom("abcdef");
    block.slice(0, 2).transfer({ ttl: 1 });
    await sleep(3);
    segment.trim();
    for (const side of [segment, old]) {
      using same = side.retain(block.handle);
      same.tryLock().release();
      assert.deepEqual(side.verify(), []);
    }
    assert.equal(block.slice(0, 2).transfer(), block.handle, "the same range cannot be mistaken");
    old.adopt(block.handle).release();
    block.release();
    old.trim();
    assertSound(old);
  });

  it("are adopted by their block's handle, in either release, when they are parked one at a time", async () => {
    for (const { Segment: Adopter } of await releases()) {
      using segment = Segment.temp();
      using adopter = Adopter.open(segment.name);
      using block = segment.allocFrom("abcdef");
      for (const options of [undefined, { ttl: 60_000 }]) {
        for (const part of [block.slice(0, 2), block.clone(), block.slice(2, 4)]) {
          const text = part.text();
          assert.equal(part.transfer(options), block.handle);
          using adopted = adopter.adopt(block.handle);
          assert.equal(adopted.text(), text);
        }
      }
    }
  });

  it("are refused to their block's handle while it could mean several of them", () => {
    using segment = Segment.temp();
    using block = segment.allocFrom("abcdef");
    const park = (start) => block.slice(start, start + 2).transfer();
    const adopt = (handle) => segment.adopt(handle).text();
    for (const start of [0, 2]) park(start);
    assert.equal(adopt(block.handle), "ab");
    const last = park(4);
    assert.throws(() => adopt(block.handle), shmError("STALE_HANDLE", /several of its ranges/));
    assert.deepEqual([last, block.handle].map(adopt), ["ef", "cd"]);
    assert.throws(() => adopt(block.handle), shmError("STALE_HANDLE", /adopted already/));
  });

  it("do not keep their block for retain() once all have expired", async () => {
    using segment = Segment.temp();
    const block = segment.allocFrom("abcdef");
    for (const start of [0, 2, 4]) block.slice(start, start + 2).transfer({ ttl: 1 });
    block.release();
    await sleep(3);
    assert.equal(segment.tryRetain(block.handle), null);
    assertSound(segment);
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

  it(needs(RELEASE, "are adopted oldest first if the released build parked them under one handle"), async () => {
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
