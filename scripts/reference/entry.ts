/**
 * All that shmpool exports. Import `KeyvShmpool` from `shmpool/keyv`, `RedisCache` and `relay` from `shmpool/redis`, and
 * everything else from `shmpool`.
 *
 * @module
 */

export * from "../../mod.ts";
export * from "../../lib/adapters/keyv.ts";
export * from "../../lib/adapters/redis.ts";
