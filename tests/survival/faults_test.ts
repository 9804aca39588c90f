import { truncateSync } from "node:fs";
import { Segment } from "../../mod.ts";
import { assert, describe, freshName, it, sleep } from "../support/harness.ts";
import { CUTTING, needs, SIGNALS } from "../support/needs.ts";
import { THIS_RUNTIME } from "../support/processes.ts";
import { itWith, smallShm, starter } from "./support.ts";

const start = starter(new URL("./faults_peers.ts", import.meta.url));

async function run(role, input, options) {
  await using peer = start(THIS_RUNTIME, role, input, options);
  await peer.result();
}

describe("a full /dev/shm of 8 MiB, under the default ceiling", () => {
  const small = smallShm();
  const check = (name, role, input = {}) => itWith(small, name, (options) => run(role, input, options));

  for (const size of [200, 20_000, 1_000_000]) {
    check(`gives Segment.alloc(${size}) OUT_OF_MEMORY with the remedy, and keeps all data`, "fillWithBlocks", { size });
  }
  check("refuses only what needs memory, and all works again once there is room", "useWhileFull");
  check("leaves no file and no damage, whichever step of a first use it refuses", "openWithLittleRoom");
  for (const through of ["a stale view", "raw.bytes"]) {
    check(`survives writes through ${through}, and later blocks there are shared`, "touchWhileFull", { through });
  }
  for (const heap of ["blocks", "references"]) {
    check(`shares the ${heap} that are made where stale hints lead into trimmed memory`, "followHintsWhileFull", {
      heap,
    });
  }
  check("survives scattered reads all over raw.bytes, and live blocks stay shared", "scatterWhileFull");
  check("that stray writes through raw.bytes filled gives Segment.alloc() its room back", "fillThroughRawBytes");
});

describe(needs(CUTTING, "a file that is cut short while attached"), () => {
  for (const keptShare of [0, 0.001, 0.5]) {
    it(`to ${keptShare * 100}% gives CORRUPT to waiters and to later calls, and views do not crash`, async () => {
      using fresh = freshName();
      await run("truncateWhileAttached", { ...fresh, keptShare });
    });
  }

  it("gives CORRUPT for a first view, which close() would leave with no memory under it", async () => {
    using fresh = freshName();
    await run("viewAfterTruncation", fresh);
  });

  it("ends Channel.receiveSync() with CORRUPT", async () => {
    using fresh = freshName();
    await using peer = start(THIS_RUNTIME, "truncateUnderSyncWait", fresh);
    await peer.next();
    await sleep(20);
    truncateSync(fresh.path, 0);
    await peer.result();
  });
});

describe(needs(SIGNALS, "a SIGBUS that is not in a segment"), () => {
  async function fate(how, withSegment) {
    using scratch = freshName();
    await using peer = start(THIS_RUNTIME, "faultElsewhere", { path: scratch.path, how, withSegment });
    await peer.next();
    await peer.next().catch(() => {});
    return await peer.exited;
  }

  it("still kills the process, as it does without the library", async () => {
    using segment = Segment.temp();
    const expected = await fate("fault");
    assert.notEqual(expected.signal, null);
    assert.deepEqual(await fate("fault", segment.name), expected);
  });

  it("that is sent with kill() does what it does without the library", async () => {
    using segment = Segment.temp();
    assert.deepEqual(await fate("sent", segment.name), await fate("sent"));
  });
});
