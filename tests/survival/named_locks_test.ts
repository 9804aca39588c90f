import { Segment } from "../../mod.ts";
import { assert, assertSound, describe, isPending, it, shmError } from "../support/harness.ts";
import { needs, RELEASE } from "../support/needs.ts";
import { OTHER_RUNTIME, THIS_RUNTIME } from "../support/processes.ts";
import { settled, starter } from "./support.ts";

const start = starter(new URL("./named_locks_peers.ts", import.meta.url));
const SHARED = { mode: "shared" };

describe("Segment.lock", () => {
  it("excludes by name and mode, in the order asked, within one thread too", async () => {
    using segment = Segment.temp();
    const readers = [await segment.lock("a", SHARED), segment.lockSync("a", SHARED)];
    assert.equal(segment.tryLock("a"), null);
    segment.tryLock("b").release();
    const [writer, late] = [segment.lock("a"), segment.lock("a", SHARED)];
    readers[0].release();
    assert.ok(await isPending(writer));
    readers[1].release();
    const guard = await writer;
    assert.deepEqual([guard.mode, guard.recovered, await isPending(late)], ["exclusive", false, true]);
    guard.release();
    guard.release();
    (await late).release();
    assertSound(segment);
  });

  it("gives up cleanly, and refuses misuse", async () => {
    using segment = Segment.temp();
    const guard = await segment.lock("a");
    await assert.rejects(segment.lock("a", { timeout: 5 }), shmError("TIMEOUT", /lock "a"/));
    assert.throws(() => segment.lockSync("a", { timeout: 5 }), shmError("TIMEOUT"));
    const aborter = new AbortController();
    const aborted = segment.lock("a", { signal: aborter.signal });
    aborter.abort("no");
    await assert.rejects(aborted, (reason) => reason === "no");
    await assert.rejects(segment.lock(""), RangeError);
    await assert.rejects(segment.lock("a", { mode: "fill" }), TypeError);
    guard.release();
    segment.tryLock("a");
    const waiting = segment.lock("a");
    segment.close();
    await assert.rejects(waiting, shmError("CLOSED"));
    assert.throws(() => segment.tryLock("b"), shmError("CLOSED"));
  });

  it("keeps 20,000 names apart, and lists none of them", () => {
    using segment = Segment.temp();
    const guards = Array.from({ length: 20_000 }, (_, index) => segment.tryLock(`user ${index}`));
    assert.equal(guards.indexOf(null), -1);
    for (const guard of guards) guard.release();
    assert.deepEqual(segment.names(), []);
    assertSound(segment);
  });

  it("loses no count between processes of both runtimes", async () => {
    using segment = Segment.temp();
    using counter = segment.alloc(4);
    segment.publish("counter", counter);
    const input = { name: segment.name, times: 1000 };
    await using first = start(THIS_RUNTIME, "count", input);
    await using second = start(OTHER_RUNTIME, "count", input);
    for (const peer of [first, second]) await peer.next();
    for (const peer of [first, second]) peer.go();
    for (const peer of [first, second]) await peer.result();
    assert.equal(counter.view(Uint32Array)[0], 2000);
  });

  for (const mode of ["exclusive", "shared"]) {
    it(`goes to the next in line when a holder that had it ${mode} is killed`, async () => {
      using segment = Segment.temp();
      await using holder = start(OTHER_RUNTIME, "hold", { name: segment.name, mode });
      await holder.next();
      const waiting = segment.lock("job");
      assert.ok(await isPending(waiting));
      await holder.kill();
      using guard = await settled(waiting);
      assert.equal(guard.recovered, mode === "exclusive");
    });
  }

  it(
    needs(RELEASE, "says recovered until a writer has had it, also if the first release recovers from the death"),
    async () => {
      using segment = Segment.temp();
      await using holder = start(OTHER_RUNTIME, "hold", { name: segment.name });
      await holder.next();
      await holder.kill();
      await using old = start(THIS_RUNTIME, "tidyAsFirstRelease", { name: segment.name });
      assert.deepEqual(await old.result(), []);
      const seen = ["shared", "shared", "exclusive", "exclusive", "shared"].map((mode) => {
        using guard = segment.tryLock("job", { mode });
        return guard.recovered;
      });
      assert.deepEqual(seen, [true, true, true, false, false]);
      assertSound(segment);
    },
  );
});

describe("Segment.lookupOrCreate", () => {
  it("fills once for all callers, and does not meet a lock of the same name", async () => {
    using segment = Segment.temp({ checked: true });
    using _guard = await segment.lock("table");
    let fills = 0;
    const fill = async (block) => {
      using own = block;
      await new Promise((resolve) => setTimeout(resolve, 5));
      return own.bytes.fill(++fills);
    };
    const blocks = await Promise.all(Array.from({ length: 20 }, () => segment.lookupOrCreate("table", 100, fill)));
    assert.deepEqual(
      new Set(blocks.map(({ handle, bytes }) => `${handle} ${bytes[99]}`)),
      new Set([`${blocks[0].handle} 1`]),
    );
    for (const block of blocks) block.release();
    await assert.rejects(segment.lookupOrCreate("table", 101, fill), shmError("INCOMPATIBLE", /101.*100|100.*101/));
    segment.unpublish("table");
    assert.deepEqual([fills, segment.stats().blocks], [1, 0]);
  });

  it("publishes nothing for a fill that throws, returns its data or truncates", async () => {
    using segment = Segment.temp();
    const failing = (block) => {
      block.bytes.fill(1);
      throw new SyntaxError();
    };
    await assert.rejects(segment.lookupOrCreate("table", 8, failing), SyntaxError);
    await assert.rejects(segment.lookupOrCreate("table", 8, () => new Float64Array([1])), /returned bytes/);
    await assert.rejects(segment.lookupOrCreate("table", 8, () => "contents"), /returned a string/);
    await assert.rejects(segment.lookupOrCreate("table", 8, () => [1, 2]), /returned an array/);
    await assert.rejects(segment.lookupOrCreate("table", 8, () => Promise.resolve({ a: 1 })), /returned an object/);
    await assert.rejects(segment.lookupOrCreate("table", 8, (_) => new Blob(["contents"])), /returned an object/);
    using other = segment.allocFrom("contents");
    await assert.rejects(segment.lookupOrCreate("table", 8, () => other), /returned another block/);
    other.release();
    await assert.rejects(segment.lookupOrCreate("table", 8, (block) => block.truncate(4)), /truncated/);
    await assert.rejects(segment.lookupOrCreate("table", 8), TypeError);
    assert.equal(segment.stats().blocks, 0);
    using block = await segment.lookupOrCreate("table", 8, () => {});
    assert.deepEqual(block.bytes, new Uint8Array(8));
    using zeros = await segment.lookupOrCreate("zeros", 1, ({ bytes }) => new TextEncoder().encodeInto("\0", bytes));
    using text = await segment.lookupOrCreate("text", 1, (...all) => new TextEncoder().encodeInto("a", all[0].bytes));
    assert.deepEqual([zeros.text(), text.text()], ["\0", "a"]);
  });

  it("gives the block that was published during the fill", async () => {
    using segment = Segment.temp();
    using other = segment.allocFrom("theirs");
    using block = await segment.lookupOrCreate("table", 6, () => segment.publish("table", other));
    assert.deepEqual([block.handle, segment.stats().blocks], [other.handle, 1]);
  });

  it("waits for another process's fill, and shares its block", async () => {
    using segment = Segment.temp();
    await using filler = start(OTHER_RUNTIME, "fill", { name: segment.name, byte: 7 });
    await filler.next();
    await assert.rejects(segment.lookupOrCreate("table", 1 << 20, assert.fail, { timeout: 5 }), shmError("TIMEOUT"));
    const waiting = segment.lookupOrCreate("table", 1 << 20, assert.fail);
    filler.go();
    using block = await settled(waiting);
    assert.deepEqual([await filler.result(), block.bytes.at(-1), segment.stats().blocks], [7, 7, 1]);
  });

  it("starts from zeros when the filler is killed", async () => {
    using segment = Segment.temp();
    await using filler = start(OTHER_RUNTIME, "fill", { name: segment.name, byte: 7 });
    await filler.next();
    const waiting = segment.lookupOrCreate("table", 1 << 20, ({ bytes }) => bytes[0] += 1);
    assert.ok(await isPending(waiting));
    await filler.kill();
    using block = await settled(waiting);
    assert.deepEqual([block.bytes[0], block.bytes.includes(7), segment.stats().blocks], [1, false, 1]);
    assertSound(segment, 1);
  });
});
