import { Broadcast, Segment } from "shmpool";
import { RedisCache, relay } from "shmpool/redis";

// A client that never gets a connection for listening, so the read goes through it.
const client = {
  duplicate: () => new Promise(() => {}),
  send: (command) => command === "GET" ? Promise.resolve("from Redis") : new Promise(() => {}),
};
const segment = Segment.temp();
const cache = RedisCache.open(segment, "users", client, { url: "redis+unix:///dev/null" });
console.log(await cache.get("42"), relay(Broadcast.open(segment, "chat"), client).connected);
