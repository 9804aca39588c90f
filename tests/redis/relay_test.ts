import { relay } from "../../lib/adapters/redis.ts";
import { Broadcast, Segment } from "../../mod.ts";
import { assert, describe, shmError, until } from "../support/harness.ts";
import { stop } from "../survival/support.ts";
import { CLIENTS } from "./clients.ts";
import { forEach, itWithRedis, start } from "./support.ts";

/** Stands for one process of a machine, which relays and keeps all that it receives. */
async function join({ client, stack }, machine, kind, options = {}) {
  const redis = await client(kind);
  const chat = stack.use(Broadcast.open(stack.use(Segment.open(machine.name)), "chat", options));
  const member = { chat, redis, seen: [], gaps: 0 };
  member.link = stack.use(relay(chat, redis.client, { onGap: () => member.gaps++ }));
  (async () => {
    for await (const value of chat.subscribe()) member.seen.push(value);
  })().catch(shmError("CLOSED"));
  await until(() => member.link.connected, "the relay is connected");
  return member;
}

/** Once a later value has gone there and another has come back, so has any echo or duplicate of the earlier ones. */
async function settle(one, other) {
  for (const [from, to] of [[one, other], [other, one]]) {
    const mark = crypto.randomUUID();
    await from.chat.publish({ mark });
    await until(() => to.seen.some((value) => value?.mark === mark), "a mark has arrived");
  }
  return [one, other].map(({ seen }) => seen.splice(0).filter((value) => value?.mark === undefined));
}

function untilConnected(...members) {
  return until(() => members.every(({ link }) => link.connected), "all are connected");
}

describe("relay", () => {
  itWithRedis("carries each value once, and tells of what it loses", {
    ...forEach(CLIENTS, {
      async "both ways, and across a cut and a restart"(world, kind) {
        const { machine, server, plain } = world;
        const first = machine();
        const [here, there] = [await join(world, first, kind, { capacity: 64 }), await join(world, machine(), kind)];
        const standby = await join(world, first, kind);
        const numbers = Array.from({ length: 1000 }, (_, index) => index + 1);
        const odd = { at: new Date(5), bytes: new Uint8Array(400_000).fill(255), big: 1n << 60n };
        await Promise.all([[here, 1], [there, -1]].map(async ([{ chat }, sign]) => {
          for (const value of [...numbers.map((number) => sign * number), "same", "same", odd]) {
            await chat.publish(value);
          }
        }));
        for (const seen of await settle(here, there)) {
          assert.deepEqual(seen.filter((value) => typeof value === "number" && value > 0), numbers);
          assert.deepEqual(seen.filter((value) => typeof value === "number" && value < 0), numbers.map((n) => -n));
          assert.deepEqual(seen.filter((value) => typeof value === "object"), [odd, odd]);
          assert.equal(seen.length, 2006);
        }
        assert.deepEqual([here.gaps, there.gaps, standby.gaps], [0, 0, 0]);

        await plain.send("CLIENT", "KILL", "TYPE", "pubsub");
        await until(() => here.gaps > 0 && there.gaps > 0 && standby.gaps > 0, "all hear of the cut");
        await untilConnected(here, there);
        await server.kill();
        await until(() => !here.link.connected && !there.link.connected, "the loss is noticed");
        await here.chat.publish("stays here");
        await server.start();
        await untilConnected(here, there);
        assert.deepEqual((await settle(here, there))[0], ["stays here"]);
      },
    }),

    ...forEach(["node-redis", "Bun"], {
      async "when the relaying process is stopped and then killed"(world, kind) {
        const { machine, server, stack } = world;
        const first = machine();
        const relayer = stack.use(
          start(kind === "Bun" ? "bun" : "deno", "relay", { name: first.name, kind, url: server.url }),
        );
        await relayer.next();
        const [here, there] = [await join(world, first, "ioredis"), await join(world, machine(), "ioredis")];
        await settle(here, there);
        await stop(relayer);
        await here.chat.publish("late");
        await until(() => !here.link.connected && there.gaps > 0, "both machines notice the stop");
        relayer.signal("SIGCONT");
        assert.deepEqual(await settle(here, there), [["late"], ["late"]]);

        await stop(relayer);
        const before = [here.gaps, there.gaps];
        await here.chat.publish("lost");
        await relayer.kill();
        await until(() => here.gaps > before[0] && there.gaps > before[1], "both hear of the takeover");
        assert.deepEqual(await settle(here, there), [["lost"], []]);
      },
    }),

    async "right after it starts and right before it closes"(world) {
      const there = await join(world, world.machine(), "ioredis");
      const chat = Broadcast.open(world.machine(), "chat");
      const link = relay(chat, world.plain.client);
      await chat.publish("first");
      await until(() => link.connected, "it is connected");
      for (const value of ["next", "last"]) chat.publishSync(value);
      link.close();
      await until(() => there.seen.length === 3, "all have arrived");
      assert.deepEqual([there.seen, chat.subscribers], [["first", "next", "last"], 0]);
    },

    async "a batch that a client sends twice, and messages that are no values"(world) {
      const [here, there] = [
        await join(world, world.machine(), "ioredis"),
        await join(world, world.machine(), "ioredis"),
      ];
      const { client } = here.redis;
      const call = client.call.bind(client);
      client.call = (...command) => (command[0] === "PUBLISH" && call(...command).catch(() => {}), call(...command));
      await here.chat.publish("once");
      assert.deepEqual([await settle(here, there), there.gaps], [[["once"], ["once"]], 0]);
      // Without its stray character, the last would be the value 7.
      const batches = ['[2,"x",1,0]', '[1,"x",1,0,"AAAA"]', '[1,"y",1,0,"kgHA",7]', '[1,"z",1,0,"kg!EH"]'];
      for (const message of ["hello", ...batches]) {
        const before = there.gaps;
        await world.plain.send("PUBLISH", "shmpool:chat", message);
        await until(() => there.gaps > before, `${message} is reported`);
      }
      assert.deepEqual(await settle(here, there), [[], []]);
    },

    async "a broadcast that drops"(world) {
      const here = await join(world, world.machine(), "ioredis", { capacity: 4, overflow: "drop" });
      const there = await join(world, world.machine(), "ioredis");
      await settle(here, there);
      for (let count = 0; count < 100; count++) here.chat.publishSync(count);
      await until(() => there.gaps > 0 && there.seen.includes(99), "the loss is reported");
    },

    async "the default warning, and misuse"({ machine, plain, stack, warnings }) {
      const chat = Broadcast.open(machine(), "unwatched");
      assert.throws(() => relay({ name: "chat" }, plain.client), TypeError);
      assert.throws(() => relay(chat, {}), TypeError);
      assert.throws(() => relay(chat, plain.client, { onGap: 1 }), TypeError);
      const link = stack.use(relay(chat, plain.client));
      await until(() => link.connected, "it is connected");
      await plain.send("CLIENT", "KILL", "TYPE", "pubsub");
      await until(() => warnings.some((text) => /"unwatched" may have lost values/.test(text)), "it warns");
      chat.close();
      assert.throws(() => relay(chat, plain.client), shmError("CLOSED"));
    },
  });
});
