import { Channel, MixedPool, Segment, SlotPool, StableArray } from "../../mod.ts";
import { assert, assertSound, describe, it, shmError, until } from "../support/harness.ts";
import { needs, SIGNALS } from "../support/needs.ts";
import { OTHER_RUNTIME, THIS_RUNTIME } from "../support/processes.ts";
import { mix } from "./random.ts";
import { starter, stop, together } from "./support.ts";
import { isWhole, Job, job, Slab } from "./typed_layouts.ts";

const start = starter(new URL("./typed_peers.ts", import.meta.url));
const upTo = (length) => Array.from({ length }, (_, index) => index);
const ascending = (numbers) => numbers.toSorted((a, b) => a - b);

/** A test with a slot pool. Removing it afterwards must leave nothing. */
function itWithPool(title, options, body) {
  it(title, async () => {
    using segment = Segment.temp();
    const pool = SlotPool.open(segment, "jobs", Job, options);
    await body(pool, segment.name, segment);
    pool.close();
    SlotPool.remove(segment, "jobs");
    segment.recover();
    assertSound(segment);
  });
}

describe("StableArray across processes", () => {
  it(`holds a linked tree that is built in ${THIS_RUNTIME} and walked in ${OTHER_RUNTIME}`, async () => {
    using segment = Segment.temp();
    const words = upTo(2000).map((index) => `é${mix(index + 1).toString(36)}`);
    await using builder = start(THIS_RUNTIME, "buildTree", { name: segment.name, words });
    await builder.result();
    await using walker = start(OTHER_RUNTIME, "walkTree", { name: segment.name });
    assert.deepEqual(await walker.result(), { words: words.toSorted(), weight: `${(1n << 60n) + 1999n}` });
    StableArray.remove(segment, "tree");
    segment.recover();
    assertSound(segment);
  });

  it(
    needs(SIGNALS, "does not shrink over the push of a stopped process, and skips or drops that of a dead one"),
    async () => {
      using segment = Segment.temp();
      using array = StableArray.open(segment, "slabs", Slab);
      array.push(new Uint8Array(Slab.size).fill(7));
      await using peer = start(OTHER_RUNTIME, "pushSlabs", { name: segment.name });
      await peer.next();
      await until(async () => {
        await stop(peer);
        if ([...array].length < array.length) return true;
        peer.signal("SIGCONT");
      }, "the peer is stopped within a push");
      const gap = array.length - 1;
      assert.throws(() => array.length = 0, shmError("BORROWED", /pushing/));
      assert.deepEqual([array.length, [...array].length], [gap + 1, gap]);
      array.length = gap + 3;
      array.length = gap + 1;

      await peer.kill();
      assert.throws(() => array.at(gap), shmError("NOT_FOUND"));
      assert.ok([...array].every(({ value }) => value.every((byte) => byte === 7)));
      array.length = gap;
      assert.equal(array.push(new Uint8Array(Slab.size)).index, gap);
      assert.equal([...array].length, gap + 1);
    },
  );

  it("gives each of many concurrent pushes an index of its own", async () => {
    using segment = Segment.temp();
    const count = 6000;
    const indices = await together(start, "push", upTo(3).map((maker) => ({ name: segment.name, maker, count })));
    const array = StableArray.open(segment, "jobs", Job);
    assert.equal(array.length, 3 * count);
    for (const [maker, own] of indices.entries()) {
      const found = own.map((index) => array.get(index));
      assert.ok(found.every((value, number) => value.maker === maker && value.number === number && isWhole(value)));
    }
    array.close();
    StableArray.remove(segment, "jobs");
    segment.recover();
    assertSound(segment);
  });
});

describe("pools of items across processes", () => {
  for (const ending of ["is killed", "exits"]) {
    itWithPool(
      `keep the tokens of a maker that ${ending}, and not its counted items`,
      {},
      async (slots, name, segment) => {
        using mixed = MixedPool.open(segment, "jobs");
        await using maker = start(OTHER_RUNTIME, "makeBothKinds", { name });
        const { tokens, counted, shared } = await maker.next();
        using kept = slots.retain(shared);
        assert.deepEqual([slots.has(counted[0]), mixed.has(counted[1])], [true, true]);
        assert.throws(() => kept.take(), shmError("BORROWED"));
        if (ending === "exits") maker.go();
        await (ending === "exits" ? maker.result() : maker.kill());
        assert.deepEqual(kept.take(), job(1, 5));
        assert.deepEqual([slots.has(counted[0]), mixed.has(counted[1])], [false, false]);
        assert.deepEqual([slots.take(tokens[0]), mixed.take(Job, tokens[1])], [job(1, 1), job(1, 2)]);
        assert.deepEqual([slots.length, mixed.length], [0, 0]);
        MixedPool.remove(segment, "jobs");
      },
    );
  }

  itWithPool("fill a fixed capacity exactly when several race for it", { capacity: 1000 }, async (pool, name) => {
    const tokens = (await together(start, "fill", upTo(3).map((maker) => ({ name, maker })))).flat();
    assert.deepEqual([tokens.length, new Set(tokens).size, pool.available], [1000, 1000, 0]);
    assert.throws(() => pool.store(job(0, 0)), shmError("EXHAUSTED"));
  });

  itWithPool("get back the capacity of one that dies, even inside insertWith", { capacity: 20 }, async (pool, name) => {
    pool.store(job(0, 0));
    for (const runtime of [OTHER_RUNTIME, THIS_RUNTIME]) {
      await using hoarder = start(runtime, "hoard", { name });
      assert.equal(await hoarder.next(), 19);
      assert.equal(pool.tryStore(job(0, 0)), null);
      assert.equal([...pool].length, 19);
      await hoarder.kill();
      const tokens = upTo(19).map((number) => pool.store(job(0, number)));
      assert.equal(pool.tryInsert(job(0, 0)), null);
      for (const token of tokens) pool.free(token);
    }
  });

  itWithPool("poison the token that a dead process was writing, and no other", {}, async (pool, name) => {
    const [written, read] = upTo(2).map((number) => pool.store(job(0, number)));
    await using peer = start(OTHER_RUNTIME, "guard", { name, written, read });
    await peer.next();
    for (const verb of ["read", "write", "take", "free"]) {
      assert.throws(() => pool[verb](written), shmError("BORROWED"));
    }
    for (const verb of ["write", "take", "free"]) assert.throws(() => pool[verb](read), shmError("BORROWED"));
    pool.read(read).release();
    await peer.kill();
    {
      using guard = pool.read(written, { recover: true });
      assert.deepEqual([guard.recovered, guard.value.number], [true, 99]);
    }
    for (const verb of ["take", "read", "write"]) assert.throws(() => pool[verb](written), shmError("POISONED"));
    assert.deepEqual(pool.take(read), job(0, 1));
    {
      using guard = pool.write(written, { recover: true });
      assert.deepEqual([guard.recovered, guard.value.number], [true, 99]);
      guard.value = job(0, 7);
    }
    assert.deepEqual(pool.take(written), job(0, 7));
  });

  itWithPool("free a poisoned token, and give its slot a clean start", { capacity: 2 }, async (pool, name) => {
    const [written, read] = upTo(2).map((number) => pool.store(job(0, number)));
    await using peer = start(OTHER_RUNTIME, "guard", { name, written, read });
    await peer.next();
    await peer.kill();
    pool.free(written);
    using guard = pool.write(pool.store(job(0, 2)));
    assert.equal(guard.recovered, false);
  });

  itWithPool("refuse to free a token that another process has queued or received", {}, async (pool, name) => {
    await using sender = start(OTHER_RUNTIME, "send", { name, number: 5 });
    const token = await sender.next();
    assert.throws(() => pool.free(token), shmError("QUEUED"));
    await sender.kill();
    assert.throws(() => pool.take(token), shmError("QUEUED"));
    await using receiver = start(OTHER_RUNTIME, "receive", { name });
    assert.equal(await receiver.next(), token);
    assert.throws(() => pool.free(token), shmError("BORROWED"));
    await receiver.kill();
    assert.deepEqual(pool.take(token), job(1, 5));
  });

  itWithPool("give each token to one of those who race to take it", {}, async (pool, name, segment) => {
    const tokens = upTo(3000).map((number) => pool.store(job(0, number)));
    // They would not fit in a command line on Windows.
    using list = segment.allocFrom(JSON.stringify(tokens));
    const inputs = [false, true, false].map((isReversed) => ({ name, list: list.handle, isReversed }));
    const taken = await together(start, "takeAll", inputs);
    assert.deepEqual(ascending(taken.flat()), upTo(3000));
    assert.equal(pool.length, 0);
  });

  itWithPool("iterate over each lasting item once while another process removes", {}, async (pool, name, segment) => {
    using halt = Channel.open(segment, "halt");
    const tokens = upTo(200).map((number) => (pool.store(job(1, number)), pool.store(job(2, 0))));
    await using peer = start(OTHER_RUNTIME, "churn", { name, tokens });
    await peer.next();
    const passing = new Set();
    for (let round = 0; round < 100 || passing.size < 5000; round++) {
      assert.ok(round < 100_000, "the peer removed nothing");
      const entries = [...pool];
      assert.ok(entries.every(([, value]) => isWhole(value)));
      const lasting = entries.flatMap(([token, { maker, number }]) => maker === 1 ? number : (passing.add(token), []));
      assert.deepEqual(ascending(lasting), upTo(200));
    }
    halt.sendSync("halt");
    await peer.result();
    assert.equal(pool.length, 400);
    Channel.remove(segment, "halt");
  });
});
