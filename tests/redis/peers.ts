import "../support/oldest_builtins.ts";
import { Broadcast, Segment } from "../../mod.ts";
import { RedisCache, relay } from "../../lib/adapters/redis.ts";
import { go, play, report } from "../support/peer.ts";
import { connect } from "./clients.ts";

async function reportConnected(thing) {
  while (!thing.connected) await new Promise((resolve) => setTimeout(resolve, 5));
  report("connected");
}

await play({
  async listen({ name, kind, url }) {
    using redis = await connect(kind, url);
    await reportConnected(RedisCache.open(Segment.open(name), "users", redis.client, redis.options));
    // It closes only its client, and must still be able to end.
    await go();
  },

  async relay({ name, kind, url }) {
    using redis = await connect(kind, url);
    await reportConnected(relay(Broadcast.open(Segment.open(name), "chat"), redis.client));
    await go();
  },
});
