import { Segment, SharedMap } from "../../mod.ts";
import { assert, assertSound, describe, isPending, it, KiB, MiB, sleep, until } from "../support/harness.ts";
import { needs, RELEASE, SIGNALS } from "../support/needs.ts";
import { OTHER_RUNTIME, RUNTIMES, THIS_RUNTIME } from "../support/processes.ts";
import { stopInLibrary } from "./chaos/aim.ts";
import { settled, starter, together } from "./support.ts";

const start = starter(new URL("./map_peers.ts", import.meta.url));
const upTo = (length) => Array.from({ length }, (_, index) => index);
const never = () => assert.fail("a second loader ran");

/** A test with a map. Clearing it afterwards must leave nothing. */
function itWithMap(title, body) {
  it(title, async () => {
    using segment = Segment.temp();
    using map = SharedMap.open(segment, "map", { maxBytes: 16 * KiB });
    await body(map, segment.name, segment);
    segment.recover();
    map.clear();
    assert.deepEqual([map.stats().entries, map.stats().bytes], [0, 0]);
    assertSound(segment);
  });
}

/** Publishes the counters in which `countForEver` notes its updates. */
function publishCounters(map, segment) {
  const block = segment.allocFrom(new Uint8Array(64));
  segment.publish("done", block);
  map.set("counts", {});
  return {
    done: new Int32Array(block.bytes.buffer),
    [Symbol.dispose]() {
      segment.unpublish("done");
      block.release();
    },
  };
}

/** A writer that was stopped or killed may have made one update that it has not noted. */
function assertCounted(map, done, id) {
  const unnoted = (map.get("counts")[id] ?? 0) - Atomics.load(done, id);
  assert.ok(unnoted === 0 || unnoted === 1, `writer ${id} has ${unnoted} more updates in the map than it noted`);
}

describe("SharedMap across processes", () => {
  itWithMap("gives each update of a counter its own sum", async (map, name) => {
    const sums = (await together(start, "count", Array(3).fill({ name, rounds: 5000 }))).flat();
    assert.deepEqual(sums.sort((a, b) => a - b), upTo(15_000).map((index) => index + 1));
    assert.equal(map.get("count"), 15_000);
  });

  itWithMap(
    needs(SIGNALS, "loses no update and reads nothing stale, wherever writers are stopped or killed"),
    async (map, name, segment) => {
      using counters = publishCounters(map, segment);
      let own = 0;
      for (const pair of upTo(2)) {
        await using stack = new AsyncDisposableStack();
        const writers = RUNTIMES.map((runtime, index) =>
          stack.use(start(runtime, "countForEver", { name, id: 2 * pair + index }))
        );
        for (const writer of writers) await writer.next();
        for (const round of upTo(8)) {
          await stopInLibrary(writers[round % 2], false);
          assertCounted(map, counters.done, 2 * pair + round % 2);
          assert.equal(map.update("counts", (old) => ({ ...old, own: (old.own ?? 0) + 1 })).own, ++own);
          assert.equal(map.get("counts").own, own);
          // Each writer dies where it was stopped last.
          if (round >= 6) await writers[round % 2].kill();
          else writers[round % 2].signal("SIGCONT");
          await sleep(1);
        }
        segment.recover();
        for (const id of upTo(2 * pair + 2)) assertCounted(map, counters.done, id);
      }
    },
  );

  itWithMap("throws CLOSED for a remembered key once the library has ended the run", async (map, name) => {
    map.set("key", 1);
    await using reader = start("deno", "readAfterTheRun", { name });
    assert.deepEqual(await reader.result(), [1, "CLOSED"]);
  });

  itWithMap("shows a write to a process that polls in a hot loop", async (map, name) => {
    map.set("round", 0);
    await using poller = start(THIS_RUNTIME, "poll", { name });
    for (const round of upTo(3)) {
      assert.equal(await poller.next(), round);
      map.set("round", round + 1);
    }
    assert.equal(await poller.result(), "done");
  });

  for (
    const [what, input, outcome] of [["a value too large to keep", { length: MiB }, MiB], ["a failure", {
      failure: "down",
    }, "down"]]
  ) {
    itWithMap(`gives ${what} to the waiters of other processes, and not to later callers`, async (map, name) => {
      await using loader = start(OTHER_RUNTIME, "load", { name, ...input });
      await loader.next();
      using second = Segment.open(name);
      const waiters = [map, map, SharedMap.open(second, "map")].map((one) =>
        one.getOrLoad("key", never).then((value) => value.length, (error) => error.message)
      );
      assert.ok(await isPending(Promise.any(waiters)));
      loader.go();
      assert.equal(await loader.result(), outcome);
      assert.deepEqual(await settled(Promise.all(waiters)), [outcome, outcome, outcome]);
      assert.equal(map.stats().entries, 0);
      assert.equal(await map.getOrLoad("key", () => "later"), "later");
    });
  }

  itWithMap(
    "serves a stale value during another process's refresh, and takes over when that dies",
    async (map, name) => {
      const options = { ttl: 0, staleFor: 3_600_000 };
      await map.getOrLoad("key", () => "old", options);
      await using loader = start(OTHER_RUNTIME, "load", { name, options });
      await loader.next();
      assert.equal(await map.getOrLoad("key", never, options), "old");
      await loader.kill();
      await until(
        async () => await map.getOrLoad("key", () => "new", options) === "new",
        "this process has refreshed it",
      );
    },
  );

  itWithMap(
    needs(RELEASE, "is no cache to a process of the release, whose recovery leaves it whole"),
    async (map, name, segment) => {
      using counters = publishCounters(map, segment);
      await map.getOrLoad("stale", () => "old", { ttl: 0, staleFor: 3_600_000 });
      await using released = start(OTHER_RUNTIME, "recoverAsReleased", { name, rounds: 4 });
      assert.deepEqual(await released.next(), [false, 0]);
      for (const id of upTo(4)) {
        await using writer = start(RUNTIMES[id % 2], "countForEver", { name, id });
        await writer.next();
        await stopInLibrary(writer, false);
        await writer.kill();
        released.go();
        assert.deepEqual(await released.next(), []);
        assertCounted(map, counters.done, id);
      }
      released.go();
      await released.result();
    },
  );
});
