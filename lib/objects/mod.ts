// The public names of object pools.

export type { ObjectLease } from "./lease.ts";
export { ObjectPool } from "./object_pool.ts";
export type { ObjectAcquireOptions, ObjectPoolHook, ObjectPoolOptions, ObjectPoolSizing } from "./settings.ts";
export type { ObjectPoolStats } from "./stats.ts";
