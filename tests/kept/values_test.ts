import { closeSync, openSync, readSync } from "node:fs";
import { Broadcast, BufferPool, Channel, Queue, Segment, Service, SharedMap, StableArray } from "../../mod.ts";
import { churn } from "../support/churn.ts";
import { assert, assertSound, describe, freshName, it, MiB, shmError } from "../support/harness.ts";
import { needs, onLinux } from "../support/needs.ts";
import * as fixture from "./fixture_values.ts";
import { restore } from "./image.ts";

const { VALUE, YEAR } = fixture;

/** How many entries the map that evicts was left with. */
const EVICTED_TO = 30;

const NAMES = {
  Block: ["counted", "detached", "handles", "table", "value"],
  Broadcast: ["broadcast"],
  BufferPool: ["pool"],
  Channel: ["produced", "producing"],
  Queue: ["ended", "queue", "queue.dead"],
  Service: ["service"],
  SharedMap: ["evicting", "map"],
  StableArray: ["wide"],
};

function versionOf(path) {
  const [file, word] = [openSync(path, "r"), Buffer.alloc(4)];
  readSync(file, word, 0, 4, 8);
  closeSync(file);
  return word.readUInt32LE();
}

/** Acknowledges every job, and returns each one's attempt and contents. */
function drained(queue) {
  const jobs = [];
  for (let job; (job = queue.tryReceive()) !== null; job.ack()) {
    const { name, block, view } = job.value;
    jobs.push([job.attempt, ...name === undefined ? [job.value] : [name, block?.text() ?? view.text()]]);
  }
  return jobs;
}

for (const { path, version, ending } of fixture.FIXTURES) {
  const title = `a keep segment of format version ${version} with values, whose writer was ${ending}`;
  const wasKilled = ending === "killed";

  describe(version === 1 ? title : needs(onLinux("Linux's form of the tally"), title), () => {
    function has(what, check) {
      it(`has ${what}`, async () => {
        using place = freshName();
        restore(path, place);
        assert.equal(versionOf(place.path), version);
        using segment = Segment.open(place.name, { create: false, size: 16 * MiB, keep: true });
        assert.deepEqual(segment.verify(), []);
        await check(segment);
        assert.deepEqual(segment.verify(), []);
      });
    }

    has("its values, tables, transfers and locks", async (segment) => {
      assert.deepEqual(segment.lookup("value").readValue(), VALUE);
      const table = await segment.lookupOrCreate("table", 4, () => assert.fail("it was made again"));
      const unfinished = await segment.lookupOrCreate("unfinished", 4, (block) => void block.bytes[0]++);
      assert.deepEqual([[...table.bytes], [...unfinished.bytes]], [[1, 2, 3, 4], [1, 0, 0, 0]]);
      const { first, alias } = segment.lookup("handles").readValue();
      assert.deepEqual([segment.adopt(alias).text(), segment.adopt(first).text()], ["world", "hello"]);
      assert.deepEqual(["writing", "reading"].map((name) => segment.tryLock(name).recovered), [wasKilled, false]);
      assert.deepEqual(StableArray.open(segment, "wide", fixture.Wide).get(0), fixture.WIDE);
    });

    has("its map", async (segment) => {
      const map = SharedMap.open(segment, "map", fixture.MAP_OPTIONS);
      const expected = new Map(
        Object.entries({ rich: VALUE, large: fixture.page(0).repeat(20), count: 3, timed: "soon", loaded: "once" }),
      );
      for (let index = 0; index < fixture.ENTRY_COUNT; index++) expected.set(`key ${index}`, fixture.session(index));
      assert.deepEqual([new Map(map), map.size], [expected, expected.size]);
      for (const [key, value] of expected) assert.deepEqual(map.get(key), value);
      for (const key of ["timed", "loaded"]) assert.ok(map.ttl(key) > 25 * YEAR && map.ttl(key) < 50.5 * YEAR, key);
      assert.equal(map.ttl("count"), Infinity);
      assert.equal(await map.getOrLoad("loading", () => "again", { timeout: 30_000 }), "again");
      assert.throws(() => map.set("too much", "x".repeat(MiB - 40_000)), shmError("OUT_OF_MEMORY"));
    });

    has("its map that evicts", (segment) => {
      const map = SharedMap.open(segment, "evicting", fixture.EVICTING_OPTIONS);
      const indices = [...map.keys()].map((key) => Number(key.slice("page ".length)));
      assert.deepEqual([indices.length, indices.includes(fixture.EVICTING_COUNT - 1)], [EVICTED_TO, true]);
      for (const index of indices) {
        const key = `page ${index}`;
        assert.deepEqual([map.get(key), map.ttl(key) === Infinity], [fixture.page(index), index % 2 === 0]);
      }
      for (let index = 0; index < fixture.EVICTING_COUNT; index++) map.set(`new ${index}`, fixture.page(index));
      assert.ok(map.size < fixture.EVICTING_COUNT);
    });

    has("its jobs and dead letters", (segment) => {
      const job = (attempt, name) => [attempt, name, `${name} block`];
      const jobs = drained(Queue.open(segment, "queue", fixture.QUEUE_OPTIONS));
      assert.deepEqual(jobs.slice(0, 2).sort(), [job(2, "held"), job(2, "retried")]);
      assert.deepEqual(jobs.slice(2), [job(1, "waiting"), [1, "view", "in a view"], [1, VALUE]]);
      assert.deepEqual(drained(Queue.open(segment, "queue.dead")).sort(), [job(1, "dead"), job(1, "held last")]);
      const ended = Queue.open(segment, "ended", { attempts: Infinity });
      assert.deepEqual([drained(ended), ended.receiveSync()], [[[1, "last"]], null]);
    });

    has("its service, with no server and no call", async (segment) => {
      const service = Service.open(segment, "service", { capacity: 4, create: false });
      assert.equal(service.servers, 0);
      const inputs = [];
      const echo = (input) => (inputs.push(input), input);
      await using _server = service.serve({ echo, hang: echo });
      assert.deepEqual(await service.call("echo", VALUE, { timeout: 30_000 }), VALUE);
      assert.deepEqual(inputs, [VALUE]);
    });

    has("its broadcast, and what its producers sent", (segment) => {
      const broadcast = Broadcast.open(segment, "broadcast", fixture.BROADCAST_OPTIONS);
      assert.equal(broadcast.subscribers, 0);
      const subscription = broadcast.subscribe({ history: 2 });
      assert.deepEqual([0, 1, 2].map(() => subscription.tryReceive()), ["recent", VALUE, null]);

      const [produced, producing] = NAMES.Channel.map((name) => Channel.open(segment, name));
      const next = (channel) => channel.receiveSync({ timeout: 30_000 })?.text() ?? null;
      assert.deepEqual([next(produced), next(produced), next(producing)], ["all", null, "so far"]);
      if (wasKilled) assert.throws(() => next(producing), shmError("PEER_DIED"));
      else assert.equal(next(producing), null);
      Channel.open(segment, "producing", { producer: true }).sendSync("more");
      assert.equal(next(producing), "more");
    });

    has("its pool, whose limits leave out the detached buffer", (segment) => {
      const pool = BufferPool.open(segment, "pool", fixture.POOL_OPTIONS);
      assert.deepEqual([pool.stats().inUse, segment.lookup("detached").bytes], [1, new Uint8Array(100).fill(5)]);
      assert.equal(pool.tryAcquireMany(5, 100).length, 1);
    });

    has("nothing else, and all its memory to give", (segment) => {
      const names = Object.entries(NAMES).flatMap(([type, names]) => names.map((name) => ({ type, name })));
      assert.deepEqual(segment.names(), names);
      using handles = segment.lookup("handles");
      for (const handle of Object.values(handles.readValue())) segment.adopt(handle).release();
      handles.release();
      const kinds = { Broadcast, BufferPool, Channel, Queue, Service, SharedMap, StableArray };
      for (const { type, name } of names) {
        assert.ok(type === "Block" ? segment.unpublish(name) : kinds[type].remove(segment, name), name);
      }
      assertSound(segment);
      const { committed } = segment.stats();
      segment.trim();
      assert.ok(segment.stats().committed < committed / 2);
      assert.equal(churn(segment, 100), 0);
      segment.alloc(15 * MiB).release();
    });
  });
}
