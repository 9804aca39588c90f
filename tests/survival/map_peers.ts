// Peers that use the map named "map".

import { native } from "../../lib/ffi/native.ts";
import { Segment, SharedMap } from "../../mod.ts";
import { play, report } from "../support/peer.ts";
import { importReleased } from "../support/released.ts";
import { ready } from "./roles.ts";

const mapIn = (name) => SharedMap.open(Segment.open(name), "map");

await play({
  async count({ name, rounds }) {
    const map = mapIn(name);
    await ready();
    return Array.from({ length: rounds }, () => map.update("count", (old = 0) => old + 1));
  },

  /** After each update it notes the result in a published block, where a kill cannot lose it. */
  countForEver({ name, id }) {
    const segment = Segment.open(name);
    const map = SharedMap.open(segment, "map");
    const done = new Int32Array(segment.lookup("done").bytes.buffer);
    report();
    for (let round = 0;; round++) {
      map.update("counts", (old) => ({ ...old, [id]: (old[id] ?? 0) + 1 }));
      Atomics.add(done, id, 1);
      map.set(`${round % 8}`, round, { ttl: round % 3 });
      map.touch(`${round % 7}`, 1000);
      map.delete(`${round % 5}`);
    }
  },

  /** Polls in a loop that a compiler could turn into a single read. */
  poll({ name }) {
    const map = mapIn(name);
    for (let round = 0; round < 3; round++) {
      for (let reads = 0; map.get("round") === round; reads = reads + 1 | 0) if (reads === 2e6) report(round);
    }
    return "done";
  },

  /** Ends the run natively, as `deno run --watch` does, and then reads as a late exit listener could. */
  readAfterTheRun({ name }) {
    const map = mapIn(name);
    const before = map.get("key");
    native.shm_run_end();
    try {
      return [before, map.get("key")];
    } catch (error) {
      return [before, error.code];
    }
  },

  async load({ name, length, failure, options }) {
    const map = mapIn(name);
    return await map.getOrLoad("key", async () => {
      await ready("loading");
      if (failure) throw Object.assign(new RangeError(failure), { retry() {} });
      return "x".repeat(length);
    }, options).then((value) => value.length, (error) => error.message);
  },

  /** A process of the release tries the map's name as a cache's, and then recovers whenever it is told to. */
  async recoverAsReleased({ name, rounds }) {
    const { Segment, SharedCache } = await importReleased();
    using segment = Segment.open(name);
    const wasThere = SharedCache.remove(segment, "map");
    using cache = SharedCache.open(segment, "map", { maxBytes: 1024 });
    await ready([wasThere, cache.stats().entries]);
    for (let round = 0; round < rounds; round++) {
      segment.recover();
      await ready(segment.verify());
    }
    SharedCache.remove(segment, "map");
  },
});
