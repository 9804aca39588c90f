// An attachment that frees many small raw blocks keeps their slots. None of that may show.

import { Segment } from "../mod.ts";
import { churn } from "./support/churn.ts";
import { assert, assertSound, describe, it, KiB, MiB, shmError } from "./support/harness.ts";
import { needs, onLinux, RELEASE, SIGNALS } from "./support/needs.ts";
import { OTHER_RUNTIME, Peer } from "./support/processes.ts";
import { importReleased, releasedPeer } from "./support/released.ts";

const PEERS = new URL("magazine_peers.ts", import.meta.url);
const MAGAZINES = onLinux("magazines, which only Linux has");

/** The handle that the slot which was freed last will have next. */
function nextHandle(segment) {
  const handles = [0, 1].map(() => {
    const handle = segment.raw.alloc(64);
    segment.raw.free(handle);
    return handle;
  });
  return 2 * handles[1] - handles[0];
}

describe("The slots that an attachment keeps", () => {
  it("are not counted or listed as blocks", () => {
    using segment = Segment.temp();
    using other = Segment.open(segment.name);
    assert.equal(churn(segment, 5000), 0);
    for (const asker of [segment, other]) {
      assert.deepEqual([asker.stats().blocks, asker.stats().used, [...asker.blocks()]], [0, 0, []]);
      assertSound(asker);
    }
  });

  it("refuse their last handle and their next one", () => {
    using segment = Segment.temp();
    using other = Segment.open(segment.name);
    churn(segment, 5000);
    const last = segment.raw.alloc(64);
    segment.raw.free(last);
    const next = nextHandle(segment);
    for (const handle of [last, next]) {
      for (const asker of [segment, other]) {
        assert.throws(() => asker.raw.offset(handle), shmError("STALE_HANDLE"));
        assert.throws(() => asker.retain(handle), shmError("STALE_HANDLE"));
      }
      assert.throws(() => other.raw.free(handle), shmError("STALE_HANDLE"));
    }
    assert.equal(segment.raw.alloc(60), next);
    using block = other.retain(next);
    assert.deepEqual([block.size, block.state], [60, 1]);
    const guess = nextHandle(segment);
    assert.throws(() => segment.raw.free(guess), shmError("STALE_HANDLE"));
    assert.equal(churn(segment, 200), 0);
    assertSound(segment, 1);
  });

  it("go back to the system when anybody trims", () => {
    using segment = Segment.temp();
    using other = Segment.open(segment.name);
    churn(segment, 5000);
    assert.ok(segment.stats().committed > MiB);
    other.trim();
    assert.ok(segment.stats().committed < 256 * KiB);
    assert.equal(churn(segment, 5000), 0);
    assertSound(segment);
  });

  it(needs(SIGNALS, "leave room for a block of 95%, even while their owner is stopped"), async () => {
    using segment = Segment.temp({ size: 16 * MiB });
    await using peer = new Peer(OTHER_RUNTIME, PEERS, "keep", { name: segment.name });
    assert.equal(await peer.next(), 0);
    churn(segment, 5000);
    peer.signal("SIGSTOP");
    segment.alloc(Math.floor(16 * MiB * 0.95)).release();
    peer.resume();
    peer.go();
    assert.equal(await peer.result(), 0);
    assertSound(segment);
  });

  it("are not reported as recovered blocks after a kill", async () => {
    using segment = Segment.temp();
    await using peer = new Peer(OTHER_RUNTIME, PEERS, "keep", { name: segment.name });
    await peer.next();
    await peer.kill();
    assert.deepEqual(segment.recover(), { attachments: 1, blocks: 0 });
    assertSound(segment);
    segment.trim();
    assert.ok(segment.stats().committed < 256 * KiB);
  });
});

describe("The first release, beside an attachment that keeps slots,", () => {
  it(needs([RELEASE, MAGAZINES], "takes them for sound blocks, and recovers them after a kill"), async () => {
    using segment = (await importReleased()).Segment.temp();
    await using peer = new Peer(OTHER_RUNTIME, PEERS, "keep", { name: segment.name });
    await peer.next();
    assert.ok(segment.stats().blocks > 0);
    assert.deepEqual(segment.verify(), []);
    await peer.kill();
    segment.recover();
    assert.deepEqual([segment.stats().blocks, segment.verify()], [0, []]);
  });

  it(needs([RELEASE, MAGAZINES], "can free them, and their owner then leaves them alone"), async () => {
    using segment = Segment.temp();
    using released = (await importReleased()).Segment.open(segment.name);
    churn(segment, 5000);
    const listed = [...released.blocks()];
    assert.ok(listed.length > 0);
    for (const { handle } of listed) released.raw.free(handle);
    const theirs = listed.map((_, index) => released.raw.alloc(16 + index * 37 % 900));
    const words = new Float64Array(released.raw.bytes.buffer);
    for (const handle of theirs) words[released.raw.offset(handle) / 8] = handle;
    assert.equal(churn(segment, 5000), 0);
    assert.deepEqual(theirs.map((handle) => words[released.raw.offset(handle) / 8]), theirs);
    assertSound(segment, theirs.length);
  });

  it(needs(RELEASE, "allocates, frees and trims at the same time"), async () => {
    using segment = Segment.temp();
    await using peer = releasedPeer(OTHER_RUNTIME, PEERS, "churnAsReleased", { name: segment.name });
    await peer.next();
    peer.go();
    let isDone = false;
    const result = peer.result().finally(() => isDone = true);
    while (!isDone) {
      assert.equal(churn(segment, 5000), 0);
      await new Promise((resolve) => setTimeout(resolve, 0));
    }
    assert.deepEqual(await result, { overwritten: 0, problems: [] });
    assertSound(segment);
  });
});
