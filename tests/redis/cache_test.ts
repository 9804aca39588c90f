import { RedisCache } from "../../lib/adapters/redis.ts";
import { Segment } from "../../mod.ts";
import { assert, describe, shmError, sleep, until } from "../support/harness.ts";
import { stop } from "../survival/support.ts";
import { CLIENTS } from "./clients.ts";
import { forEach, itWithRedis, start } from "./support.ts";

/** The promised bound, and a little for the rounding of timers. */
const BOUND = 1020;

/** Each call has an attachment and a client of its own, as a process would. */
async function join({ client, stack }, machine, kind, options = {}, settings = {}) {
  const redis = await client(kind, settings);
  const segment = stack.use(Segment.open(machine.name));
  const cache = stack.use(RedisCache.open(segment, "users", redis.client, { ...redis.options, ...options }));
  await until(() => cache.connected, "the cache is connected");
  return cache;
}

async function readCount(plain) {
  return Number(/cmdstat_get:calls=(\d+)/.exec(await plain.send("INFO", "commandstats"))?.[1] ?? 0);
}

/** Waits until the value is read from a copy, so that it cannot be right merely because the read went to Redis. */
function untilCached(cache, key, value) {
  return until(async () => {
    const { hits } = cache.stats();
    return await cache.get(key) === value && cache.stats().hits > hits;
  }, `${key} is cached as ${value}`);
}

/** Keeps the answer to the client's next GET from its caller until `release`. */
function holdNextRead(client) {
  const [arrived, released] = [Promise.withResolvers(), Promise.withResolvers()];
  const call = client.call;
  client.call = async (command, ...rest) => {
    if (command !== "get") return await call.call(client, command, ...rest);
    client.call = call;
    const value = await client.call(command, ...rest);
    arrived.resolve();
    await released.promise;
    return value;
  };
  return { arrived: arrived.promise, release: released.resolve, fail: released.reject };
}

describe("RedisCache", () => {
  itWithRedis(
    "follows Redis",
    forEach(CLIENTS, {
      async "reads once for a machine, and sees every kind of change"(world, kind) {
        const { plain, machine } = world;
        const here = machine();
        const [first, second] = [await join(world, here, kind), await join(world, here, kind)];
        const remote = await join(world, machine(), kind);
        assert.equal(String(await plain.send("PUBSUB", "NUMSUB", "__redis__:invalidate")), "__redis__:invalidate,2");
        // On a busy machine a waiter can give up and read for itself, so this has several tries.
        await until(async () => {
          const [before, absent] = [await readCount(plain), crypto.randomUUID()];
          const reads = Array.from({ length: 200 }, (_, index) => [first, second][index % 2].get(absent));
          assert.deepEqual(new Set(await Promise.all(reads)), new Set([null]));
          return await readCount(plain) === before + 1;
        }, "200 reads have made one of Redis");

        const key = "a,b é\r\n";
        for (
          const [change, value] of [
            [() => remote.set(key, "1"), "1"],
            [() => plain.send("INCR", `users:${key}`), "2"],
            [async () => assert.deepEqual([await remote.delete(key), await remote.delete(key)], [true, false]), null],
            [() =>
              plain.send(
                "MSET",
                ...Array.from({ length: 9000 }, (_, index) => [`users:${index}`, "x"]).flat(),
                `users:${key}`,
                "",
              ), ""],
            [() => plain.send("SWAPDB", "0", "1"), null],
            [() => plain.send("SET", `users:${key}`, "3"), "3"],
            [() => plain.send("FLUSHALL"), null],
          ]
        ) {
          await change();
          await untilCached(first, key, value);
          assert.equal(await second.get(key), value);
        }
        for (let round = 0; round < 50; round++) {
          await first.set(key, `${round}`);
          assert.equal(await second.get(key), `${round}`);
        }
        await plain.send("LPUSH", "users:list", "x");
        await assert.rejects(first.get("list"), /WRONGTYPE/);
      },

      async "survives a cut connection, a restart and a Redis that hangs"(world, kind) {
        const { plain, machine, server } = world;
        const cache = await join(world, machine(), kind);
        await cache.set("key", "old");
        await untilCached(cache, "key", "old");
        await plain.client.multi().client("KILL", "TYPE", "pubsub").set("users:key", "unannounced").exec();
        await untilCached(cache, "key", "unannounced");
        await server.kill();
        await until(() => !cache.connected, "the loss is noticed");
        await server.start();
        await untilCached(cache, "key", null);
        server.signal("SIGSTOP");
        await sleep(BOUND);
        assert.equal(cache.connected, false);
        server.signal("SIGCONT");
        await plain.send("SET", "users:key", "new");
        await untilCached(cache, "key", "new");
      },
    }),
  );

  itWithRedis(
    "is not stale for more than a second",
    forEach(["ioredis", "node-redis", "Bun"], {
      async "when the listener is stopped, killed or gone"(world, kind) {
        const { plain, machine, server, stack } = world;
        const here = machine();
        const listen = async () => {
          const peer = stack.use(
            start(kind === "Bun" ? "bun" : "deno", "listen", { name: here.name, kind, url: server.url }),
          );
          return await peer.next(), peer;
        };
        const listener = await listen();
        const cache = await join(world, here, "ioredis");
        await untilCached(cache, "key", null);
        await plain.send("SET", "users:key", "announced");
        await untilCached(cache, "key", "announced");
        await stop(listener);
        await plain.send("SET", "users:key", "while stopped");
        await sleep(BOUND);
        assert.deepEqual([cache.connected, await cache.get("key")], [false, "while stopped"]);
        listener.signal("SIGCONT");
        await until(() => cache.connected, "it listens again");
        assert.equal(await cache.get("key"), "while stopped");

        await untilCached(cache, "key", "while stopped");
        await stop(listener);
        await plain.send("SET", "users:key", "before the kill");
        await listener.kill();
        await untilCached(cache, "key", "before the kill");

        cache.close();
        await plain.send("SET", "users:key", "with nobody there");
        const last = await listen();
        assert.equal(await (await join(world, here, "ioredis")).get("key"), "with nobody there");
        last.go();
        await last.finish();
      },
    }),
  );

  itWithRedis("copes with the rare cases", {
    async "a read that an invalidation overtakes, hangs or fails"(world) {
      const { plain, machine, client, stack } = world;
      const here = machine();
      const other = await join(world, here, "ioredis");
      const slow = await client("ioredis");
      const cache = stack.use(RedisCache.open(here, "users", slow.client));
      await plain.send("SET", "users:key", "old");
      let held = holdNextRead(slow.client);
      const read = cache.get("key");
      await held.arrived;
      assert.equal(await other.get("key"), "old");
      await untilCached(other, "mark", null);
      await plain.send("SET", "users:key", "new");
      await plain.send("SET", "users:mark", "1");
      await untilCached(other, "mark", "1");
      held.release();
      assert.deepEqual([await read, await cache.get("key"), await other.get("key")], ["old", "new", "new"]);

      held = holdNextRead(slow.client);
      const failing = assert.rejects(cache.get("other"), /its own trouble/);
      await held.arrived;
      const waiting = other.get("other");
      held.fail(new Error("its own trouble"));
      assert.deepEqual([await failing, await waiting], [undefined, null]);
    },

    async "an expiry that Redis has not noticed"(world) {
      const cache = await join(world, world.machine(), "ioredis");
      await world.plain.send("DEBUG", "SET-ACTIVE-EXPIRE", "0");
      await until(async () => {
        await cache.set("key", "brief", { ttl: 300 });
        await sleep(50);
        return await cache.get("key") === "brief";
      }, "it is read in time");
      await sleep(300);
      assert.equal(await cache.get("key"), null);
    },

    ...forEach(["ioredis", "node-redis"], {
      async "a client's keyPrefix"(world, kind) {
        const here = world.machine();
        const cache = await join(world, here, kind, { prefix: "" }, { keyPrefix: "app/" });
        await cache.set("key", "1");
        await untilCached(cache, "key", "1");
        assert.equal(await world.plain.send("INCR", "app/key"), 2);
        await untilCached(cache, "key", "2");
        assert.throws(() => RedisCache.open(here, "users", world.plain.client), shmError("INCOMPATIBLE", /keyPrefix/));
      },
    }),

    async "a url of another server"({ plain, machine, stack, warnings, startAnother }) {
      const { url } = await startAnother();
      const cache = stack.use(RedisCache.open(machine(), "astray", plain.client, { url }));
      await until(() => warnings.some((text) => /"astray".*does not lead to the client's/.test(text)), "it warns");
      await plain.send("SET", "astray:key", "1");
      assert.deepEqual([cache.connected, await cache.get("key")], [false, "1"]);
    },

    async "what is too large to keep, and misuse"(world) {
      const { plain, warnings } = world;
      const here = world.machine();
      const cache = await join(world, here, "ioredis", { maxBytes: 4096, maxbytes: 1 });
      assert.ok(warnings.some((text) => text.includes('has no option "maxbytes"')));
      for (const [key, value] of [["large", "x".repeat(100_000)], ["k".repeat(100_000), "small"]]) {
        await cache.set(key, value);
        assert.equal(await cache.get(key), value);
      }
      const open = (client, options) => () => RedisCache.open(here, "users", client, options);
      for (const client of [undefined, "redis://", {}, Promise.resolve(plain.client)]) {
        assert.throws(open(client), TypeError);
      }
      assert.throws(open({ duplicate() {}, call() {}, isCluster: true }), /cluster/);
      assert.throws(open({ duplicate() {}, send() {} }), /Pass its URL/);
      assert.throws(open(plain.client, { url: "http://:secret@host" }), ({ message }) => !message.includes("secret"));
      assert.throws(open(plain.client, { prefix: "other:" }), shmError("INCOMPATIBLE"));
      assert.throws(() => RedisCache.open(here, "none", plain.client, { create: false }), shmError("NOT_FOUND"));
      for (const key of [1, "\ud800"]) await assert.rejects(cache.get(key), TypeError);
      await assert.rejects(cache.set("key", { an: "object" }), TypeError);
      await assert.rejects(cache.set("key", "value", { ttl: 0 }), RangeError);
      assert.deepEqual([RedisCache.remove(here, "users"), RedisCache.remove(here, "users")], [true, false]);
      await assert.rejects(cache.get("key"), shmError("CLOSED"));
      await assert.rejects(cache.set("key", "value"), shmError("CLOSED"));
      assert.equal(await plain.send("EXISTS", "users:key"), 0);
      await until(async () => (await plain.send("PUBSUB", "CHANNELS")).length === 0, "it has stopped listening");
    },
  });
});
