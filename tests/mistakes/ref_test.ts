import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { Channel, Segment, Store, t } from "../../mod.ts";
import { assert, describe, isPending, it, sleep } from "../support/harness.ts";
import { commandFor, Peer, THIS_RUNTIME } from "../support/processes.ts";

const PEERS = new URL("./peers.ts", import.meta.url);

describe("a wait with ref: false", () => {
  for (const timeout of [undefined, 600_000]) {
    it(`of any kind lets the process end, ${timeout ? "with" : "without"} a timeout`, async () => {
      await using peer = new Peer(THIS_RUNTIME, PEERS, "unreferenced", { timeout });
      assert.equal(await peer.result(), "pending");
    });
  }

  it("is served while another wait keeps the process alive, which ends after that one", async () => {
    using segment = Segment.temp();
    await using peer = new Peer(THIS_RUNTIME, PEERS, "mixed", { name: segment.name });
    assert.equal(await peer.next(), "waiting");
    await sleep(100);
    Channel.open(segment, "first").sendSync("one");
    assert.equal(await peer.next(), "one");
    await sleep(100);
    assert.ok(await isPending(peer.exited));
    Channel.open(segment, "second").sendSync("two");
    assert.equal(await peer.result(), "two");
  });

  it("for a store's turn lets the process end", () => {
    using stack = new DisposableStack();
    const folder = stack.adopt(mkdtempSync(`${tmpdir()}/shmpool-test-`), (path) => rmSync(path, { recursive: true }));
    using store = Store.open(`${folder}/store`, t.struct({ count: t.u32 }));
    const [command, ...rest] = commandFor(THIS_RUNTIME, PEERS, ["--allow-all"]);
    const { status, stdout, stderr } = store.transaction(() =>
      spawnSync(command, [...rest, "unreferencedStore", JSON.stringify({ path: store.path })], {
        encoding: "utf8",
        timeout: 20_000,
      })
    );
    assert.deepEqual([status, stdout], [0, '"waiting"\n'], stderr);
  });

  it("must be a boolean", async () => {
    using segment = Segment.temp();
    await assert.rejects(Channel.open(segment, "channel").receive({ ref: 0 }), TypeError);
  });
});
