/**
 * For programs that outgrow one machine: `RedisCache` puts shared memory in front of Redis, and `relay` carries a
 * `Broadcast` to other machines. Both take your own client: ioredis, node-redis or Bun's `RedisClient`.
 *
 * @module
 */

export { RedisCache, type RedisCacheOptions } from "./redis/cache.ts";
export type { RedisClient } from "./redis/clients.ts";
export { type Relay, relay, type RelayOptions } from "./redis/relay.ts";
