// A receiver with no memory at all for a message of many parts.

import { appendFileSync, rmSync, statfsSync } from "node:fs";
import { BytesBuf, Channel, Segment } from "../../mod.ts";
import { assert, KiB, MiB, shmError } from "../support/harness.ts";
import { play } from "../support/peer.ts";

const BALLAST = "/dev/shm/ballast";

await play({
  closeAfterRefusal() {
    assert.equal(statfsSync("/dev/shm").blocks * 4096, 8 * MiB, "this role needs a small /dev/shm of its own");
    for (const [redeliver, ended] of [[false, false], [false, true], [true, false], [true, true]]) {
      using segment = Segment.temp();
      using channel = Channel.open(segment, "views", { redeliver, capacity: 1 });
      const hasty = Channel.open(segment, "views");
      const contents = new Uint8Array(512 * KiB).map((_, index) => index % 251);
      using buf = new BytesBuf(segment, { blockSize: 64 * KiB });
      channel.sendSync(buf.putBytes(contents).consumeAll());
      if (ended) channel.end();
      using anchor = segment.alloc(1);
      segment.trim();
      assert.throws(() => appendFileSync(BALLAST, new Uint8Array(9 * MiB)), /ENOSPC|No space/);
      // These take the last of the memory from which references are made.
      assert.throws(
        () => Array.from({ length: 60_000 }, () => segment.retain(anchor.handle)),
        shmError("OUT_OF_MEMORY"),
      );
      assert.throws(() => hasty.tryReceive(), shmError("OUT_OF_MEMORY", /524288 bytes.*receiveView/));
      hasty.close();
      rmSync(BALLAST);
      using message = channel.tryReceive();
      assert.deepEqual([message?.bytes, message?.deliveries], [contents, 1]);
      assert.deepEqual(segment.verify(), []);
    }
  },
});
