import { assert, describe, it } from "../support/harness.ts";
import { Peer, THIS_RUNTIME } from "../support/processes.ts";

const PEERS = new URL("./peers.ts", import.meta.url);

describe("an unknown option", () => {
  it("is ignored with one warning, which gives the nearest name and the place", async () => {
    await using peer = new Peer(THIS_RUNTIME, PEERS, "misspelt");
    assert.equal(await peer.result(), 5);
    const warnings = peer.stderr.split("shmpool: ").slice(1);
    const expected = [
      /^Channel.open has no option "redelivery", and ignores it. The nearest is "redeliver"/,
      /no option "TTL".*"ttl"/,
      /^Segment.open has no option "readOnly".*The nearest is "\w+"; it also takes/,
      /no option "idleTimeoutMillis".*nearest is "idleTimeout"/,
      /no option "signal".*only option is "timeout"/,
      /no option "%s\\u001b\[2J"/,
    ];
    assert.equal(warnings.length, expected.length, peer.stderr);
    for (const [index, warning] of warnings.entries()) {
      assert.match(warning, expected[index]);
      assert.match(warning, /at .*mistakes[\\/]peers\.ts:\d+/);
    }
  });

  it("is not found among real options, undefined ones, or the fields of a Request", async () => {
    await using peer = new Peer(THIS_RUNTIME, PEERS, "wellSpelt");
    assert.deepEqual([await peer.result(), peer.stderr], [true, ""]);
  });
});
