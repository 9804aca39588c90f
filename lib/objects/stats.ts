// The counts that an object pool reports.

/** The result of `ObjectPool.stats`. */
export interface ObjectPoolStats {
  /** Objects that the pool has room for without growing. The next five together never exceed it. */
  capacity: number;
  /** Objects ready to be leased. */
  idle: number;
  /** Objects leased. */
  inUse: number;
  /** Calls of `create` under way. */
  creating: number;
  /** Calls of `reset` or `validate` under way. */
  resetting: number;
  /** Calls of `destroy` under way. */
  destroying: number;
  /** Calls of `acquire` that wait. */
  waiting: number;
}
