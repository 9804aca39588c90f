import { Segment, SharedCache } from "../../mod.ts";
import { assert, assertSound, describe, freshName, isPending, it, MiB, shmError, sleep } from "../support/harness.ts";
import { needs, SIGNALS } from "../support/needs.ts";
import { OTHER_RUNTIME, THIS_RUNTIME } from "../support/processes.ts";
import { isWhole, valueFor } from "./cache_values.ts";
import { stopInLibrary } from "./chaos/aim.ts";
import { settled, starter, stop, together, TWO_LIVENESS_CHECKS } from "./support.ts";

const start = starter(new URL("./cache_peers.ts", import.meta.url));
const upTo = (length) => Array.from({ length }, (_, index) => index);
const ascending = (numbers) => numbers.toSorted((a, b) => a - b);
const textOf = (bytes) => new TextDecoder().decode(bytes);

/** A test with a cache. Clearing it afterwards must leave nothing. */
function itWithCache(title, maxBytes, body) {
  it(title, async () => {
    using segment = Segment.temp();
    using cache = SharedCache.open(segment, "cache", { maxBytes });
    await body(cache, segment.name);
    segment.recover();
    cache.clear();
    const { entries, bytes } = cache.stats();
    assert.deepEqual([entries, bytes], [0, 0]);
    assertSound(segment);
  });
}

describe("SharedCache across processes", () => {
  itWithCache("gives no torn value and stays within maxBytes under concurrent writers", MiB, async (cache, name) => {
    const found = await together(start, "writeAndRead", upTo(3).map((seed) => ({ name, seed, rounds: 8000 })));
    for (const { hits, torn, bytesMax } of found) {
      assert.equal(torn, 0);
      assert.ok(hits > 0);
      assert.ok(bytesMax > MiB / 2 && bytesMax <= MiB, `it held ${bytesMax} bytes`);
    }
    assert.ok(cache.stats().evictions > 0);
  });

  itWithCache("increments, compares and sets, and sets if absent, exactly", 8 * MiB, async (cache, name) => {
    const rounds = 6000;
    const won = await together(start, "count", Array(3).fill({ name, rounds }));
    assert.deepEqual(ascending(won.flatMap(({ sums }) => sums)), upTo(3 * rounds).map((index) => index + 1));
    assert.deepEqual(ascending(won.flatMap(({ firsts }) => firsts)), upTo(rounds));
    assert.equal(cache.getText("swapped"), `${3 * rounds}`);
  });

  itWithCache(needs(SIGNALS, "is held up by no writer, wherever it stops"), MiB / 2, async (cache, name) => {
    await using writer = start(OTHER_RUNTIME, "writeForEver", { name });
    await writer.next();
    for (let round = 0; round < 30; round++) {
      await stopInLibrary(writer, false);
      for (let key = 0; key < 50; key++) {
        const theirs = cache.get(`${key}`);
        assert.ok(theirs === undefined || isWhole(key, theirs));
        cache.set(`${key}`, valueFor(key, key + round));
        assert.deepEqual(cache.get(`${key}`), valueFor(key, key + round));
      }
      assert.equal(cache.increment("count") + 1, cache.increment("count"));
      assert.ok(cache.stats().bytes <= cache.maxBytes);
      writer.signal("SIGCONT");
      await sleep(1);
    }
  });

  itWithCache("keeps a borrowed value for a process while another replaces it", MiB, async (cache, name) => {
    cache.set("key", "first");
    await using borrower = start(OTHER_RUNTIME, "borrow", { name });
    await borrower.next();
    for (let round = 0; round < 1000; round++) cache.set("key", "later");
    cache.clear();
    borrower.go();
    assert.equal(await borrower.result(), "first");
  });

  it("stays warm with keep when every process exits or is killed", async () => {
    using kept = freshName();
    using unrelated = Segment.temp();
    for (const [index, runtime] of [THIS_RUNTIME, OTHER_RUNTIME, THIS_RUNTIME].entries()) {
      await using server = start(runtime, "live", { name: unrelated.name, kept: kept.name });
      assert.deepEqual(await server.next(), { loads: index === 0 ? 100 : 0, isRight: true, lives: index + 1 });
      if (index !== 1) continue;
      server.go();
      await server.result();
    }
    using segment = Segment.open(kept.name, { create: false });
    SharedCache.remove(segment, "cache");
    assertSound(segment);
  });
});

describe("SharedCache.getOrLoad across processes", () => {
  itWithCache("runs one loader for each key, and gives everyone its value", MiB, async (cache, name) => {
    const keys = upTo(40).map((index) => `key ${index}`);
    const results = await together(start, "loadAll", upTo(3).map((label) => ({ name, keys, label })));
    assert.deepEqual(results.flatMap(({ loaded }) => loaded).sort(), keys.toSorted());
    const expected = Array(5).fill(keys.map((key) => cache.getText(key))).flat();
    for (const { values } of results) assert.deepEqual(values, expected);
  });

  for (const fate of ["throws", "is killed"]) {
    itWithCache(`lets one waiter take over when the loader ${fate}`, MiB, async (cache, name) => {
      await using peer = start(OTHER_RUNTIME, "loadSlowly", { name, fails: true });
      await peer.next();
      let loads = 0;
      const waiters = Promise.all(upTo(3).map(() => cache.getOrLoad("key", () => `ours ${++loads}`)));
      assert.ok(await isPending(waiters));
      if (fate === "throws") {
        peer.go();
        assert.equal(await peer.result(), "no database");
      } else await peer.kill();
      assert.deepEqual((await settled(waiters)).map(textOf), ["ours 1", "ours 1", "ours 1"]);
    });
  }

  itWithCache(
    needs(SIGNALS, "waits for a stopped loader no longer than asked, and only for its key"),
    MiB,
    async (cache, name) => {
      await using peer = start(OTHER_RUNTIME, "loadSlowly", { name });
      await peer.next();
      await stop(peer);
      const waiter = cache.getOrLoad("key", () => "ours");
      await assert.rejects(cache.getOrLoad("key", () => "ours", { timeout: TWO_LIVENESS_CHECKS }), shmError("TIMEOUT"));
      assert.equal(textOf(await cache.getOrLoad("other", () => "ours")), "ours");
      peer.signal("SIGCONT");
      peer.go();
      assert.deepEqual([textOf(await settled(waiter)), await peer.result()], ["theirs", "theirs"]);
    },
  );
});
