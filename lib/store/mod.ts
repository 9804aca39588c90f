export type { StoreStats } from "./file/header.ts";
export type { Migration, StoreOptions } from "./opening/options.ts";
export { type AtomicCallback, type CommitOptions, Store, type Stores, type TransactionCallback } from "./store.ts";
export type { RawHeap, RawReader } from "./transactions/raw_heap.ts";
export type { Snapshot, Transaction } from "./transactions/transaction.ts";
export type {
  Assignable,
  Copied,
  Rc,
  ReadonlyStoreMap,
  ReadonlyVec,
  ReadonlyView,
  Settled,
  StoreMap,
  StoreRoot,
  StoreScalar,
  Vec,
} from "./view_types.ts";
