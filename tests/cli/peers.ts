import { Segment, SharedCache } from "../../mod.ts";
import { go, play, report } from "../support/peer.ts";
import { Peer, THIS_RUNTIME } from "../support/processes.ts";
import { importReleased } from "../support/released.ts";
import { json, shmpool } from "./run.ts";

await play({
  async hold({ name, keep }) {
    Segment.open(name, { keep }).alloc(100_000).lockSync();
    report(process.pid);
    await go();
  },

  async holdAsReleased({ name }) {
    (await importReleased()).Segment.open(name);
    report();
    await go();
  },

  async borrow({ name, key }) {
    const segment = Segment.open(name);
    using _table = segment.lookup("table");
    using _again = segment.lookup("table");
    using _value = SharedCache.open(segment, "cache").borrow(key);
    report();
    await go();
  },

  rewrite({ name }) {
    const cache = SharedCache.open(Segment.open(name), "cache", { maxBytes: 1 << 16 });
    for (let round = 0; round < 20_000_000; round++) {
      for (const key of ["a", "b"]) cache.set(key, new Uint8Array(1000 + round % 256).fill(round));
      if (round === 0) report();
    }
  },

  /** Runs on a small /dev/shm of its own, so that pruning reaches nobody else's segments. */
  async tend() {
    for (const [name, keep] of [["abandoned", false], ["kept", true]]) {
      await using peer = new Peer(THIS_RUNTIME, new URL(import.meta.url), "hold", { name, keep });
      await peer.next();
    }
    using _used = Segment.open("used");
    const names = () => Segment.list().map(({ name }) => name);
    const warnings = json("doctor").filter(({ status }) => status !== "ok").map(({ check }) => check);
    return { warnings, ls: shmpool("ls").stdout, dry: [json("prune", "-n"), names()], real: [json("prune"), names()] };
  },
});
