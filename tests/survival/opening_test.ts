import { existsSync } from "node:fs";
import { Segment } from "../../mod.ts";
import { assert, assertSound, describe, freshName, it, sleep } from "../support/harness.ts";
import { FAST_LOCKS, needs, SIGNALS } from "../support/needs.ts";
import { OTHER_RUNTIME, RUNTIMES } from "../support/processes.ts";
import { starter, stop } from "./support.ts";

const start = starter(new URL("./opening_peers.ts", import.meta.url));

describe("Segment.open()", () => {
  it("works after a creator was killed anywhere in making, using or removing the segment", async () => {
    using fresh = freshName();
    for (let round = 0; round < 30; round++) {
      await using peer = start(RUNTIMES[round % 2], "createAgainAndAgain", fresh);
      await peer.next();
      await sleep(8 + round % 5);
      await peer.kill();
      using segment = Segment.open(fresh.name);
      segment.alloc(100).release();
      assertSound(segment);
      assert.equal(segment.stats().attachments, 1);
      segment.close();
      assert.ok(!existsSync(fresh.path));
    }
  });

  it(needs(SIGNALS, "does not wait for a creator that is stopped before its file has the name"), async () => {
    using fresh = freshName();
    await using peer = start(OTHER_RUNTIME, "createAgainAndAgain", fresh);
    await peer.next();
    for (let round = 0; round < 100; round++) {
      await stop(peer);
      if (!existsSync(fresh.path)) {
        using segment = Segment.open(fresh.name, { createNew: true });
        assertSound(segment);
      }
      peer.signal("SIGCONT");
      await sleep(1);
    }
  });

  it("racing the last close() gives one live segment, never two", async () => {
    using fresh = freshName();
    await using stack = new AsyncDisposableStack();
    const count = FAST_LOCKS.isMet ? 1500 : 300;
    const peers = RUNTIMES.map((runtime) => stack.use(start(runtime, "openAndLeave", { ...fresh, count })));
    for (const peer of peers) await peer.next();
    for (const peer of peers) peer.go();
    const results = await Promise.all(peers.map((peer) => peer.result()));
    assert.deepEqual(results.map(({ split }) => split), [0, 0]);
    assert.ok(results.some(({ created }) => created > 0));
    assert.ok(!existsSync(fresh.path));
  });
});
